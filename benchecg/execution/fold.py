"""The per-fold half of a run: gather feature rows, fit, predict, and line the answers up with the reference."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchecg.caching.cache import Entry
from benchecg.contract.types import Array, Part
from benchecg.execution.features import RecordFeatures
from benchecg.messages.errors import InputError
from benchecg.model import steps
from benchecg.model.pipeline import FoldPrediction, Pipeline, Rows
from benchecg.planning.cell import Cell
from benchecg.protocol.folds import Folds
from benchecg.results.schema import PREDICTION
from benchecg.scoring import metrics
from benchecg.scoring.matching import Alignment


@dataclass(frozen=True)
class RecordRows:
    """Rows of one record's cached features. The worker maps the files and reads just those rows."""

    record: str
    patient: str
    features: Sequence[Entry]
    rows: Array


@dataclass(frozen=True)
class FoldTask:
    """Holds the training labels and no others."""

    pipeline: Pipeline
    ranked: Sequence[int]
    train: Sequence[RecordRows] | Rows
    truth: Array
    test: Sequence[RecordRows] | Rows

    def detached(self) -> "FoldTask":
        return replace(self, train=_gather(self.train), test=_gather(self.test))

    def __call__(self) -> FoldPrediction:
        def score(truth: Array, predicted: Array) -> float:
            return float(metrics.score(metrics.count(truth, predicted, len(self.pipeline.labels)), self.ranked))

        return self.pipeline.searched(_gather(self.train), self.truth, _gather(self.test), score)


def _gather(pieces: Sequence[RecordRows] | Rows) -> Rows:
    if isinstance(pieces, Rows):
        return pieces
    sizes, sample = [len(piece.rows) for piece in pieces], np.hstack([entry.array[:1] for entry in pieces[0].features])
    values = np.empty((sum(sizes), sample.shape[1]), sample.dtype)
    for piece, place in zip(pieces, np.split(values, np.cumsum(sizes)[:-1]), strict=True):
        place[:] = np.hstack([entry.array[piece.rows] for entry in piece.features])
    return Rows(values, np.repeat([p.record for p in pieces], sizes), np.repeat([p.patient for p in pieces], sizes))


def blocks(cell: Cell, prepared: Mapping[int, RecordFeatures]) -> list[steps.Block]:
    """The layout of the cell's columns, and their fitted steps."""
    found, start = [], 0
    for index, extractor in enumerate(cell.features):
        facts = [record.features[index].meta for record in prepared.values() if record.features]
        if not facts:
            raise InputError(f"detector {cell.detector} found no beats")
        if len(widths := {fact["width"] for fact in facts}) > 1:
            rates = len({fact["fs"] for fact in facts}) > 1
            raise InputError(
                f"extractor {extractor} gave {min(widths)} columns for one record and {max(widths)} for another"
                + ("; the records' rates differ, so add :fs=360 or the like to the protocol" if rates else "")
            )
        part = Part(extractor.plugin.name, start, start + widths.pop(), facts[0]["leads"], facts[0]["fs"])
        found.append(steps.Block(part, steps.resolve(facts[0]["steps"]) if cell.reduce is None else ()))
        start = part.stop
    if cell.reduce:
        whole = found[0].part if len(found) == 1 else Part(cell.selectors["features"], 0, start, 0, part.fs)
        return [steps.Block(whole, cell.reduce)]
    return found


def _by_record(table: Array) -> Iterator[tuple[int, Array]]:
    numbers, starts = np.unique(table["record"], return_index=True)
    return zip(numbers.tolist(), np.split(table, starts[1:]), strict=True)


def training_rows(folds: Folds, fold: int, prepared: Mapping[int, RecordFeatures]) -> tuple[list[RecordRows], Array]:
    """The training beats that were detected, and their labels."""
    pieces, labels = [], [np.zeros(0, dtype=np.int16)]
    for number, beats in _by_record(folds.table[folds.splits[fold][0]]):
        rows = prepared[number].alignment.rows[beats["beat"]]
        pieces += _piece(folds, number, prepared, rows[rows >= 0])
        labels.append(beats["label"][rows >= 0])
    return pieces, np.concatenate(labels)


def testing_rows(folds: Folds, fold: int, prepared: Mapping[int, RecordFeatures]) -> tuple[list[RecordRows], Array]:
    """The peaks to classify, and a prediction table in which those with a peak await an answer, in that order."""
    pieces, tables = [], []
    for number, beats in _by_record(folds.table[folds.splits[fold][1]]):
        table, rows = prediction_table(beats, fold, prepared[number].alignment)
        pieces += _piece(folds, number, prepared, rows[rows >= 0])
        tables.append(table)
    return pieces, np.concatenate(tables)


def prediction_table(beats: Array, fold: int, alignment: Alignment) -> tuple[Array, Array]:
    """One record's test beats and extra detections in time order, unanswered, and each one's peak number or −1."""
    extra = alignment.extra[np.isin(alignment.owner, beats["beat"])]
    rows = np.concatenate([alignment.rows[beats["beat"]], extra])
    table = np.zeros(len(rows), PREDICTION)
    table["record"], table["fold"], table["predicted"] = beats["record"][0], fold, metrics.MISSED
    table["sample"] = np.concatenate([beats["sample"], alignment.peaks[extra]])
    table["truth"] = np.concatenate([beats["label"], np.full(len(extra), metrics.EXTRA)])
    table["peak"] = np.append(alignment.peaks, -1)[rows]
    order = np.lexsort((rows, np.where(rows >= 0, table["peak"], table["sample"])))
    return table[order], rows[order]


def _piece(folds: Folds, number: int, prepared: Mapping[int, RecordFeatures], rows: Array) -> list[RecordRows]:
    member = folds.records[number]
    return [RecordRows(member.name, member.patient, prepared[number].features, rows)] if len(rows) else []
