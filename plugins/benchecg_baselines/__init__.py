"""Controls, and the classical features that papers compare themselves with."""

from collections.abc import Callable

import numpy as np

import benchecg
from benchecg import Array, Features, Record, signal


def raw(
    record: Record,
    peaks: Array,
    *,
    before: float = 0.3,
    after: float = 0.4,
    leads: int = 1,
    filtered: bool = True,
    zscore: bool = True,
) -> Features:
    """The beat itself, prepared as for detl: the control for any morphological feature."""
    pieces = []
    for x in record.first_leads(leads):
        clean = signal.clean(x, record.fs) if filtered else x
        beats = signal.windows(clean, peaks, record.fs, before=before, after=after)
        pieces.append(signal.zscore(beats) if zscore else beats)
    return Features(np.hstack(pieces, dtype=np.float32), leads=leads)


def rr(record: Record, peaks: Array) -> Features:
    """The intervals before and after the beat and the mean of the last ten, and their ratios."""
    pre, post = signal.rr_intervals(peaks, record.fs)
    local = signal.local_rr(peaks, record.fs)
    return Features(np.column_stack([pre, post, local, pre / local, post / local, pre / post]), steps="standardise")


def dechazal(record: Record, peaks: Array, *, leads: int = 1) -> Features:
    """De Chazal's intervals and fixed-interval morphology (2004), with estimated wave boundaries."""
    fs = record.fs
    pre, post = signal.rr_intervals(peaks, fs)
    columns = [pre, post, signal.local_rr(peaks, fs, before=5, after=5), np.full(len(pre), pre.mean())]
    for x in record.first_leads(leads):
        clean = signal.clean(x, fs)
        onset, offset = signal.qrs_bounds(clean, peaks, fs)
        t_wave = np.abs(signal.windows(clean, peaks, fs, before=-0.15, after=0.5))
        t_end = 0.15 + np.argmax(t_wave.cumsum(axis=1) >= 0.9 * t_wave.sum(axis=1, keepdims=True), axis=1) / fs
        p_wave = np.ptp(signal.windows(clean, peaks, fs, before=0.25, after=-0.08), axis=1) > 0.05
        times = np.concatenate([np.linspace(-0.05, 0.1, 10), np.linspace(0.15, 0.5, 8)])
        shape = np.interp(peaks[:, None] + times * fs, np.arange(len(clean)), clean)
        columns += [offset - onset, t_end - offset, p_wave, shape]
    return Features(np.column_stack(columns), steps="standardise", offline=True)


def wavelet(record: Record, peaks: Array, *, family: str = "db8", level: int = 4) -> Features:
    """The approximation and the two coarsest details of the beat's discrete wavelet transform."""
    import pywt

    beats = signal.windows(signal.remove_baseline(record.lead(), record.fs), peaks, record.fs, before=0.3, after=0.5)
    bands = []
    for _ in range(level):
        beats, detail = pywt.dwt(beats, family, mode="periodization", axis=1)
        bands.append(detail)
    return Features(np.hstack([beats, *bands[:-3:-1]], dtype=np.float32), steps="pca:n=18")


@benchecg.hookimpl
def benchecg_extractors() -> dict[str, Callable[..., Features]]:
    return {"raw": raw, "rr": rr, "dechazal": dechazal, "wavelet": wavelet}
