"""What stands above the numbers in a table of signals: titles, column names and units."""

import re
from dataclasses import dataclass

from benchecg.files.table import number, split_cells
from benchecg.readers import names, units
from benchecg.readers.clock import clock_seconds

MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"})
_SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
_STATED_RATE = re.compile(
    r"\b(?:fs|sampl\w*[ _]?(?:rate|freq\w*)|abtast(?:rate|frequenz))(?: ?\(hz\))?[\s:=,;\"']+"
    r"(\d+(?:[.,]\d+)?)\s*(khz)?",
    re.IGNORECASE,
)
_STATED_UNIT = re.compile(r"\b(?:units?|einheit)[\s:=,;\"']+(\w+)", re.IGNORECASE)


@dataclass(frozen=True)
class TextHeader:
    first_row: int  # the index of the first line of data
    names: list[str]
    units: list[str]
    cells: list[str]  # the row of names as it stands, which joined files repeat
    fs: float | None


def cell_value(cell: str) -> float | None:
    """A number or clock time, NaN for a missing value, and None for other text."""
    if cell.lower() in MISSING:
        return float("nan")
    if ":" in cell:
        return clock_seconds(cell)
    try:
        return number(cell)
    except ValueError:
        return None


def has_value(row: list[str]) -> bool:
    return any(cell.lower() not in MISSING and cell_value(cell) is not None for cell in row)


def width(row: list[str]) -> int:
    return max((index for index, cell in enumerate(row, 1) if cell), default=0)


def heading_cells(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line that may be a header: without `#` in front, and with `ECG (mV)` and `sample #` kept whole."""
    if not re.match(_SPREADSHEET_ERROR, line):
        line = re.sub(r"^\s*(?:#|%|//) *(?=[^\s,;|\"'])", "", line)
    if delimiter is not None:
        return split_cells(line, delimiter)
    cells: list[str] = []
    for cell in split_cells(line, None):
        continues = cell == "#" or re.fullmatch(r"[(\[]\D+[)\]]", cell)
        if cells and (continues or cells[-1].lower() in ("elapsed", "lead")):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return cells


def parse_header(lines: list[str], delimiter: str | None) -> TextHeader | None:
    """The header among a file's first lines. None if they hold no numbers."""
    rows = [heading_cells(line, delimiter) for line in lines]
    data = [row for row in rows[-20:] if has_value(row)]
    if not data:
        return None
    columns = min(map(width, data[-5:]))
    first_row, cells, unit_cells = _find_names(lines, rows, data, columns)
    if delimiter is None and len(data[-1]) == 1:
        cells = [" ".join(cells)] if cells else []
    titles = "\n".join(lines[:first_row])
    count = max(width(cells), min(len(cells), columns)) if cells else max(map(width, data))
    stated_unit = _STATED_UNIT.search(titles)
    usual_unit = stated_unit[1] if stated_unit and units.millivolts_per(stated_unit[1]) else ""
    column_names, column_units = [], []
    for column in range(count):
        name, unit = names.split_unit(cells[column] if column < len(cells) else "")
        column_names.append(_standard_spelling(name))
        column_units.append(unit or (unit_cells[column].strip("()[]") if column < len(unit_cells) else usual_unit))
    return TextHeader(first_row, names.unique(column_names, unnamed="column"), column_units, cells, _rate(titles))


def _find_names(
    lines: list[str], rows: list[list[str]], data: list[list[str]], columns: int
) -> tuple[int, list[str], list[str]]:
    """The index of the first row of data, and the rows of names and of units, each empty if there is none."""
    start = _first_data_row(rows, data)
    wide = [index for index in range(start) if len(rows[index]) >= columns and _has_words(rows[index])]
    headers = [index for index in wide if not has_value(rows[index])]
    if not headers and start - 1 in wide and len(rows[start - 1]) == len(data[-1]):
        headers = [start - 1]  # some of its names are numbers
    if headers and not _is_property(lines[headers[-1]]):
        last = headers[-1]
        if last - 1 in wide and _is_units_row(rows[last]):
            return last + 1, rows[last - 1], rows[last]
        return last + 1, rows[last], []
    if _numbers_the_columns(rows[start], rows[start + 1 : start + 20]):
        return start + 1, rows[start], []
    while (
        start and len(rows[start - 1]) == columns and not _has_words(rows[start - 1]) and _has_digit(lines[start - 1])
    ):
        start -= 1  # a spoilt first row is no title
    return start, [], []


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _has_text(row: list[str]) -> bool:
    return any(cell_value(cell) is None for cell in row)


def _has_words(row: list[str]) -> bool:
    """Whether a row may be a header, unlike one of spoilt numbers such as `#DIV/0!` or `(0.5)`."""
    texts = [cell for cell in row if cell_value(cell) is None and not re.fullmatch(_SPREADSHEET_ERROR, cell)]
    return any(letter.isalpha() for cell in texts for letter in cell)


def _first_data_row(rows: list[list[str]], data: list[list[str]]) -> int:
    """The first row that has numbers wherever the last rows have them, as do the few after it."""
    columns = min(map(len, data[-5:]))
    numeric = [c for c in range(columns) if all(cell_value(row[c]) is not None for row in data[-5:])]
    always = [c for c in numeric if all(has_value([row[c]]) for row in data[-5:])]
    fits = []
    for row in rows:
        is_whole = len(row) > max(always, default=0) and not _has_text([row[c] for c in numeric if c < len(row)])
        fits.append(is_whole and (has_value(row) or not _has_text(row)))
    with_value = next(index for index, row in enumerate(rows) if has_value(row))
    return next((index for index in range(len(rows)) if all(fits[index : index + 3])), with_value)


def _is_property(line: str) -> bool:
    """Whether this is a line such as `Unit,µV`, which ends the titles above a bare column of numbers."""
    stated = _STATED_UNIT.match(line.lstrip("#\"' "))
    return bool(stated and units.millivolts_per(stated[1]))


def _is_units_row(row: list[str]) -> bool:
    known = [cell for cell in row if units.is_known(cell)]
    if any(names.role_by_name(cell) == "lead" for cell in row if cell not in known):
        return False
    return 2 * len(known) > len(row) or any(map(units.millivolts_per, known))


def _numbers_the_columns(row: list[str], below: list[list[str]]) -> bool:
    """Whether this is the header `0,1` or `,0,1`, which pandas writes for columns without names."""
    cells = row[1:] if row[:1] == [""] else row
    if not cells or cells != [str(column) for column in range(len(cells))] or not below:
        return False
    return cells != row or not any(re.fullmatch(r"-?\d+", cell) for other in below for cell in other)


def _standard_spelling(name: str) -> str:
    """Standard lead names have one spelling, whatever a spreadsheet made of them."""
    return name.upper() if re.fullmatch(r"(?i)ml[i]+|v\d|ecg\d?|i{1,3}", name) else name


def _rate(titles: str) -> float | None:
    stated = _STATED_RATE.search(titles)
    return number(stated[1]) * (1000 if stated[2] else 1) if stated else None
