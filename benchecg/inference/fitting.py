"""Fits a recipe through the run's own planner, cache and pipeline, and measures the model that comes of it."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

import numpy as np

from benchecg.contract.types import Array
from benchecg.execution import fold
from benchecg.execution.execute import execute
from benchecg.execution.features import Records
from benchecg.execution.record_rows import RecordRows, gather
from benchecg.inference.packing import FittedCell
from benchecg.messages.errors import InputError, describe
from benchecg.messages.progress import track
from benchecg.model.fitted import FittedPipeline
from benchecg.model.pipeline import Pipeline
from benchecg.model_files.description import ClassMeasurement, Measurement
from benchecg.model_files.trained_model import TrainedModel
from benchecg.planning.cell import Cell
from benchecg.planning.grid import Grid
from benchecg.planning.planner import Planner
from benchecg.protocol.catalog import Protocol
from benchecg.protocol.folds import Folds
from benchecg.protocol.spec import Spec
from benchecg.results.schema import Result, by_patient
from benchecg.workers.pool import open_pool
from benchecg.workers.settings import Settings
from benchecg.workers.worker import Failure

ROWS_IN_A_CLASS_MEAN = 200


def all_beats(data: Sequence[str], **keys: Any) -> Protocol:
    """A protocol whose one fold tests every beat of `data`. `keys` are further keys of a protocol file."""
    return Protocol("all-beats", Spec(split="random", train_size=0.5, test_on_train=True, records=tuple(data), **keys))


def fit(cell: Cell, settings: Settings, *, on_all_beats: bool) -> FittedCell:
    """Features come from the workers and the cache. The fit is made here, since its outcome is to stay here."""
    for choice in cell.choices:
        if choice.plugin.missing:
            raise InputError(choice.plugin.missing)
    with open_pool(settings, cell.benchmark.planner.registry.sources) as pool:
        work = Records(pool)
        folds = _training_side(work.folds(cell.benchmark), on_all_beats=on_all_beats)
        records = work.prepare([cell], {cell.benchmark: folds})[cell]
        if isinstance(records, Failure):
            raise InputError(records.message)
        scheme = folds.protocol.spec.scheme
        blocks = fold.blocks(cell, records)
        pipeline = Pipeline(blocks, cell.resampler, cell.classifier, scheme.labels, cell.seed, pool.cores)
        train, truth = fold.training_rows(folds, 0, records)
        if not train:
            raise InputError(f"detector {cell.detector} found none of the training beats")
        ranked = [scheme.labels.index(label) for label in scheme.ranked]
        task = fold.FoldTask(pipeline, ranked, train, truth, test=[])
        (fitted,) = track(_fitted(task, debug=settings.debug), "Fitting", total=1)
        return FittedCell(cell, folds, records, fitted, truth, _class_means(train, truth))


def measure(model: TrainedModel, data: str, point: Grid, planner: Planner, settings: Settings) -> Measurement:
    """Score the model on every beat of `data`, with the dataset and detector of `point`."""
    description = model.description
    protocol = all_beats([data], classes=description.classes, ranked=tuple(description.ranked))
    cell = planner.cell(Grid(model=model, protocol=protocol, dataset=point.dataset, detector=point.detector))
    with tempfile.TemporaryDirectory() as scratch:
        (result,) = execute([cell], planner.registry, replace(settings, results=scratch))
    if result["status"] != "ok":
        raise InputError(f"cannot measure the model on {data}: {result['error']}")
    return _measurement(result, data_name(cell))


def data_name(cell: Cell, *, on_all_beats: bool = True) -> str:
    """The data that a cell trains on, in words that hold no path."""
    benchmark = cell.benchmark
    spec = benchmark.protocol.spec
    if not on_all_beats:
        return f"{benchmark.dataset} (training side of {benchmark.protocol})"
    home = benchmark.dataset
    names = []
    for name in spec.records:
        if name == "all":
            names.append(str(home))
        elif name in home.groups or name in home.sources:
            names.append(f"{name} of {home}" if home.choice.given else f"{home}/{name}")
        else:
            names.append(name)
    return ", ".join(names) + (f" (records {', '.join(spec.only)})" if spec.only else "")


def _training_side(folds: Folds, *, on_all_beats: bool) -> Folds:
    """Folds that hold the training beats and no others, so that no other record is processed."""
    if len(folds.splits) > 1:
        raise InputError(
            f"protocol {folds.protocol} has {len(folds.splits)} folds, and so no one training side; "
            "leave it out to train on all the data, or name the data with --train"
        )
    table = folds.table if on_all_beats else folds.table[folds.splits[0][0]]
    return replace(folds, table=table, splits=[(np.arange(len(table)), np.arange(0))])


def _fitted(task: fold.FoldTask, *, debug: bool) -> Iterator[FittedPipeline]:
    """A generator, so that the fit happens while its progress is shown."""
    from threadpoolctl import threadpool_limits

    try:
        with threadpool_limits(1), redirect_stdout(sys.stderr):  # as in a worker
            fitted = task.fit()
    except Exception as error:
        if debug:
            raise
        raise InputError(f"classifier {task.pipeline.classifier}: {describe(error)}") from error
    yield fitted


def _class_means(train: Sequence[RecordRows], truth: Array) -> Array:
    rows = gather(train)
    means = []
    for label in np.unique(truth):
        of_class = np.flatnonzero(truth == label)
        chosen = np.zeros(len(truth), dtype=bool)
        chosen[of_class[:: max(len(of_class) // ROWS_IN_A_CLASS_MEAN, 1)]] = True
        means.append(np.asarray(rows[chosen].values).mean(axis=0))
    return np.array(means)


def _measurement(result: Result, data: str) -> Measurement:
    return Measurement(
        data=data,
        detector=result["detector"],
        patients=len(by_patient(result)),
        patients_seen=len(result["shared_patients"]),
        synthetic=result["synthetic"],
        score=result["metrics"]["score"],
        per_class={
            label: ClassMeasurement(beats=each["beats"], sensitivity=each["sensitivity"], precision=each["precision"])
            for label, each in result["per_class"].items()
        },
    )
