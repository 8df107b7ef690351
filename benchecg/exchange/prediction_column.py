"""Which column of a table holds the predictions. Tables often hold the truth as well, and it must not be scored."""

import re

import numpy as np

from benchecg.contract.types import Array
from benchecg.exchange.columns import RECORD_NAMES, SAMPLE_NAMES, Columns, plain_name
from benchecg.exchange.labels import EMPTY_CELLS, NOT_A_BEAT, reading_of
from benchecg.messages.errors import InputError, unknown
from benchecg.messages.progress import say
from benchecg.protocol.folds import Folds

# All are matched against a column's plain name.
PREDICTION_NAME = re.compile(r".*pred.*|yhat|output")
TRUTH_NAME = re.compile(r"ref|gt|y?true.*|.*(reference|truth|actual|target|true)(label|class)?")
LABEL_NAMES = ("label", "class", "symbol", "type")
DESCRIPTIVE_NAMES = (
    *RECORD_NAMES,
    *SAMPLE_NAMES,
    *("fold", "role", "patient", "seconds", "time", "rhythm", "index", "unnamed", "sub", "chan", "num", "aux"),
)
ASK = "name the predictions with --column (in Python, column=)"


def choose(columns: Columns, positions: Array, folds: Folds, wanted: str | None) -> int | None:
    """The column of predicted labels, or None if they are to be taken from the class scores."""
    chooser = _Chooser(columns, positions, folds)
    column = chooser.infer() if wanted is None else _named(columns, wanted)
    if column is not None and chooser.is_reference(column):
        say(
            f"warning: {columns.source}: column {columns.names[column]} equals the reference on every beat; "
            "is it the truth, and not a prediction?"
        )
    return column


def _named(columns: Columns, wanted: str) -> int:
    for names in (columns.names, [name.lower() for name in columns.names]):
        if names.count(wanted) == 1:
            return names.index(wanted)
    if wanted in columns.names:
        raise InputError(f"{columns.source}: several columns are called {wanted}; rename the one with the predictions")
    raise InputError(f"{columns.source}: {unknown('column', wanted, columns.names)}")


class _Chooser:
    def __init__(self, columns: Columns, positions: Array, folds: Folds) -> None:
        self.columns = columns
        self.scheme = folds.protocol.spec.scheme
        self.rows = positions["row"].tolist()
        self.score_columns = set(columns.score_columns(self.scheme.labels).values())
        reference = {(record, sample): label for record, _, sample, label in folds.table.tolist()}
        self.truth = np.array([reference.get(beat, -1) for beat in positions[["record", "sample"]].tolist()])

    def infer(self) -> int | None:
        columns = self.columns
        names = {column: plain_name(name) for column, name in enumerate(columns.names)}
        open_columns = [
            column
            for column, name in names.items()
            if name not in DESCRIPTIVE_NAMES and not TRUTH_NAME.fullmatch(name) and column not in self.score_columns
        ]
        with_labels = [column for column in open_columns if self.holds_labels(column)]
        named_as_predictions = [column for column in open_columns if PREDICTION_NAME.fullmatch(names[column])]
        named_as_labels = [column for column in open_columns if names[column] in LABEL_NAMES]
        candidates = (
            [column for column in named_as_predictions if column in with_labels]
            or sorted({*with_labels, *named_as_labels})
            or named_as_predictions
        )
        not_truth = [column for column in candidates if not self.is_reference(column)]
        if len(not_truth) > 1:
            raise InputError(f"{columns.source}: {self.listed(not_truth)} could each be the predictions; {ASK}")
        if not candidates and not self.score_columns:
            raise InputError(f"{columns.source}: no column of predicted labels among {', '.join(columns.names)}; {ASK}")

        if not_truth or set(candidates) & set(named_as_predictions):
            chosen = (not_truth or candidates)[0]
            rivals = [
                column for column in named_as_predictions if column != chosen and self.holds_whole_numbers(column)
            ]
            if rivals and chosen not in named_as_predictions:
                raise InputError(f"{columns.source}: {self.listed([chosen, *rivals])} could each be meant; {ASK}")
            if len({*with_labels, *named_as_labels}) > 1:
                say(f"{columns.source}: scoring column {columns.names[chosen]}")
            return chosen
        if self.score_columns:
            say(f"{columns.source}: scoring each beat's class with the highest score")
            return None
        others = [column for column in open_columns if column not in candidates and self.is_filled(column)]
        if others or self.is_exported_folds(candidates[0]):
            also = f"; {self.listed(others)} does not hold class names" if others else ""
            raise InputError(f"{columns.source}: column {self.listed(candidates)} is the reference itself{also}; {ASK}")
        return candidates[0]

    def listed(self, chosen: list[int]) -> str:
        return " and ".join(self.columns.names[column] or f"number {column + 1}" for column in chosen)

    def holds_labels(self, column: int) -> bool:
        """Whether most of its filled cells are beat labels."""
        texts = [text for text in self.columns.cells(column, self.rows) if text not in EMPTY_CELLS]
        codes = reading_of(texts, self.scheme).codes
        return 2 * sum(codes.get(text, NOT_A_BEAT) != NOT_A_BEAT for text in texts) > len(texts)

    def holds_whole_numbers(self, column: int) -> bool:
        return all(re.fullmatch(r"\d*(\.0)?", text) for text in self.columns.cells(column, self.rows))

    def is_filled(self, column: int) -> bool:
        """A column with no name is a DataFrame's index."""
        return bool(self.columns.names[column]) and any(self.columns.cells(column, self.rows))

    def is_reference(self, column: int) -> bool:
        """Whether it gives the true class of every row that is at a scored beat's own position."""
        texts = self.columns.cells(column, self.rows)
        codes = reading_of(texts, self.scheme).codes
        found = np.array([codes.get(text, NOT_A_BEAT) for text in texts])
        known = self.truth >= 0
        return bool(known.any() and (found == self.truth)[known].all())

    def is_exported_folds(self, column: int) -> bool:
        """Whether this is the `label` column of `export folds`, as that wrote it."""
        untouched = set(self.columns.cells(column, self.rows)) <= set(self.scheme.labels)
        return untouched and self.columns.names[column] == "label" and self.columns.find(["role"]) is not None
