"""Runs cells: skips what is finished, extracts, fits fold by fold, and stores each cell as it completes."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from benchecg.core import cache
from benchecg.core.contract import Array
from benchecg.core.errors import InputError, describe
from benchecg.core.files import require_writable
from benchecg.core.fingerprint import library_versions
from benchecg.core.progress import say
from benchecg.engine import fold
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
        for (running, number), outcome in pool.map(
            lambda task: _run_fold(pool, *task, threads), tasks, "Fitting folds"
        ):
            if not isinstance(outcome, Failure):
                running.answers[number] = outcome
                if len(running.answers) == len(running.folds.splits):
                    done[running.cell] = store.save(paths[running.cell], *_result(running, registry))
                    running.answers.clear()
            elif running.cell not in done:
                fail(running.cell, outcome)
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


def _result(running: _Running, registry: Registry) -> tuple[Result, store.Predictions]:
    cell, folds = running.cell, running.folds
    tables, answers = zip(*(running.answers[number] for number in sorted(running.answers)), strict=True)
    rows, scores = np.concatenate(tables), None
    if all(answer.scores is not None for answer in answers):
        scores = np.zeros((len(rows), len(folds.protocol.spec.scheme.labels)))
        scores[rows["peak"] >= 0] = np.concatenate([answer.scores for answer in answers])
    entries = [entry.meta for record in running.prepared.values() for entry in record.features]
    timings = {
        "detect": sum(record.detection_seconds for record in running.prepared.values()),
        "extract": sum(entry["seconds"] for entry in entries),
        **{stage: sum(answer.seconds[stage] for answer in answers) for stage in ("fit", "predict")},
    }
    options = {
        "dataset": cell.arena.dataset.choice.resolved,
        "protocol": folds.protocol.spec.settings,
        "features": [choice.resolved for choice in cell.features],
        "steps": ["+".join(map(str, block.steps)) or "none" for block in fold.blocks(cell, running.prepared)],
        "classifier": cell.classifier.resolved,
        "detector": cell.detector.resolved if cell.detector else {},
        "resample": cell.resampler.resolved if cell.resampler else {},
    }
    result: Result = cell.head | {"external": False, "offline": any(entry["offline"] for entry in entries)}
    result |= schema.scored(folds, rows, scores)
    for stored, answer in zip(result["folds"], answers, strict=True):
        stored.update({"chosen": _storable(answer.chosen)} if answer.chosen else {})
    result["metrics"] = result["metrics"] | _plugin_metrics(registry, result)
    result |= provenance(folds, _storable(options), cell.code, cell.key)
    result["timings"] = {stage: round(seconds, 2) for stage, seconds in timings.items()}
    for module in (name for choice in cell.choices for name in getattr(choice.plugin.function, "benchecg_needs", ())):
        result["versions"][module] = _version(module)
    return result, predictions(folds, rows)


def provenance(folds: Folds, options: dict[str, Any], code: str, run: str) -> Result:
    return {
        "options": options,
        "digests": {"data": folds.data_digest, "folds": folds.digest, "code": code, "run": run},
        "versions": {
            "benchecg": metadata.version("benchecg"),
            "python": platform.python_version(),
            **library_versions(),
        },
        "timings": {},
    }


def predictions(folds: Folds, rows: Array) -> store.Predictions:
    return store.Predictions(rows, np.array([m.name for m in folds.members]), np.array([b.fs for b in folds.beats]))


def _version(module: str) -> str | None:
    found = (d.version for d in metadata.distributions() if d.name.lower() in (module, f"{module}-cpu"))
    return next(found, None)


def _storable(value: Any) -> Any:
    """Option values as plain JSON, with no local path or memory address."""
    if isinstance(value, Mapping):
        return {str(key): _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if isinstance(value, str | Path):
        return schema.without_paths(str(value))
    return value if isinstance(value, int | float | None) else getattr(value, "__name__", type(value).__name__)


def _plugin_metrics(registry: Registry, result: Result) -> dict[str, float | None]:
    found: dict[str, float | None] = {}
    for name, plugin in registry["metric"].items():
        try:
            if name in result["metrics"]:
                raise InputError("a built-in metric has this name")
            value = float(plugin.function(np.array(result["confusion"]), list(result["labels"])))
            found[name] = value if np.isfinite(value) else None
        except Exception as error:
            say(f"warning: metric {name} of {plugin.origin} is left out: {describe(error)}")
    return found
