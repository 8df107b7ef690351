"""The standard QRS detectors."""

from collections.abc import Callable

import numpy as np

import benchecg
from benchecg import Array, Record, signal


@benchecg.tuned_on("mitdb/DS1")  # its decision rules are those of the `eemd` detector
def pantompkins(record: Record, *, threshold: float = 0.25) -> Array:
    """Band-pass, derivative, square, moving mean and adaptive thresholds (Pan and Tompkins 1985)."""
    from scipy.ndimage import uniform_filter1d

    fs = record.fs
    band = signal.bandpass(record.lead(), fs, 5, 15, order=2)
    energy = uniform_filter1d((np.diff(band, prepend=band[:1]) * fs) ** 2, round(0.15 * fs))
    found = signal.adaptive_peaks(np.sqrt(np.maximum(energy, 0)), fs, threshold=threshold)
    return signal.snap(signal.bandpass(record.lead(), fs, 0.5, 35), found, fs)


def xqrs(record: Record) -> Array:
    """The XQRS detector of wfdb-python, with its default settings."""
    from wfdb.processing import xqrs_detect

    return np.asarray(xqrs_detect(record.lead(), record.fs, verbose=False), dtype=np.int64)


@benchecg.hookimpl
def benchecg_detectors() -> dict[str, Callable[..., Array]]:
    return {"pantompkins": pantompkins, "xqrs": xqrs}
