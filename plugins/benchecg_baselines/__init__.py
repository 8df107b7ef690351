"""Controls, and the classical features that papers compare themselves with."""

from collections.abc import Callable

import numpy as np

import benchecg
from benchecg import Array, Features, Record, signal

# De Chazal's features. Times are in seconds from the R peak.
QRS_TIMES = np.linspace(-0.05, 0.1, 10)
T_START, T_STOP = 0.15, 0.5
T_TIMES = np.linspace(T_START, T_STOP, 8)
T_END_AREA = 0.9  # the T wave ends where this share of its area has passed
P_START, P_STOP = -0.25, -0.08
P_WAVE_MILLIVOLTS = 0.05  # the least deflection that counts as a P wave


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
    waveforms = []
    for lead in record.first_leads(leads):
        samples = signal.clean(lead, record.fs) if filtered else lead
        beats = signal.windows(samples, peaks, record.fs, before=before, after=after)
        waveforms.append(signal.zscore(beats) if zscore else beats)
    return Features(np.hstack(waveforms, dtype=np.float32), leads=leads)


def rr(record: Record, peaks: Array) -> Features:
    """The intervals before and after the beat and the mean of the last ten, and their ratios."""
    pre, post = signal.rr_intervals(peaks, record.fs)
    local = signal.local_rr(peaks, record.fs)
    return Features(np.column_stack([pre, post, local, pre / local, post / local, pre / post]), steps="standardise")


def dechazal(record: Record, peaks: Array, *, leads: int = 1) -> Features:
    """De Chazal's intervals and fixed-interval morphology (2004), with estimated wave boundaries."""
    pre, post = signal.rr_intervals(peaks, record.fs)
    local = signal.local_rr(peaks, record.fs, before=5, after=5)
    record_mean = np.full(len(pre), pre.mean())
    columns = [pre, post, local, record_mean]
    for lead in record.first_leads(leads):
        columns += _morphology(signal.clean(lead, record.fs), peaks, record.fs)
    return Features(np.column_stack(columns), steps="standardise", offline=True)


def _morphology(clean: Array, peaks: Array, fs: float) -> list[Array]:
    """The QRS and T durations, whether there is a P wave, and samples of the QRS complex and the T wave."""
    qrs_onset, qrs_offset = signal.qrs_bounds(clean, peaks, fs)

    t_wave = np.abs(signal.windows(clean, peaks, fs, before=-T_START, after=T_STOP))
    has_ended = t_wave.cumsum(axis=1) >= T_END_AREA * t_wave.sum(axis=1, keepdims=True)
    t_end = T_START + has_ended.argmax(axis=1) / fs

    p_wave = signal.windows(clean, peaks, fs, before=-P_START, after=P_STOP)
    has_p_wave = np.ptp(p_wave, axis=1) > P_WAVE_MILLIVOLTS

    positions = peaks[:, None] + np.concatenate([QRS_TIMES, T_TIMES]) * fs
    amplitudes = np.interp(positions, np.arange(len(clean)), clean)
    return [qrs_offset - qrs_onset, t_end - qrs_offset, has_p_wave, amplitudes]


def wavelet(record: Record, peaks: Array, *, family: str = "db8", level: int = 4) -> Features:
    """The approximation and the two coarsest details of the beat's discrete wavelet transform."""
    import pywt

    without_baseline = signal.remove_baseline(record.lead(), record.fs)
    approximation = signal.windows(without_baseline, peaks, record.fs, before=0.3, after=0.5)
    details: list[Array] = []  # the coarsest first
    for _ in range(level):
        approximation, detail = pywt.dwt(approximation, family, mode="periodization", axis=1)
        details.insert(0, detail)
    return Features(np.hstack([approximation, *details[:2]], dtype=np.float32), steps="pca:n=18")


@benchecg.hookimpl
def benchecg_extractors() -> dict[str, Callable[..., Features]]:
    return {"raw": raw, "rr": rr, "dechazal": dechazal, "wavelet": wavelet}
