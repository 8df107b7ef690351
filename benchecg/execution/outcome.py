"""A finished cell as a result, with its options, timings and provenance."""

import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from benchecg.caching.fingerprint import library_versions
from benchecg.contract.types import Array
from benchecg.execution import fold
from benchecg.execution.features import RecordFeatures
from benchecg.messages.errors import InputError, describe
from benchecg.messages.progress import say
from benchecg.model.pipeline import FoldPrediction
from benchecg.planning.cell import Cell
from benchecg.planning.registry import Registry
from benchecg.protocol.folds import Folds
from benchecg.results import schema, store
from benchecg.results.schema import Result


def assemble(
    cell: Cell,
    folds: Folds,
    prepared: Mapping[int, RecordFeatures],
    answered: Mapping[int, tuple[Array, FoldPrediction]],
) -> tuple[Result, store.Predictions]:
    """`answered` holds each fold's prediction table and answer, by its number."""
    tables, answers = zip(*(answered[number] for number in sorted(answered)), strict=True)
    rows, scores = np.concatenate(tables), None
    if all(answer.scores is not None for answer in answers):
        scores = np.zeros((len(rows), len(folds.protocol.spec.scheme.labels)))
        scores[rows["peak"] >= 0] = np.concatenate([answer.scores for answer in answers])
    entries = [entry.meta for record in prepared.values() for entry in record.features]
    timings = {
        "detect": sum(record.detection_seconds for record in prepared.values()),
        "extract": sum(entry["seconds"] for entry in entries),
        **{stage: sum(answer.seconds[stage] for answer in answers) for stage in ("fit", "predict")},
    }
    options = {
        "dataset": cell.benchmark.dataset.choice.resolved,
        "protocol": folds.protocol.spec.settings,
        "features": [choice.resolved for choice in cell.features],
        "steps": ["+".join(map(str, block.steps)) or "none" for block in fold.blocks(cell, prepared)],
        "classifier": cell.classifier.resolved,
        "detector": cell.detector.resolved if cell.detector else {},
        "resample": cell.resampler.resolved if cell.resampler else {},
    }
    result: Result = cell.identity | {"external": False, "offline": any(entry["offline"] for entry in entries)}
    result |= schema.scored(folds, rows, scores)
    for stored, answer in zip(result["folds"], answers, strict=True):
        stored.update({"chosen": _storable(answer.chosen)} if answer.chosen else {})
    result["metrics"] = result["metrics"] | _plugin_metrics(cell.benchmark.planner.registry, result)
    result |= provenance(folds, _storable(options), cell.code, cell.key)
    result["timings"] = {stage: round(seconds, 2) for stage, seconds in timings.items()}
    for module in (name for choice in cell.choices for name in getattr(choice.plugin.function, "benchecg_needs", ())):
        result["versions"][module] = _version(module)
    return result, predictions(folds, rows, scores)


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


def predictions(folds: Folds, rows: Array, scores: Array | None = None) -> store.Predictions:
    names = np.array([member.name for member in folds.records])
    rates = np.array([beats.fs for beats in folds.beats])
    return store.Predictions(rows, names, rates, scores)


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
