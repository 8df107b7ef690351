"""Runs cells: skips what is finished, extracts, fits fold by fold, and stores each cell as it completes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchecg.core import cache
from benchecg.core.contract import Array
from benchecg.core.errors import InputError
from benchecg.core.files import require_writable
from benchecg.core.progress import say
from benchecg.engine import fold, outcome
from benchecg.engine.plan import Cell
from benchecg.engine.pool import Pool, open_pool
from benchecg.engine.records import Prepared, Records
from benchecg.engine.registry import Registry
from benchecg.engine.settings import Settings
from benchecg.engine.worker import Failure
from benchecg.model.pipeline import Answer, Pipeline
from benchecg.protocol.folds import Folds
from benchecg.results import schema, store
from benchecg.results.entries import cell_name
from benchecg.results.schema import Result


@dataclass(eq=False)
class _Running:
    cell: Cell
    folds: Folds
    prepared: Mapping[int, Prepared]
    failure: Failure | None = None
    answers: dict[int, tuple[Array, Answer]] = field(default_factory=dict)


def execute(
    cells: Sequence[Cell], registry: Registry, settings: Settings, *, refuse_if_all_lacking: bool = True
) -> list[Result]:
    """One result per cell, in order. A cell that fails yields a result that says why."""
    lacking = {cell: why for cell in cells for choice in cell.choices if (why := choice.plugin.missing)}
    if refuse_if_all_lacking and cells and len(lacking) == len(cells):
        raise InputError(lacking[cells[0]])
    paths = {cell: Path(settings.results) / cell.arena.file_name(cell.head) for cell in cells}
    done = {cell: result for cell in cells if (result := store.finished(paths[cell], cell.key)) and not settings.force}
    if done:
        say(f"{len(done)} of {len(cells)} cells are already finished in {settings.results}")
    if len(done) == len(cells):
        return [done[cell] for cell in cells]
    require_writable(Path(settings.results))
    require_writable(cache.root() / "arrays")

    def fail(cell: Cell, failure: Failure) -> None:
        say(f"FAILED {cell_name(cell.head)}: {failure.message}")
        done[cell] = store.save(
            paths[cell], cell.head | {"status": "failed", "error": schema.without_paths(failure.message)}
        )

    for cell, why in lacking.items():
        if cell not in done:
            fail(cell, Failure(why))
    pending = [cell for cell in cells if cell not in done]
    with open_pool(settings, registry.sources) as pool:
        records = Records(pool)
        folds = {arena: records.folds(arena) for arena in dict.fromkeys(cell.arena for cell in pending)}
        tasks: list[tuple[_Running, int]] = []
        for cell, prepared in records.prepare(pending, folds).items():
            if isinstance(prepared, Failure):
                fail(cell, prepared)
            else:
                running = _Running(cell, folds[cell.arena], prepared)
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


def _run_fold(pool: Pool, running: _Running, number: int, threads: int) -> tuple[Array, Answer] | Failure:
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
        return table, Answer(np.zeros(0), None, {"fit": 0.0, "predict": 0.0})
    ranked = [scheme.labels.index(label) for label in scheme.ranked]
    answer = pool.run(fold.FoldTask(pipeline, ranked, train, truth, test))
    if isinstance(answer, Failure):
        running.failure = Failure(f"classifier {cell.classifier}: {answer.message}")
        return running.failure
    table["predicted"][table["peak"] >= 0] = answer.predicted
    return table, answer
