"""The per-fold half of a run: which feature rows a fold trains and tests on, and the task that fits and predicts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchecg.contract.types import Array, Part
from benchecg.execution.features import RecordFeatures
from benchecg.execution.record_rows import RecordRows, gather
from benchecg.messages.errors import InputError
from benchecg.model import memory, steps
from benchecg.model.pipeline import FittedPipeline, FoldPrediction, Pipeline
from benchecg.planning.cell import Cell
from benchecg.protocol.folds import Folds
from benchecg.records.loader import rescale
from benchecg.results.schema import PREDICTION
from benchecg.scoring import metrics
from benchecg.scoring.matching import Alignment


@dataclass(frozen=True)
class FoldTask:
    """Holds the training labels and no others. `ranked` are the numbers of the classes that the score is over."""

    pipeline: Pipeline
    ranked: Sequence[int]
    train: Sequence[RecordRows]
    truth: Array
    test: Sequence[RecordRows]

    def detached(self) -> "FoldTask":
        size = sum(rows.nbytes for rows in (*self.train, *self.test))
        memory.require(size, "features that are sent to another machine")
        train = [rows.in_memory() for rows in self.train]
        return replace(self, train=train, test=[rows.in_memory() for rows in self.test])

    def fit(self) -> FittedPipeline:
        def score(truth: Array, predicted: Array) -> float:
            confusion = metrics.count(truth, predicted, len(self.pipeline.labels))
            return float(metrics.score(confusion, self.ranked))

        return self.pipeline.fit(gather(self.train), self.truth, score)

    def __call__(self) -> FoldPrediction:
        return self.fit().predict(gather(self.test))


def layout(cell: Cell, prepared: Mapping[int, RecordFeatures]) -> list[Part]:
    """Each extractor's columns, before any fitted step."""
    parts: list[Part] = []
    for index, extractor in enumerate(cell.features):
        facts = [record.features[index].meta for record in prepared.values() if record.features]
        if not facts:
            raise InputError(f"detector {cell.detector} found no beats")
        shapes = sorted({tuple(fact.get("shape") or [fact["width"]]) for fact in facts})
        if len(shapes) > 1:
            smallest, largest = (" × ".join(map(str, shape)) for shape in (shapes[0], shapes[-1]))
            message = f"extractor {extractor} gave {smallest} columns for one record and {largest} for another"
            if len({fact["fs"] for fact in facts}) > 1:
                message += "; the records' rates differ, so add :fs=360 or the like to the protocol"
            raise InputError(message)
        first = facts[0]
        start = parts[-1].stop if parts else 0
        stop = start + first["width"]
        shape = tuple(first.get("shape") or ())
        parts.append(Part(extractor.plugin.name, start, stop, leads=first["leads"], fs=first["fs"], shape=shape))
    return parts


def blocks(cell: Cell, prepared: Mapping[int, RecordFeatures]) -> list[steps.Block]:
    """The cell's columns with their steps: each extractor's own, or those of `--reduce` over all columns."""
    parts = layout(cell, prepared)
    if cell.reduce is None:
        entries = next(record.features for record in prepared.values() if record.features)
        own_steps = [steps.resolve(entry.meta["steps"]) for entry in entries]
        return [steps.Block(part, found) for part, found in zip(parts, own_steps, strict=True)]
    if not cell.reduce or len(parts) == 1:
        return [steps.Block(part, cell.reduce) for part in parts]
    whole = Part(cell.selectors["features"], 0, parts[-1].stop, leads=0, fs=parts[-1].fs)
    return [steps.Block(whole, cell.reduce, joined=tuple(parts))]


def by_record(table: Array) -> Iterator[tuple[int, Array]]:
    """Each record's number, and its rows of a table that is sorted by record."""
    numbers, starts = np.unique(table["record"], return_index=True)
    return zip(numbers.tolist(), np.split(table, starts[1:]), strict=True)


def training_rows(folds: Folds, fold: int, prepared: Mapping[int, RecordFeatures]) -> tuple[list[RecordRows], Array]:
    """The training beats that were detected, and their labels."""
    found = []
    labels = [np.zeros(0, dtype=np.int16)]
    for number, beats in by_record(folds.table[folds.splits[fold][0]]):
        rows = prepared[number].alignment.rows[beats["beat"]]
        found += record_rows(folds, number, prepared, rows[rows >= 0])
        labels.append(beats["label"][rows >= 0])
    return found, np.concatenate(labels)


def testing_rows(folds: Folds, fold: int, prepared: Mapping[int, RecordFeatures]) -> tuple[list[RecordRows], Array]:
    """The peaks to classify, and a prediction table whose rows that have a peak are those peaks, in that order."""
    found, tables = [], []
    for number, beats in by_record(folds.table[folds.splits[fold][1]]):
        table, rows = prediction_table(beats, fold, prepared[number].alignment)
        found += record_rows(folds, number, prepared, rows[rows >= 0])
        tables.append(table)
    return found, np.concatenate(tables)


def prediction_table(beats: Array, fold: int, alignment: Alignment) -> tuple[Array, Array]:
    """One record's test beats and extra detections in time order, unclassified, and each one's peak number or −1."""
    extra = alignment.extra[np.isin(alignment.owner, beats["beat"])]
    rows = np.concatenate([alignment.rows[beats["beat"]], extra])
    table = np.zeros(len(rows), PREDICTION)
    table["record"] = beats["record"][0]
    table["fold"] = fold
    table["predicted"] = metrics.MISSED
    table["sample"] = np.concatenate([beats["sample"], alignment.peaks[extra]])
    table["truth"] = np.concatenate([beats["label"], np.full(len(extra), metrics.EXTRA)])
    table["peak"] = np.append(alignment.peaks, -1)[rows]
    times = np.where(rows >= 0, table["peak"], table["sample"])
    order = np.lexsort((rows, times))
    return table[order], rows[order]


def record_rows(folds: Folds, number: int, prepared: Mapping[int, RecordFeatures], rows: Array) -> list[RecordRows]:
    """The feature rows of these peaks of one record, as a list that is empty if there are none."""
    if not len(rows):
        return []
    record, features = folds.records[number], prepared[number].features
    peaks = prepared[number].alignment.peaks[rows]
    samples = rescale(peaks, folds.beats[number].fs, features[0].meta["fs"])
    return [RecordRows(record.name, record.patient, features, rows, samples)]
