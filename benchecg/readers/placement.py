"""Where annotations fall on a signal: the evidence for what their times count, and from when."""

import numpy as np

from benchecg.contract.types import Array, Record

REACH_SECONDS = 0.05  # from a mark to the steep part of its QRS complex
MIN_MARKS = 10
MAX_MARKS = 500
MIN_STEEPNESS = 1.6  # marks at random give about 1, and those of mitdb, svdb and qtdb 2.6 at least
CLEAR_RATIO = 1.6  # by which one reading of the times must be steeper than another


def inside(samples: Array, record: Record) -> Array:
    found: Array = samples[(samples >= 0) & (samples < len(record))]
    return found


def steepness(samples: Array, record: Record) -> float | None:
    """How many times steeper the signal is at these marks than between them. None if they are too few to tell."""
    marks = np.unique(inside(samples, record))
    if len(marks) < MIN_MARKS:
        return None
    chosen = np.linspace(0, len(marks) - 2, min(len(marks) - 1, MAX_MARKS)).astype(int)
    share_of_interval = np.resize([0.3, 0.45, 0.6, 0.75], len(chosen))
    between = marks[chosen] + np.rint(share_of_interval * np.diff(marks)[chosen]).astype(np.int64)
    ratios = []
    for lead in record.signals.values():
        usual = _usual_slope(lead, between, record.fs)
        ratios.append(_usual_slope(lead, marks[chosen], record.fs) / usual if usual else np.inf)
    return float(max(ratios))


def _usual_slope(lead: Array, samples: Array, fs: float) -> float:
    """The median over `samples` of the largest change within 10 ms, near each."""
    reach, lag = round(REACH_SECONDS * fs), max(round(0.01 * fs), 1)
    windows = np.take(lead, samples[:, None] + np.arange(-reach, reach + 1), mode="clip")
    changes = np.nan_to_num(np.abs(windows[:, lag:] - windows[:, :-lag]), posinf=0)
    return float(np.median(changes.max(axis=1)))


def from_first_row(samples: Array, first_row: float, record: Record) -> Array:
    """Sample numbers in the record, for a file whose first row is `first_row` on its own axis.

    Annotations count along that axis, unless they fit only when counted from the start of the file.
    """
    along_axis, from_start = np.rint(samples - first_row).astype(np.int64), np.rint(samples).astype(np.int64)
    if not len(inside(along_axis, record)):
        return from_start if len(inside(from_start, record)) else along_axis
    if abs(first_row) <= REACH_SECONDS * record.fs:
        return along_axis
    axis_steepness, start_steepness = steepness(along_axis, record), steepness(from_start, record)
    fits_better = axis_steepness and start_steepness and start_steepness > CLEAR_RATIO * axis_steepness
    return from_start if fits_better else along_axis
