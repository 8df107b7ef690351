"""Which column of a table holds the predictions. Tables often hold the truth as well, and it must not be scored."""

import re

import numpy as np

from benchecg.contract.types import Array
from benchecg.exchange.columns import RECORD_NAMES, SAMPLE_NAMES, Columns, plain_name
from benchecg.exchange.labels import EMPTY_CELLS, NOT_A_BEAT, reading_of
from benchecg.messages.errors import InputError, unknown
from benchecg.messages.progress import say
from benchecg.protocol.folds import Folds
from benchecg.scoring import matching

# All are matched against a column's plain name.
PREDICTION_NAME = re.compile(r".*pred.*|yhat|output")
TRUTH_NAME = re.compile(r"ref|gt|y?true.*|.*(reference|truth|actual|target|true)(label|class)?")
LABEL_NAMES = ("label", "class", "symbol", "type")
OTHER_NAMES = (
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


def _true_classes(positions: Array, folds: Folds) -> Array:
    """The class of the scored beat that each position matches, or −1."""
    truth = np.full(len(positions), -1)
    for record in np.unique(positions["record"]):
        own = np.flatnonzero(positions["record"] == record)
        own = own[np.argsort(positions["sample"][own])]
        partners = matching.align(folds.beats[record], positions["sample"][own]).rows
        scored = folds.table[folds.table["record"] == record]
        scored = scored[partners[scored["beat"]] >= 0]
        truth[own[partners[scored["beat"]]]] = scored["label"]
    return truth


class _Chooser:
    """`unexplained` are the columns whose names do not say that they hold something else than predictions."""

    def __init__(self, columns: Columns, positions: Array, folds: Folds) -> None:
        self.columns = columns
        self.scheme = folds.protocol.spec.scheme
        self.rows = positions["row"].tolist()
        self.truth = _true_classes(positions, folds)
        self.score_columns = set(columns.score_columns(self.scheme.labels).values())
        names = {column: plain_name(name) for column, name in enumerate(columns.names)}
        names = {column: name for column, name in names.items() if column not in self.score_columns}
        self.named_as_predictions = {column for column, name in names.items() if PREDICTION_NAME.fullmatch(name)}
        self.named_as_labels = {column for column, name in names.items() if name in LABEL_NAMES}
        explained = {column for column, name in names.items() if name in OTHER_NAMES or TRUTH_NAME.fullmatch(name)}
        self.unexplained = (names.keys() - explained) | self.named_as_predictions

    def infer(self) -> int | None:
        source = self.columns.source
        with_labels = {column for column in self.unexplained if self.holds_labels(column)} | self.named_as_labels
        candidates = (with_labels & self.named_as_predictions) or with_labels or self.named_as_predictions
        not_truth = {column for column in candidates if not self.is_reference(column)}
        if len(not_truth) > 1:
            raise InputError(f"{source}: {self.listed(not_truth)} could each be the predictions; {ASK}")
        if not not_truth and not candidates & self.named_as_predictions:
            return self.without_a_prediction(truth_columns=candidates)

        chosen = min(not_truth or candidates)
        if chosen not in self.named_as_predictions:
            class_numbers = {column for column in self.named_as_predictions if self.holds_whole_numbers(column)}
            if class_numbers:
                raise InputError(f"{source}: {self.listed({chosen, *class_numbers})} could each be meant; {ASK}")
        if len(with_labels) > 1:
            say(f"{source}: scoring column {self.columns.names[chosen]}")
        return chosen

    def without_a_prediction(self, truth_columns: set[int]) -> int | None:
        """All the labels that the table has are true. Only if it holds nothing else are they perfect predictions."""
        source = self.columns.source
        if self.score_columns:
            say(f"{source}: scoring each beat's class with the highest score")
            return None
        if not truth_columns:
            raise InputError(f"{source}: no column of predicted labels among {', '.join(self.columns.names)}; {ASK}")
        others = {column for column in self.unexplained - truth_columns if self.is_filled(column)}
        if others or (len(truth_columns) == 1 and self.is_exported_folds(*truth_columns)):
            also = f"; {self.listed(others)} does not hold class names" if others else ""
            raise InputError(f"{source}: column {self.listed(truth_columns)} is the reference itself{also}; {ASK}")
        return max(truth_columns)

    def listed(self, chosen: set[int]) -> str:
        return " and ".join(self.columns.names[column] or f"number {column + 1}" for column in sorted(chosen))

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
        """Whether it gives the true class of every row that matches a scored beat."""
        texts = self.columns.cells(column, self.rows)
        codes = reading_of(texts, self.scheme).codes
        found = np.array([codes.get(text, NOT_A_BEAT) for text in texts])
        known = self.truth >= 0
        return bool(known.any() and (found == self.truth)[known].all())

    def is_exported_folds(self, column: int) -> bool:
        """Whether this is the `label` column of `export folds`, as that wrote it."""
        untouched = set(self.columns.cells(column, self.rows)) <= set(self.scheme.labels)
        return untouched and self.columns.names[column] == "label" and self.columns.find(["role"]) is not None
