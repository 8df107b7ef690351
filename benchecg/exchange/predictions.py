"""From a table of predictions to the rows and class scores that a run would have stored."""

import math

import numpy as np

from benchecg.contract.types import Array
from benchecg.exchange import positions, prediction_column
from benchecg.exchange.columns import Columns
from benchecg.exchange.labels import EMPTY_CELLS, NOT_A_BEAT, reading_of
from benchecg.execution.fold import prediction_table
from benchecg.files.table import number as read_number
from benchecg.messages.errors import InputError
from benchecg.messages.progress import say
from benchecg.protocol.folds import Folds
from benchecg.scoring import matching, metrics


class OutsidePredictions:
    """The predicted beats of a table: where they are, their class numbers, and their class scores if it has any."""

    def __init__(self, columns: Columns, folds: Folds, other_records: set[str], column: str | None) -> None:
        self.columns = columns
        self.folds = folds
        self.labels = folds.protocol.spec.scheme.labels
        found = positions.read(columns, folds, other_records)
        label_column = prediction_column.choose(columns, found, folds, column)
        rows = found["row"].tolist()
        scores = self._read_scores(rows)
        if label_column is None:
            assert scores is not None
            codes = np.where(np.isnan(scores).any(axis=1), NOT_A_BEAT, scores.argmax(axis=1))
        else:
            codes = self._read_labels(label_column, rows)
        is_beat = codes != NOT_A_BEAT
        if not is_beat.any():
            raise InputError(f"{columns.source}: no predictions for the records of {folds.protocol}")
        self.positions = found[is_beat]
        self.codes = codes[is_beat]
        self.scores = None if scores is None else scores[is_beat]
        positions.check(columns, self.positions, folds)

    @property
    def at_reference_positions(self) -> bool:
        records, samples = self.positions["record"], self.positions["sample"]
        return all(np.isin(samples[records == n], self.folds.beats[n].samples).all() for n in np.unique(records))

    def line_up(self) -> tuple[Array, Array | None]:
        """A row of dtype `PREDICTION` for each test beat and each extra one, and their scores."""
        tables, sources = [], []
        for fold, (_, test) in enumerate(self.folds.splits):
            tested = self.folds.table[test]
            for record in np.unique(tested["record"]).tolist():
                own = np.flatnonzero(self.positions["record"] == record)
                own = own[np.argsort(self.positions["sample"][own])]
                alignment = matching.align(self.folds.beats[record], self.positions["sample"][own])
                table, peak_numbers = prediction_table(tested[tested["record"] == record], fold, alignment)
                tables.append(table)
                sources.append(np.append(own, -1)[peak_numbers])
        rows, source = np.concatenate(tables), np.concatenate(sources)
        rows["predicted"] = np.append(self.codes, metrics.MISSED)[source]
        self._report_missed(rows[rows["truth"] != metrics.EXTRA])
        kept = (rows["truth"] != metrics.EXTRA) | (rows["predicted"] != metrics.MISSED)
        return rows[kept], self._scores_of(rows[kept], source[kept])

    def _read_labels(self, column: int, rows: list[int]) -> Array:
        texts = self.columns.require_cells(column, rows)
        reading = reading_of(texts, self.folds.protocol.spec.scheme)
        for row, text in zip(rows, texts, strict=True):
            if text not in reading.codes:
                advice = f"use {', '.join(self.labels)} throughout, or WFDB beat symbols throughout"
                raise self.columns.error(row, f"unknown label {text!r}; {advice}")
        if reading.note:
            say(f"warning: {self.columns.source}: {reading.note}")
        return np.array([reading.codes[text] for text in texts])

    def _read_scores(self, rows: list[int]) -> Array | None:
        """NaN for an empty cell. A class with no column scores lowest, as one that was not trained on does."""
        score_columns = self.columns.score_columns(self.labels)
        if not score_columns:
            return None
        given = np.column_stack([self._numbers(column, rows) for column in score_columns.values()])
        if len(score_columns) == 1 and len(self.labels) == 2:
            is_probability = not ((given < 0) | (given > 1)).any()
            scores = np.tile(1 - given if is_probability else -given, 2)
        else:
            scores = np.full((len(rows), len(self.labels)), np.nanmin(given, initial=0.0))
        scores[:, list(score_columns)] = given
        return scores

    def _numbers(self, column: int, rows: list[int]) -> list[float]:
        values = []
        for row, text in zip(rows, self.columns.cells(column, rows), strict=True):
            try:
                value = math.nan if text in EMPTY_CELLS else read_number(text)
            except ValueError:
                value = math.inf
            if math.isinf(value):
                raise self.columns.error(row, f"{self.columns.names[column]} is {text!r}, which is no finite number")
            values.append(value)
        return values

    def _scores_of(self, rows: Array, source: Array) -> Array | None:
        if self.scores is None:
            return None
        classified = rows["predicted"] != metrics.MISSED
        scores = np.where(classified[:, None], self.scores[source], 0)
        without_scores = np.isnan(scores).any(axis=1).sum()
        given = list(self.columns.score_columns(self.labels))
        without_column = np.setdiff1d(rows["predicted"][classified], given)
        if without_scores:
            say(f"warning: {self.columns.source}: {without_scores} beats lack a class score, so there are no curves")
            return None
        if len(without_column) and len(self.labels) > 2:
            missing = self.labels[without_column[0]]
            say(f"warning: {self.columns.source}: class {missing} has no column of scores, so there are no curves")
            return None
        return scores

    def _report_missed(self, test_beats: Array) -> None:
        source = self.columns.source
        missed = test_beats["predicted"] == metrics.MISSED
        absent = test_beats["peak"] < 0
        if absent.all():
            where = f"within 150 ms of a test beat of {self.folds.protocol}"
            raise InputError(f"{source}: no row is {where}; is the sampling rate right?")
        causes = {"no prediction": absent, "a label outside the protocol's classes": missed & ~absent}
        for cause, beats in causes.items():
            if beats.any():
                say(f"warning: {source}: {beats.sum()} of {len(beats)} test beats have {cause}, and count as missed")
