"""Runs cells: skips what is finished, extracts, fits fold by fold, and stores each cell as it completes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchecg.caching import cache
from benchecg.contract.types import Array
from benchecg.execution import fold, outcome
from benchecg.execution.features import RecordFeatures, Records
from benchecg.files.writing import require_writable
from benchecg.messages.errors import InputError
from benchecg.messages.progress import say
from benchecg.model.pipeline import FoldPrediction, Pipeline
from benchecg.planning.cell import Cell
from benchecg.planning.registry import Registry
from benchecg.protocol.folds import Folds
from benchecg.results import schema, store
from benchecg.results.entries import cell_name
from benchecg.results.schema import Result
from benchecg.workers.pool import Pool, open_pool
from benchecg.workers.settings import Settings
from benchecg.workers.worker import Failure


@dataclass(eq=False)
class _Running:
    cell: Cell
    folds: Folds
    prepared: Mapping[int, RecordFeatures]
    failure: Failure | None = None
    answers: dict[int, tuple[Array, FoldPrediction]] = field(default_factory=dict)


def execute(
    cells: Sequence[Cell], registry: Registry, settings: Settings, *, refuse_if_all_lacking: bool = True
) -> list[Result]:
    """One result per cell, in order. A cell that fails yields a result that says why."""
    lacking = {cell: why for cell in cells for choice in cell.choices if (why := choice.plugin.missing)}
    if refuse_if_all_lacking and cells and len(lacking) == len(cells):
        raise InputError(lacking[cells[0]])
    paths = {cell: Path(settings.results) / cell.benchmark.file_name(cell.identity) for cell in cells}
    done = {cell: result for cell in cells if (result := store.finished(paths[cell], cell.key)) and not settings.force}
    if done:
        say(f"{len(done)} of {len(cells)} cells are already finished in {settings.results}")
    if len(done) == len(cells):
        return [done[cell] for cell in cells]
    require_writable(Path(settings.results))
    require_writable(cache.root() / "arrays")

    def fail(cell: Cell, failure: Failure) -> None:
        say(f"FAILED {cell_name(cell.identity)}: {failure.message}")
        done[cell] = store.save(
            paths[cell], cell.identity | {"status": "failed", "error": schema.without_paths(failure.message)}
        )

    for cell, why in lacking.items():
        if cell not in done:
            fail(cell, Failure(why))
    pending = [cell for cell in cells if cell not in done]
    with open_pool(settings, registry.sources) as pool:
        records = Records(pool)
        folds = {benchmark: records.folds(benchmark) for benchmark in dict.fromkeys(cell.benchmark for cell in pending)}
        tasks: list[tuple[_Running, int]] = []
        for cell, prepared in records.prepare(pending, folds).items():
            if isinstance(prepared, Failure):
                fail(cell, prepared)
            else:
                running = _Running(cell, folds[cell.benchmark], prepared)
                tasks += [(running, number) for number in range(len(running.folds.splits))]

        threads = max(pool.cores // max(len(tasks), 1), 1)
        for (running, number), reply in pool.map(lambda task: _run_fold(pool, *task, threads), tasks, "Fitting folds"):
            if not isinstance(reply, Failure):
                running.answers[number] = reply
                if len(running.answers) == len(running.folds.splits):
                    assembled = outcome.assemble(running.cell, running.folds, running.prepared, running.answers)
                    done[running.cell] = store.save(paths[running.cell], *assembled)
                    running.answers.clear()
            elif running.cell not in done:
                fail(running.cell, reply)
    return [done[cell] for cell in cells]


def _run_fold(pool: Pool, running: _Running, number: int, threads: int) -> tuple[Array, FoldPrediction] | Failure:
    cell, scheme = running.cell, running.folds.protocol.spec.scheme
    if running.failure:
        return running.failure
    try:
        pipeline = Pipeline(
            fold.blocks(cell, running.prepared), cell.resampler, cell.classifier, scheme.labels, cell.seed, threads
        )
    except InputError as error:
        return Failure(str(error))
    train, truth = fold.training_rows(running.folds, number, running.prepared)
    test, table = fold.testing_rows(running.folds, number, running.prepared)
    if not train or not test:  # the detector found none of these beats: all are missed
        table = table[table["truth"] >= 0]
        table["peak"] = -1
        return table, FoldPrediction(np.zeros(0), None, {"fit": 0.0, "predict": 0.0})
    ranked = [scheme.labels.index(label) for label in scheme.ranked]
    answer = pool.run(fold.FoldTask(pipeline, ranked, train, truth, test))
    if isinstance(answer, Failure):
        running.failure = Failure(f"classifier {cell.classifier}: {answer.message}")
        return running.failure
    table["predicted"][table["peak"] >= 0] = answer.predicted
    return table, answer
