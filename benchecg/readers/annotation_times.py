"""The times in an annotation table as sample numbers of its record."""

import numpy as np

from benchecg.contract.types import Array, Record
from benchecg.messages.errors import InputError
from benchecg.readers import placement
from benchecg.readers.annotation_tables import MAX_TIME, AnnotationTable, TimeColumn
from benchecg.readers.channels import SignalFile
from benchecg.readers.clock import DAY_SECONDS
from benchecg.readers.options import ReadOptions
from benchecg.readers.units import seconds_per

PLAUSIBLE_RR_SECONDS = (0.2, 3.0)
MAX_DISAGREEMENT_SECONDS = 0.1  # between a row's time and its sample number


def sample_numbers(annotations: AnnotationTable, file: SignalFile, record: Record, options: ReadOptions) -> Array:
    """Sample numbers are preferred to times, and must agree with them where a table has both."""
    samples = _column_of_samples(annotations.times)
    others = [column for column in annotations.times if column is not samples]
    if samples is None:
        column = next((column for column in others if column.unit), others[0])
        unit = options.times or column.unit or _infer_unit(annotations, column, file, record, options)
        return _in_unit(column, unit, file, record)
    if others:
        _require_agreement(annotations, samples, others[0], record.fs)
    return _in_unit(samples, "samples" if others else options.times or "samples", file, record)


def _column_of_samples(columns: list[TimeColumn]) -> TimeColumn | None:
    """One named so, or else whole numbers beside a column of times, as in a listing without a header."""
    named = [column for column in columns if column.unit == "samples"]
    whole = [column for column in columns if not column.unit and not (column.values % 1).any()]
    if named:
        return named[0]
    return whole[0] if len(whole) == 1 and len(columns) > 1 and not whole[0].name else None


def _require_agreement(annotations: AnnotationTable, samples: TimeColumn, times: TimeColumn, fs: float) -> None:
    if not times.unit and times.name and len(times.values) > 1 and not _is_proportional(times.values, samples.values):
        return  # some other rising number
    expected = samples.values / fs
    wrong_by_unit = []
    for scale in [seconds_per(times.unit) or 1.0] if times.unit else [1.0, 1e-3, 1 / fs]:
        errors = times.values * scale - expected
        if len(errors) > 2:
            errors -= errors[0]  # the clock need not start with the samples
        wrong_by_unit.append(np.abs(errors) > MAX_DISAGREEMENT_SECONDS + _resolution(times) * scale)
    wrong = min(wrong_by_unit, key=np.count_nonzero)
    if wrong.any():
        row = int(wrong.argmax())
        cause = f"sample {samples.values[row]:.0f} is not at {times.values[row]:.15g} {times.unit or 's'} at {fs:g} Hz"
        raise annotations.table.error(row, f"{cause}; is the rate right?")


def _is_proportional(first: Array, second: Array) -> bool:
    return bool(first.std() and second.std() and np.corrcoef(first, second)[0, 1] > 0.999)


def _resolution(times: TimeColumn) -> float:
    return 0.0 if (times.values % 1).any() else 1.0


def _in_unit(column: TimeColumn, unit: str, file: SignalFile, record: Record) -> Array:
    if unit == "samples":
        return placement.from_first_row(column.values, file.start_sample, record)
    seconds = column.values * (seconds_per(unit) or 1.0)
    if column.is_clock and seconds[0] < file.start_seconds - DAY_SECONDS / 2:  # the first beat is after midnight
        next_day = placement.inside((seconds + DAY_SECONDS - file.start_seconds) * record.fs, record)
        seconds = seconds + DAY_SECONDS * bool(len(next_day))
    samples = np.clip(seconds * record.fs, -MAX_TIME, MAX_TIME)
    return placement.from_first_row(samples, file.start_seconds * record.fs, record)


def _infer_unit(
    annotations: AnnotationTable, column: TimeColumn, file: SignalFile, record: Record, options: ReadOptions
) -> str:
    """The one unit that gives a possible heart rate and puts the marks on QRS complexes."""
    units = ["s", "ms"] if (column.values % 1).any() else ["samples", "s", "ms"]
    if record.fs == 1000 and "samples" in units:
        units.remove("ms")
    readings = {unit: _in_unit(column, unit, file, record) for unit in units}
    readings = {unit: samples for unit, samples in readings.items() if len(placement.inside(samples, record))}
    with_heart_rate = {unit: samples for unit, samples in readings.items() if _has_heart_rate(samples, record.fs)}
    all_inside = {unit: s for unit, s in readings.items() if len(placement.inside(s, record)) == len(s)}
    readings = with_heart_rate or all_inside
    if len(readings) == 1:
        return next(iter(readings))
    steepness = {unit: placement.steepness(samples, record) or 0.0 for unit, samples in readings.items()}
    ranked = sorted(steepness, key=steepness.__getitem__, reverse=True)
    if ranked and steepness[ranked[0]] > placement.CLEAR_RATIO * max(steepness[ranked[1]], 1):
        return ranked[0]
    choices = " or ".join(options.spell("times", unit) for unit in readings or units)
    raise InputError(f"{annotations.table.path}: it does not state the unit of its times; add {choices}")


def _has_heart_rate(samples: Array, fs: float) -> bool:
    if len(samples) < 2:
        return False
    interval = np.median(np.diff(np.sort(samples))) / fs
    return bool(PLAUSIBLE_RR_SECONDS[0] <= interval <= PLAUSIBLE_RR_SECONDS[1])
