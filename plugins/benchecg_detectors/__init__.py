"""The standard QRS detectors."""

from collections.abc import Callable

import numpy as np

import benchecg
from benchecg import Array, Record


@benchecg.tuned_on("mitdb/DS1")  # its decision rules are those of the `eemd` detector
def pantompkins(record: Record, *, threshold: float = 0.25) -> Array:
    """Band-pass, derivative, square, moving mean and adaptive thresholds (Pan and Tompkins 1985)."""
    from benchecg_detectors.pan_tompkins import r_peaks

    return r_peaks(record.lead(), record.fs, threshold=threshold)


def xqrs(record: Record) -> Array:
    """The XQRS detector of wfdb-python, with its default settings."""
    from wfdb.processing import xqrs_detect

    return np.asarray(xqrs_detect(record.lead(), record.fs, verbose=False), dtype=np.int64)


@benchecg.hookimpl
def benchecg_detectors() -> dict[str, Callable[..., Array]]:
    return {"pantompkins": pantompkins, "xqrs": xqrs}
