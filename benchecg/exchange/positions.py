"""Which beat each row of a table of predictions speaks of, with the line and the cause of anything wrong."""

import re
from collections.abc import Collection

import numpy as np

from benchecg.contract.types import Array
from benchecg.exchange.columns import RECORD_NAMES, SAMPLE_NAMES, Columns
from benchecg.messages.errors import InputError, unknown
from benchecg.protocol.folds import Folds

# `row` is the row of the table, and `record` the number among the folds' records.
POSITION = np.dtype([("row", "<i8"), ("record", "<i4"), ("sample", "<i8")])

SHORTEST_MEAN_RR_SECONDS = 0.05  # positions that are more crowded than this are no samples
COMMON_RATES = (100, 125, 128, 200, 250, 256, 257, 300, 360, 400, 500, 512, 1000, 1024)  # Hz
RATE_WINDOW_SECONDS = 0.05  # so narrow that positions at a wrong rate seldom fall in it by chance
RATE_MIN_BEATS = 10

_WHOLE = re.compile(r"\+?([0-9]{1,15})(?:[.,]0{1,2}|\.0{4,})?")
_THREE_ZEROS = re.compile(r"([0-9]{4,15}|0)\.000")  # 12.000 might be twelve thousand
_EXPONENT = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+?[01]?[0-9]")
_GROUPED = re.compile(r"[0-9]{1,3}(?:[.,][0-9]{3})+")
_FRACTION = re.compile(r"[0-9]*[.,:][0-9.,:eE+-]+")


def read(columns: Columns, folds: Folds, other_records: Collection[str]) -> Array:
    """The rows about the folds' records, as `POSITION`s. Those of `other_records` or of training are passed over."""
    numbers = _record_numbers(folds)
    every_row = range(len(columns.rows))
    record_column, sample_column = columns.find(RECORD_NAMES), columns.find(SAMPLE_NAMES)
    assert record_column is not None and sample_column is not None
    records = columns.require_cells(record_column, every_row)
    samples = columns.require_cells(sample_column, every_row)
    role_column = columns.find(["role"])
    roles = [""] * len(every_row) if role_column is None else columns.cells(role_column, every_row)

    found: list[tuple[int, int, int]] = []
    for row, record, sample, role in zip(every_row, records, samples, roles, strict=True):
        number = numbers.get(record, numbers.get(record.removesuffix(".0")))
        if number is None:
            is_row_of_units = not found and not re.search(r"\d", record + sample)
            if is_row_of_units or record.removesuffix(".0") in other_records:
                continue
            raise columns.error(row, str(unknown("record", record, [each.name for each in folds.records])))
        if role.lower() != "train":
            found.append((row, number, _sample(columns, row, sample)))
    if not found:
        raise InputError(f"{columns.source}: no predictions for the records of {folds.protocol}")
    return np.array(found, dtype=POSITION)


def check(columns: Columns, positions: Array, folds: Folds) -> None:
    """Refuse beats that are in other units than the record's samples, past its end, or given twice."""
    for number in np.unique(positions["record"]):
        own = positions[positions["record"] == number]
        name, beats = folds.records[number].name, folds.beats[number]
        samples = own["sample"]
        distinct = np.unique(samples)
        crowded = len(distinct) > 1 and np.ptp(samples) / (len(own) - 1) < SHORTEST_MEAN_RR_SECONDS * beats.fs
        if crowded:
            cause = "the column seems to hold seconds or beat numbers, where samples belong"
            raise columns.error(own["row"][0], f"record {name} has beats only a few samples apart; {cause}")
        hint = rate_hint(distinct, beats.samples, beats.fs)
        if hint:
            raise columns.error(own["row"][0], f"record {name}: {hint}")
        late = own[samples > beats.length]
        if len(late):
            raise columns.error(late["row"][0], f"sample {late['sample'][0]} is past the record's end, {beats.length}")

        first_rows: dict[int, int] = {}
        for row, _, sample in own.tolist():
            first = first_rows.setdefault(sample, row)
            if first != row:
                cause = f"duplicate beat: record {name}, sample {sample} is also on {columns.place(first)}"
                raise columns.error(row, cause)


def rate_hint(samples: Array, reference: Array, fs: float) -> str | None:
    """What to tell a user whose `samples` meet the `reference` beats only if they are counted at another rate."""
    if min(len(samples), len(reference)) < RATE_MIN_BEATS:
        return None

    def share_on_beats(rate: float) -> float:
        moved = samples * (fs / rate)
        after = np.searchsorted(reference, moved).clip(1, len(reference) - 1)
        distances = np.minimum(np.abs(reference[after] - moved), np.abs(reference[after - 1] - moved))
        return float(np.mean(distances <= RATE_WINDOW_SECONDS * fs))

    if share_on_beats(fs) >= 0.5:
        return None
    from_last_beat = max(1, round(fs * samples.max() / reference.max()))
    rate = max((*COMMON_RATES, from_last_beat), key=share_on_beats)
    if share_on_beats(rate) < 0.8:
        return None
    return (
        f"the samples seem to be counted at {rate:g} Hz, and the record's sampling rate is {fs:g} Hz; "
        f"multiply them by {fs:g}/{rate:g}"
    )


def _record_numbers(folds: Folds) -> dict[str, int]:
    """A record of another database may go without that database's name, if no other record has the same one."""
    names = [record.name for record in folds.records]
    short_names = [name.rpartition("/")[2] for name in names]
    numbers = {short: number for number, short in enumerate(short_names) if short_names.count(short) == 1}
    return numbers | {name: number for number, name in enumerate(names)}


def _sample(columns: Columns, row: int, text: str) -> int:
    whole = _WHOLE.fullmatch(text) or _THREE_ZEROS.fullmatch(text)
    if whole:
        return int(whole[1])
    if _EXPONENT.fullmatch(text):
        value = float(text.replace(",", "."))
        if value.is_integer() and value < 1e15:
            return int(value)
    if _FRACTION.fullmatch(text):
        advice = "if these are seconds, multiply by the sampling rate"
        if _GROUPED.fullmatch(text):
            advice += "; if they are samples, write them without thousands separators"
        raise columns.error(row, f"sample {text} is not a whole number; {advice}")
    raise columns.error(row, f"sample {text!r} is not a sample number")
