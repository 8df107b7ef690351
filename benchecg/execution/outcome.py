"""A finished cell as a result, with its options, timings and provenance."""

import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from benchecg.caching.packages import library_versions
from benchecg.contract.types import Array
from benchecg.execution import disclosures, fold
from benchecg.execution.features import RecordFeatures
from benchecg.messages.errors import InputError, describe
from benchecg.messages.progress import say
from benchecg.model.pipeline import FoldPrediction
from benchecg.planning.cell import Cell
from benchecg.planning.registry import Registry
from benchecg.protocol.folds import Folds
from benchecg.results import paths, store, summary
from benchecg.results.schema import Provenance, Result, Scored
from benchecg.selection.plugins import Choice


def assemble(
    cell: Cell,
    folds: Folds,
    features: Mapping[int, RecordFeatures],
    by_fold: Mapping[int, tuple[Array, FoldPrediction]],
) -> tuple[Result, store.Predictions]:
    """`features` goes by record number; `by_fold` holds each fold's prediction table and the classifier's output."""
    rows = np.concatenate([by_fold[number][0] for number in sorted(by_fold)])
    outputs = [by_fold[number][1] for number in sorted(by_fold)]
    scores = _class_scores(rows, outputs)
    scored = summary.scored(folds, rows, scores)
    for counts, output in zip(scored["folds"], outputs, strict=True):
        if output.chosen:
            counts["chosen"] = _storable(output.chosen)
    scored["metrics"] |= _plugin_metrics(cell.benchmark.planner.registry, scored)

    extractions = [entry.meta for record in features.values() for entry in record.features]
    result: Result = {
        **cell.identity,
        "status": "ok",
        "external": False,
        "offline": any(extraction["offline"] for extraction in extractions),
        "tuned_on": disclosures.tuned_on(cell, [folds.records[number] for number in np.unique(rows["record"])]),
        "needs": disclosures.needs(cell),
        **scored,
        "signals": disclosures.signals(folds, features),
        **provenance(folds, _options(cell, features), cell.code, cell.key),
    }
    timings = {
        "detect": sum(record.detection_seconds for record in features.values()),
        "extract": sum(extraction["seconds"] for extraction in extractions),
        "fit": sum(output.seconds["fit"] for output in outputs),
        "predict": sum(output.seconds["predict"] for output in outputs),
    }
    result["timings"] = {stage: round(seconds, 2) for stage, seconds in timings.items()}
    for choice in cell.choices:
        for module in getattr(choice.plugin.function, "benchecg_needs", ()):
            result["versions"][module] = _version(module)
    return result, predictions(folds, rows, scores)


def provenance(folds: Folds, options: dict[str, Any], code: str, run: str) -> Provenance:
    return {
        "options": _storable(options),
        "digests": {"data": folds.data_digest, "folds": folds.digest, "code": code, "run": run},
        "versions": {
            "benchecg": metadata.version("benchecg"),
            "python": platform.python_version(),
            **library_versions(),
        },
        "timings": {},
    }


def predictions(folds: Folds, rows: Array, scores: Array | None = None) -> store.Predictions:
    return store.Predictions(
        rows=rows,
        records=np.array([record.name for record in folds.records]),
        fs=np.array([beats.fs for beats in folds.beats]),
        scores=scores,
        rhythms=summary.rhythms(folds, rows),
    )


def _class_scores(rows: Array, outputs: list[FoldPrediction]) -> Array | None:
    """A row of scores for each of `rows`, zeros for a missed beat; None unless every fold gave scores."""
    given = [output.scores for output in outputs if output.scores is not None]
    if len(given) < len(outputs):
        return None
    scores = np.zeros((len(rows), given[0].shape[1]))
    scores[rows["peak"] >= 0] = np.concatenate(given)
    return scores


def _options(cell: Cell, features: Mapping[int, RecordFeatures]) -> dict[str, Any]:
    blocks = fold.blocks(cell, features)
    options = {
        "dataset": cell.benchmark.dataset.choice.resolved,
        "protocol": cell.benchmark.protocol.spec.settings,
        "features": [_parameters(choice) for choice in cell.features],
        "steps": ["+".join(map(str, block.steps)) or "none" for block in blocks],
        "classifier": _parameters(cell.classifier),
        "detector": _parameters(cell.detector) if cell.detector else {},
        "resample": _parameters(cell.resampler) if cell.resampler else {},
    }
    step_objects = [step for step in cell.reduce or () if hasattr(step.plugin.function, "benchecg_parameters")]
    if step_objects:
        options["step_parameters"] = [_parameters(step) for step in step_objects]
    return options


def _parameters(choice: Choice) -> dict[str, Any]:
    """A plugin's options, or the parameters of an estimator that was handed over as an object."""
    return {**getattr(choice.plugin.function, "benchecg_parameters", {}), **choice.resolved}


def _version(module: str) -> str | None:
    for distribution in (module, f"{module}-cpu"):
        try:
            return metadata.version(distribution)
        except metadata.PackageNotFoundError:
            continue
    return None


def _storable(value: Any) -> Any:
    """Option values as plain JSON, with no local path or memory address."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        return {paths.value_without_paths(str(key)): _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if isinstance(value, str | Path):
        return paths.without_paths(paths.value_without_paths(str(value)))
    if isinstance(value, int | float | None):
        return value
    return getattr(value, "__name__", type(value).__name__)


def _plugin_metrics(registry: Registry, scored: Scored) -> dict[str, float | None]:
    found: dict[str, float | None] = {}
    for name, plugin in registry["metric"].items():
        try:
            if name in scored["metrics"]:
                raise InputError("a built-in metric has this name")
            value = float(plugin.function(np.array(scored["confusion"]), list(scored["labels"])))
            found[name] = value if np.isfinite(value) else None
        except Exception as error:
            say(f"warning: metric {name} of {plugin.origin} is left out: {describe(error)}")
    return found
