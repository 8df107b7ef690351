"""R peaks by ensemble empirical mode decomposition, and segments around them (Pham et al. 2023)."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import benchecg
from benchecg import Array, Features, Record, signal

MATCH_SECONDS = 0.15  # a segment centres on a detected peak that is this near its beat
SEGMENT_INTERVALS = 1.2  # its width, in mean RR intervals


@benchecg.tuned_on("mitdb/DS1")
def detect(
    record: Record, *, trials: int = 20, noise: float = 0.005, sifts: int = 10, threshold: float = 0.35, seed: int = 0
) -> Array:
    """Peaks of the Hilbert envelope of the first three IMFs' product (Pham et al. 2023)."""
    from benchecg_eemd.detector import r_peaks

    return r_peaks(
        _filtered(record), record.fs, trials=trials, noise=noise, sifts=sifts, threshold=threshold, seed=seed
    )


@benchecg.tuned_on("mitdb/DS1")
def segments(
    record: Record,
    peaks: Array,
    *,
    samples: int = 128,
    trials: int = 20,
    noise: float = 0.005,
    sifts: int = 10,
    threshold: float = 0.35,
    seed: int = 0,
) -> Features:
    """Segments 1.2 mean RR intervals wide around the EEMD peaks, scaled to [0, 1] (Pham et al. 2023)."""
    detected = detect(record, trials=trials, noise=noise, sifts=sifts, threshold=threshold, seed=seed)
    centres = peaks
    if len(detected):
        midpoints = (detected[1:] + detected[:-1]) / 2
        nearest = detected[np.searchsorted(midpoints, peaks)]
        centres = np.where(np.abs(nearest - peaks) <= MATCH_SECONDS * record.fs, nearest, peaks)
    intervals, _ = signal.rr_intervals(detected if len(detected) > 1 else peaks, record.fs)
    width = SEGMENT_INTERVALS * record.fs * intervals.mean()
    times = centres[:, None] + width * np.linspace(-0.5, 0.5, samples)
    rows = np.interp(times, np.arange(len(record)), _filtered(record))
    height = np.ptp(rows, axis=1, keepdims=True)
    scaled = (rows - rows.min(axis=1, keepdims=True)) / np.where(height > 1e-9, height, np.inf)
    return Features(scaled.astype(np.float32), leads=1, offline=True)


def _filtered(record: Record) -> Array:
    return signal.bandpass(record.lead(), record.fs, 0.5, 35, order=5)


@benchecg.hookimpl
def benchecg_extractors() -> dict[str, Callable[..., Features]]:
    return {"eemd": segments}


@benchecg.hookimpl
def benchecg_detectors() -> dict[str, Callable[..., Array]]:
    return {"eemd": detect}


@benchecg.hookimpl
def benchecg_papers() -> dict[str, Path]:
    return {"pham2023": Path(__file__).with_name("pham2023.toml")}
