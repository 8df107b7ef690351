"""Records exported as text by WFDB's `rdsamp` and `rdann`: `100.csv` with `100annotations.txt`."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchecg.core.contract import Annotations, Array, Record
from benchecg.core.errors import InputError
from benchecg.core.files import read_text
from benchecg.core.table import Table, number, read_table
from benchecg.data.beats import BEAT_SYMBOLS, OTHER_SYMBOLS

_MILLIVOLTS = {"mv": 1.0, "uv": 1e-3, "µv": 1e-3, "μv": 1e-3, "v": 1e3}
_AXIS = re.compile(r"(sample|elapsed|time|index|unnamed|$)", re.IGNORECASE)
_CLOCK = re.compile(r"(?:\d+:){0,2}\d+(?:[.,]\d+)?")
_MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none"}


@dataclass(frozen=True)
class Scale:
    """What a text export may leave unsaid. `gain` is in ADC units per millivolt."""

    fs: float | None = None
    gain: float | None = None
    baseline: float | None = None
    units: str | None = None


def read_export(signal: Path, annotations: Path, scale: Scale) -> tuple[Record, Annotations]:
    table = read_table(signal)
    start, names, units = _head(table)
    values = _numbers(table, start, len(names))
    axis = bool(_AXIS.match(names[0]))
    timed = axis and bool(re.search("time", names[0], re.IGNORECASE))
    fs = _rate(table, start, values[:, 0], units[0], scale.fs) if timed else scale.fs
    if fs is None:
        raise InputError(f"{signal}: the file does not state its sampling rate; add :fs=360 or the like")
    if axis and not timed:
        _require_steps(table, start, values[:, 0], 1.0)
    signals = {
        name: _millivolts(values[:, column], units[column], scale, signal)
        for column, name in enumerate(names)
        if column or not axis
    }
    marks = read_annotation_text(annotations, fs)
    first = round(values[0, 0] * (fs if timed and units[0] != "ms" else fs / 1e3 if timed else 1)) if axis else 0
    return Record(signal.stem, fs, signals), Annotations(marks.samples - first, marks.symbols, marks.subtypes)


def lead_names(signal: Path) -> list[str]:
    names = _head(read_table(signal))[1]
    return names[1:] if _AXIS.match(names[0]) else names


def refuse_beat_table(path: Path) -> None:
    """Recognise the popular table of ready-cut beats, which no protocol here can use."""
    with path.open("rb") as file:
        lines = file.read(20_000).replace(b"\0", b"").splitlines()[:2]
    if any(187 in (line.count(b","), line.count(b";")) for line in lines):
        raise InputError(
            f"{path}: this is the 188-column table of ready-cut MIT-BIH beats. It has no patient identities "
            "and no beat times, so no protocol can keep patients apart; use --dataset mitdb"
        )


def _is_numeric(row: list[str]) -> bool:
    try:
        return bool([number(cell) for cell in row if cell.lower() not in _MISSING])
    except ValueError:
        return False


def _head(table: Table) -> tuple[int, list[str], list[str]]:
    """The first data row, and the column names and units above it."""
    start = next((i for i, row in enumerate(table.rows[:50]) if _is_numeric(row) and row[0]), None)
    if start is None:
        raise table.error(0, "no rows of numbers")
    width = len(table.rows[start])
    units, above = [""] * width, table.rows[:start]
    if above and len(above) > 1 and any(cell.lower().strip("()[]") in _MILLIVOLTS for cell in above[-1]):
        units = [cell.lower().strip("()[]") for cell in above.pop()] + units
    names = list(above[-1]) if above else []
    while names and not names[-1]:
        names.pop()
    if len(names) < width and any(table.rows[start][len(names) :]):
        raise table.error(start, "no header that names each column, such as 'sample #','MLII','V5'")
    for column, name in enumerate(names):
        if stated := re.fullmatch(r"(.+?)[ _]*[(\[](\w+)[)\]]", name):
            name, units[column] = stated[1], stated[2].lower()
        # Standard lead names have one spelling, whatever a spreadsheet made of them.
        names[column] = name.upper() if re.fullmatch(r"(?i)ml[i]+|v\d|ecg\d?|i{1,3}", name) else name
    if len(set(names)) < len(names):
        raise table.error(start - 1, "two columns have the same name")
    return start, names, units[: len(names)]


def _numbers(table: Table, start: int, width: int) -> Array:
    try:
        values = np.array(table.rows[start:], dtype=np.float64)
        if values.shape[1] == width:
            return values
    except ValueError:
        pass  # decimal commas, gaps or a fault: go through the rows to tell which
    values = np.empty((len(table.rows) - start, width))
    for index, row in enumerate(table.rows[start:], start):
        if len(row) < width or any(row[width:]):
            raise table.error(index, f"{len(row)} columns under a header of {width}")
        try:
            values[index - start] = [np.nan if c.lower() in _MISSING else number(c) for c in row[:width]]
        except ValueError:
            raise table.error(index, f"not all numbers: {', '.join(row)}") from None
    return values


def _require_steps(table: Table, start: int, axis: Array, step: float) -> None:
    wrong = ~(np.abs(np.diff(axis) - step) < max(step / 2, 0.00101 * (step < 1)))  # times have three decimals
    if wrong.any():
        row = int(wrong.argmax()) + 1
        raise table.error(start + row, f"{axis[row]:g} follows {axis[row - 1]:g}: rows are missing or out of order")


def _rate(table: Table, start: int, times: Array, unit: str, given: float | None) -> float:
    """The rate that a time column states, which must agree with the one given."""
    seconds = times / 1e3 if unit == "ms" else times
    span = seconds[-1] - seconds[0]
    if not span > 0:
        raise table.error(start, "the time column does not increase")
    _require_steps(table, start, seconds, float(span / (len(seconds) - 1)))
    measured = float((len(seconds) - 1) / span)
    slack = measured * 0.0011 / span
    if given is not None and abs(given - measured) > slack:
        raise InputError(f"{table.path}: its times give {measured:.1f} Hz, not {given:g} Hz")
    return given or (float(round(measured)) if abs(round(measured) - measured) <= slack else measured)


def _millivolts(values: Array, unit: str, scale: Scale, path: Path) -> Array:
    if (stated := unit or (scale.units or "").lower()) in _MILLIVOLTS:
        return values * _MILLIVOLTS[stated]
    if scale.gain is None or scale.baseline is None:
        raise InputError(f"{path}: the file does not state its units; add :units=mV, or :gain=200:baseline=1024")
    if (values[np.isfinite(values)] % 1).any():
        raise InputError(f"{path}: the values are not whole ADC units; if they are millivolts, add :units=mV")
    return (values - scale.baseline) / scale.gain


def read_annotation_text(path: Path, fs: float) -> Annotations:
    """`rdann`'s listing: time, sample, symbol, subtype. The times must agree with `fs`."""
    rows: list[tuple[int, str, int]] = []
    for line_number, line in enumerate(read_text(path).split("\n"), 1):
        delimiter = r"\s*[;\t]\s*|\s+" if ";" in line or re.search(r"\d\s+\d", line) else r"\s*,\s*"
        fields = [re.sub(r"""^(["'])(.+)\1$""", r"\2", f).replace('""', '"') for f in re.split(delimiter, line.strip())]
        if not any(fields) or not (rows or _CLOCK.fullmatch(fields[0])):
            continue  # blank, or a title or header
        where = f"{path}, line {line_number}"
        if len(fields) < 3 or not _CLOCK.fullmatch(fields[0]) or not re.fullmatch(r"[0-9]{1,15}", fields[1]):
            raise InputError(f"{where}: expected time, sample number and symbol, found {line.strip()!r}")
        if fields[2] not in BEAT_SYMBOLS + OTHER_SYMBOLS:
            raise InputError(f"{where}: {fields[2]!r} is no WFDB annotation symbol")
        seconds = sum(number(part) * 60**power for power, part in enumerate(fields[0].split(":")[::-1]))
        if abs(seconds - int(fields[1]) / fs) > 0.1:
            raise InputError(f"{where}: sample {fields[1]} is not at {fields[0]} at {fs:g} Hz; is the rate right?")
        subtype = int(fields[3]) if len(fields) > 3 and re.fullmatch(r"-?[0-9]{1,3}", fields[3]) else 0
        rows.append((int(fields[1]), fields[2], subtype))
    if not rows:
        raise InputError(f"{path}: no annotations; expected lines of time, sample number and symbol")
    samples, symbols, subtypes = zip(*rows, strict=True)
    return Annotations(np.array(samples), np.array(symbols), np.array(subtypes))
