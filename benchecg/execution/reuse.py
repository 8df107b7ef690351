"""Which stored results are still current, and the digests that let a later run tell.

Built-in code is identified by the cell's key. An outside extractor or detector is judged by its output. An outside
classifier, step or sampler may read anything, and only fitting it again shows what it gives.
"""

from collections.abc import Mapping

from benchecg.caching.digests import digest
from benchecg.execution.features import RecordFeatures
from benchecg.model import steps
from benchecg.planning.cell import Cell
from benchecg.results.schema import Result
from benchecg.selection.plugins import Choice


def is_built_in(cell: Cell) -> bool:
    return _all_built_in(cell.choices) and _has_no_outside_metric(cell)


def has_built_in_features(cell: Cell) -> bool:
    return _all_built_in(cell.per_record_choices)


def fits_only_built_ins(cell: Cell, records: Mapping[int, RecordFeatures]) -> bool:
    """Whether the result follows from the features by built-in code alone."""
    own_steps = {entry.meta["steps"] for record in records.values() for entry in record.features}
    default_steps = [step for text in own_steps for step in steps.resolve(text)] if cell.reduce is None else []
    return _all_built_in([*cell.fitted_choices, *default_steps]) and _has_no_outside_metric(cell)


def has_same_features(stored: Result, records: Mapping[int, RecordFeatures]) -> bool:
    return bool(stored["digests"].get("features") == features_digest(records))


def features_digest(records: Mapping[int, RecordFeatures]) -> str:
    """Of the peaks, the rows, and what the extractors said about them."""
    parts: list[object] = []
    for record in records.values():
        parts.append(record.alignment.peaks)
        for entry in record.features:
            parts += [entry.digest, *(entry.meta[key] for key in ("shape", "leads", "steps", "offline"))]
    return digest(*parts)


def method_digest(cell: Cell, records: Mapping[int, RecordFeatures]) -> str:
    """Equal for the seeds of one version of a method, whatever the versions of the harness and the libraries."""
    code = [(choice.plugin.digest, choice.file_digests) for choice in cell.choices]
    per_record = cell.per_record_choices
    is_shown_by_output = not _all_built_in(per_record) and not any(choice.is_seeded for choice in per_record)
    return digest(code, features_digest(records) if is_shown_by_output else None)


def _all_built_in(choices: list[Choice]) -> bool:
    return all(choice.plugin.built_in for choice in choices)


def _has_no_outside_metric(cell: Cell) -> bool:
    return all(metric.built_in for metric in cell.benchmark.planner.registry["metric"].values())
