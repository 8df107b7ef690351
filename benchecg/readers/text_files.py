"""Records exported as text by WFDB's `rdsamp` and `rdann`: `100.csv` with `100annotations.txt`."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchecg.contract.types import Annotations, Array, Record
from benchecg.files.reading import read_text
from benchecg.files.table import Table, number, read_table
from benchecg.messages.errors import InputError
from benchecg.records.beats import BEAT_SYMBOLS, MILLIVOLTS, OTHER_SYMBOLS

_OTHER_UNITS = {"", "-", "#", "s", "sec", "seconds", "ms", "sample", "samples", "adc", "adu", "counts", "units"}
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
    start, units = _head(table)
    columns = dict(zip(units, _numbers(table, start, len(units)).T, strict=True))
    fs, first = scale.fs, 0
    for name in sorted(filter(_AXIS.match, units), key=lambda name: "sample" in name.lower()):
        if "time" in name.lower():
            seconds = columns[name] / (1e3 if units[name] == "ms" else 1)
            fs = _rate(table, start, seconds, fs)
            first = round(seconds[0] * fs)
        else:
            _require_steps(table, start, columns[name], 1.0)
            first = round(columns[name][0]) if "sample" in name.lower() else first
    if fs is None:
        raise InputError(f"{signal}: the file does not state its sampling rate; add :fs=360 or the like")
    signals = {name: _millivolts(columns[name], units[name], scale, signal) for name in units if not _AXIS.match(name)}
    marks = read_annotation_text(annotations, fs)
    return Record(signal.stem, fs, signals), Annotations(marks.samples - first, marks.symbols, marks.subtypes)


def lead_names(signal: Path) -> list[str]:
    return [name for name in _head(read_table(signal))[1] if not _AXIS.match(name)]


def refuse_beat_table(path: Path) -> None:
    """Recognise the popular table of ready-cut beats, which no protocol here can use."""
    with path.open("rb") as file:
        lines = file.read(20_000).replace(b"\0", b"").splitlines()[:2]
    if any(187 in (line.count(b","), line.count(b";")) for line in lines):
        raise InputError(
            f"{path}: this is the 188-column table of ready-cut MIT-BIH beats. It has no patient identities "
            "and no beat times, so no protocol can keep patients apart; use --dataset mitdb"
        )


def _has_number(row: list[str]) -> bool:
    return any(re.fullmatch(r"[-+]?[0-9.,]*[0-9]([eE][-+]?[0-9]+)?", cell) for cell in row)


def _width(row: list[str]) -> int:
    return max(index for index, cell in enumerate(row, 1) if cell)


def _head(table: Table) -> tuple[int, dict[str, str]]:
    """The first data row, and each column's unit by its name. Title rows above the names are passed over."""
    rows, width = table.rows, min(map(_width, table.rows[-5:]))
    headers = (i for i in range(min(len(rows) - 1, 50)) if not _has_number(rows[i]) and len(rows[i]) >= width)
    last = next((i for i in headers if _has_number(rows[i + 1])), None)
    if last is None:
        raise table.error(0, "expected a header such as 'sample #','MLII','V5' above rows of numbers")
    labels = [cell.lower().strip("()[]") for cell in rows[last]]
    has_units = last > 0 and _width(rows[last - 1]) >= width and set(labels) <= {*MILLIVOLTS, *_OTHER_UNITS}
    header, units = rows[last - has_units], {}
    for column, name in enumerate(header[: _width(header)]):
        unit = labels[column] if has_units and column < len(labels) else ""
        if stated := re.fullmatch(r"(.+?)[ _]*[(\[](\w+)[)\]]", name):
            name, unit = stated[1], stated[2].lower()
        # Standard lead names have one spelling, whatever a spreadsheet made of them.
        units[name.upper() if re.fullmatch(r"(?i)ml[i]+|v\d|ecg\d?|i{1,3}", name) else name] = unit
    if len(units) < _width(header) or all(map(_AXIS.match, units)):
        raise table.error(last, "the header must name each column once, and one lead at least")
    return last + 1, units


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
    if not np.isfinite(axis).all():
        raise table.error(start + int(np.isfinite(axis).argmin()), "the sample number or time is missing")
    wrong = ~(np.abs(np.diff(axis) - step) < max(step / 2, 0.00101 * (step < 1)))  # times have three decimals
    if wrong.any():
        row = int(wrong.argmax()) + 1
        raise table.error(start + row, f"{axis[row]:g} follows {axis[row - 1]:g}: rows are missing or out of order")


def _rate(table: Table, start: int, seconds: Array, given: float | None) -> float:
    """The rate that a time column states, which must agree with the one given."""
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
    if (stated := unit or (scale.units or "").lower()) in MILLIVOLTS:
        return values * MILLIVOLTS[stated]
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
