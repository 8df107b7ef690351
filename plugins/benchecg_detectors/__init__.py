"""The standard QRS detectors."""

from collections.abc import Callable

import numpy as np

import benchecg
from benchecg import Array, Record, signal

XQRS_RATES_HZ = (250, 360)  # its wavelet is a fixed number of samples wide, and suits a QRS only at these rates


@benchecg.tuned_on("mitdb/DS1")  # its decision rules are those of the `eemd` detector
def pantompkins(record: Record, *, threshold: float = 0.25) -> Array:
    """Band-pass, derivative, square, moving mean and adaptive thresholds (Pan and Tompkins 1985)."""
    from benchecg_detectors.pan_tompkins import r_peaks

    return r_peaks(record.lead(), record.fs, threshold=threshold)


def xqrs(record: Record) -> Array:
    """The XQRS detector of wfdb-python, with its default settings, run at 250 to 360 Hz."""
    from wfdb.processing import xqrs_detect

    rate = float(np.clip(record.fs, *XQRS_RATES_HZ))
    lead = record.lead() if rate == record.fs else signal.resample(record.lead(), record.fs, rate)
    found = np.asarray(xqrs_detect(lead, rate, verbose=False))
    peaks = np.rint(found * record.fs / rate).astype(np.int64)
    inside: Array = np.minimum(peaks, len(record) - 1)
    return inside


@benchecg.hookimpl
def benchecg_detectors() -> dict[str, Callable[..., Array]]:
    return {"pantompkins": pantompkins, "xqrs": xqrs}
