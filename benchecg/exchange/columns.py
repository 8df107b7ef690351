"""A table of predictions as named columns of text, whether it came from a file or from a DataFrame."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from benchecg.files.table import read_table
from benchecg.messages.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

RECORD_NAMES = ("record", "recordname", "recordid", "rec")
SAMPLE_NAMES = ("sample", "samples", "samplenumber", "sampleindex")
TITLE_ROWS = 20  # at most, above the header

_SCORE_PREFIX = re.compile(r"(?:scores?|p|probs?|proba|probability|logits?)[ _.(\[-]*", re.IGNORECASE)
_FORMULA_GUARD = re.compile(r"^'(?=[=+@-])")  # as our own exports write it


def plain_name(name: str) -> str:
    """A column's name without case, digits and punctuation: `Sample #` is `sample`."""
    return re.sub(r"[^a-z]", "", name.lower())


@dataclass(frozen=True)
class Columns:
    """`places` holds each row's line or row number; `unit` says which. A row may be shorter than `names`."""

    source: str
    names: list[str]
    rows: list[list[str]]
    places: list[int]
    unit: str

    def place(self, row: int) -> str:
        return f"{self.unit} {self.places[row]}"

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, {self.place(row)}: {cause}")

    def find(self, plain_names: Collection[str]) -> int | None:
        """The column that has the earliest of these names."""
        header = [plain_name(name) for name in self.names]
        return next((header.index(name) for name in plain_names if name in header), None)

    def cells(self, column: int, rows: Sequence[int]) -> list[str]:
        return [self.rows[row][column] if column < len(self.rows[row]) else "" for row in rows]

    def require_cells(self, column: int, rows: Sequence[int]) -> list[str]:
        for row in rows:
            if column >= len(self.rows[row]):
                raise self.error(row, f"{len(self.rows[row])} columns under a header of {len(self.names)}")
        return self.cells(column, rows)

    def score_columns(self, labels: Sequence[str]) -> dict[int, int]:
        """For each class number, its column: one named like `score_N` or `p_N`, or just `N`."""
        exact = {label: number for number, label in enumerate(labels)}
        any_case = {label.lower(): number for label, number in exact.items()}
        found: dict[int, int] = {}
        for column, name in enumerate(self.names):
            prefix_ends = [end for end in range(len(name)) if _SCORE_PREFIX.fullmatch(name[:end])]
            rests = [name[end:].rstrip(")]").lower() for end in prefix_ends]
            number = exact.get(name, next((any_case[rest] for rest in rests if rest in any_case), None))
            if number is None:
                continue
            if number in found:
                both = f"{self.names[found[number]]} and {name}"
                raise InputError(f"{self.source}: {both} both hold scores of class {labels[number]}; drop one")
            found[number] = column
        return found


def from_file(path: Path) -> Columns:
    table = read_table(path)
    start = next((row for row, cells in enumerate(table.rows[:TITLE_ROWS]) if has_positions(cells)), None)
    if start is None:
        raise table.error(0, "no header with the columns record, sample, label")
    names = table.rows[start]
    rows, lines = [], []
    for row in range(start + 1, len(table.rows)):
        cells = table.rows[row]
        if any(cells[len(names) :]):
            raise table.error(row, f"{len(cells)} columns under a header of {len(names)}")
        if cells != names:  # files that were joined repeat their header
            rows.append([_FORMULA_GUARD.sub("", cell) if cell.startswith("'") else cell for cell in cells])
            lines.append(table.lines[row])
    if not rows:
        raise table.error(start, "no predictions under the header")
    return Columns(source=str(path), names=names, rows=rows, places=lines, unit="line")


def from_frame(frame: "pd.DataFrame") -> Columns:
    text = frame.astype(object).where(frame.notna(), "")
    rows = [[str(cell).strip() for cell in row] for row in text.to_numpy().tolist()]
    names = [str(name) for name in frame.columns]
    return Columns(source="the predictions", names=names, rows=rows, places=list(range(len(rows))), unit="row")


def has_positions(names: Collection[object]) -> bool:
    """Whether these columns include a record and a sample."""
    header = {plain_name(str(name)) for name in names}
    return bool(header.intersection(RECORD_NAMES) and header.intersection(SAMPLE_NAMES))
