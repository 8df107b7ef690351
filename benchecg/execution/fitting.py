"""Hands one fold of a cell to the pool."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from benchecg.contract.types import Array
from benchecg.execution import fold, trained
from benchecg.execution.features import RecordFeatures
from benchecg.execution.record_rows import RecordRows
from benchecg.messages.errors import InputError
from benchecg.model import memory
from benchecg.model.pipeline import FoldPrediction, Pipeline
from benchecg.planning.cell import Cell
from benchecg.protocol.folds import Folds
from benchecg.workers.pool import Pool
from benchecg.workers.worker import Failure

_BUDGET = memory.Budget()


@dataclass(eq=False)
class CellInProgress:
    """A cell whose features are ready. `predictions` holds each finished fold's table and prediction."""

    cell: Cell
    folds: Folds
    records: Mapping[int, RecordFeatures]
    failure: Failure | None = None
    predictions: dict[int, tuple[Array, FoldPrediction]] = field(default_factory=dict)


def run_fold(pool: Pool, work: CellInProgress, number: int, threads: int) -> tuple[Array, FoldPrediction] | Failure:
    cell, scheme = work.cell, work.folds.protocol.spec.scheme
    if work.failure:
        return work.failure
    if cell.trained:
        return trained.run_fold(pool, cell.trained, work.folds, number, work.records)
    try:
        blocks = fold.blocks(cell, work.records)
    except InputError as error:
        return Failure(str(error))
    pipeline = Pipeline(blocks, cell.resampler, cell.classifier, scheme.labels, cell.seed, threads)
    train, truth = fold.training_rows(work.folds, number, work.records)
    test, table = fold.testing_rows(work.folds, number, work.records)
    if not train or not test:  # the detector found none of these beats: all are missed
        table = table[table["truth"] >= 0]
        table["peak"] = -1
        return table, FoldPrediction(np.zeros(0), None, {"fit": 0.0, "predict": 0.0})
    ranked = [scheme.labels.index(label) for label in scheme.ranked]
    with _BUDGET.reserve(*_memory_needs(pool, work, train)):
        prediction = pool.run(fold.FoldTask(pipeline, ranked, train, truth, test))
    if isinstance(prediction, Failure):
        work.failure = Failure(f"classifier {cell.classifier}: {prediction.message}")
        return work.failure
    table["predicted"][table["peak"] >= 0] = prediction.predicted
    return table, prediction


def _memory_needs(pool: Pool, work: CellInProgress, train: Sequence[RecordRows]) -> tuple[int, int]:
    """The bytes that a fold will hold on this machine, and those of all the cell's features."""
    row_bytes = train[0].nbytes // len(train[0].rows)
    all_rows = sum(len(record.alignment.peaks) for record in work.records.values())
    is_cluster = pool.slots > pool.cores
    held_rows = 0 if is_cluster else sum(len(record.rows) for record in train)
    return held_rows * row_bytes, all_rows * row_bytes
