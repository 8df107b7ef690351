"""Delimited text as people save it: any delimiter, decimal commas, quotes, title rows and blank lines."""

import csv
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from benchecg.files.reading import read_text
from benchecg.messages.errors import InputError

_MINUS = str.maketrans({"−": "-", "\xa0": " "})


@dataclass(frozen=True)
class Table:
    """The non-blank rows of a file, with their line numbers."""

    path: Path
    lines: list[int]
    rows: list[list[str]]

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def named(self, columns: Mapping[str, Collection[str]]) -> Iterator[tuple[int, list[str]]]:
        """Each row under the header, as its index and its cells in the order of `columns`.

        `columns` maps each needed column to its other accepted names.
        """
        for start, row in enumerate(self.rows[:20]):
            header = [re.sub(r"[^a-z]", "", cell.lower()) for cell in row]
            found = [
                next((header.index(name) for name in (wanted, *others) if name in header), -1)
                for wanted, others in columns.items()
            ]
            if min(found) < 0:
                continue
            for index, cells in enumerate(self.rows[start + 1 :], start + 1):
                if len(cells) <= max(found) or any(cells[len(row) :]):
                    raise self.error(index, f"{len(cells)} columns under a header of {len(row)}")
                if cells != row:  # files that were joined repeat their header
                    yield index, [cells[column] for column in found]
            return
        raise self.error(0, f"no header with the columns {', '.join(columns)}")


def read_table(path: Path) -> Table:
    text = read_text(path).translate(_MINUS)
    numbered = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;|")]
    numbered = [(n, line) for n, line in numbered if not re.fullmatch(r'"?sep=."?', line)]
    if not numbered:
        raise InputError(f"{path}, line 1: the file is empty")
    sample = [line for _, line in numbered[-40:]]
    # A comma comes last because it may be a decimal mark.
    delimiter = next((d for d in "\t;,|" if 2 * sum(d in line for line in sample) > len(sample)), None)
    rows = [(n, cells) for n, line in numbered if any(cells := _cells(line, delimiter))]
    return Table(path, [n for n, _ in rows], [cells for _, cells in rows])


def number(cell: str) -> float:
    """A number with a decimal point or comma. Raises ValueError."""
    return float(cell.replace(",", ".").replace("_", "?"))


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None or ('"' not in line and "'" not in line):
        return [cell.strip() for cell in line.split(delimiter)]
    if line.count('"') % 2:  # a bare quote is WFDB's comment symbol, and opens no field
        line = delimiter.join('""""' if cell.strip() == '"' else cell for cell in line.split(delimiter))
    cells = (cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
    return [cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell for cell in cells]
