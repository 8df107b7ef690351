"""A fitted cell as a model file's entries: its description, its state and its probe."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchecg.caching.digests import digest
from benchecg.caching.packages import library_versions
from benchecg.contract.types import Array
from benchecg.execution.features import RecordFeatures, record_input
from benchecg.inference import polarity
from benchecg.model.fitted import FittedPipeline
from benchecg.model_files import exposure, pickles, probe, state
from benchecg.model_files.archive import DESCRIPTION, Archive
from benchecg.model_files.description import Description, Recipe
from benchecg.model_files.probe import ProbeRecording
from benchecg.planning import model_loading
from benchecg.planning.cell import Cell
from benchecg.protocol.folds import Folds

POLARITY_RECORDS = 9
_OPTIONAL_LIBRARIES = ("torch", "lightgbm", "xgboost")


@dataclass(frozen=True, eq=False)
class FittedCell:
    """`folds` holds the training beats alone. `class_means` has a typical feature row for each class."""

    cell: Cell
    folds: Folds
    records: Mapping[int, RecordFeatures]
    fitted: FittedPipeline
    truth: Array
    class_means: Array


def pack(work: FittedCell, recipe: Recipe, training_data: str, objects: Mapping[str, Any]) -> Archive:
    """`objects` are the parts of the recipe that were given as Python objects."""
    cell = work.cell
    fitted = replace(work.fitted, fit_seconds=0.0)
    leads, fs = _commonest_input(work)
    recording = ProbeRecording.make(leads, fs)
    rows = _probe_rows(recording, cell)
    if rows is not None and not _agree(_probe_rows(recording, cell), rows):
        rows = None  # the extractor does not repeat itself
    needed = len(leads) if rows is None else _leads_needed(recording, cell, rows)
    is_polar = rows is None or not _agree(_probe_rows(recording, cell, sign=-1), rows)

    entries = state.state_entries(fitted, model_loading.allowed_classes(cell.benchmark.planner.registry))
    if rows is None or rows.shape[1] != work.class_means.shape[1]:
        entries |= probe.probe_entries(fitted, work.class_means, None)
    else:
        entries |= probe.probe_entries(fitted, np.vstack([rows, work.class_means.astype(rows.dtype)]), recording)
    entries |= {model_loading.recipe_entry(key): pickles.dumps(value) for key, value in objects.items()}
    description = _describe(work, recipe, training_data, leads[:needed], _versions(entries))
    if is_polar:
        description = replace(description, upright_share=_upright_share(work))
    return Archive("the trained model", {DESCRIPTION: description.to_bytes(), **entries})


def _describe(
    work: FittedCell, recipe: Recipe, training_data: str, leads: Sequence[str], versions: dict[str, str]
) -> Description:
    cell, folds = work.cell, work.folds
    spec = folds.protocol.spec
    rates = {record.fs for record in work.records.values()}
    counts = np.bincount(work.truth, minlength=len(spec.scheme.labels)).tolist()
    records = exposure.training_records(folds, folds.table)
    return Description(
        recipe=recipe,
        classes=dict(spec.scheme.classes),
        ranked=list(spec.scheme.ranked),
        leads=list(leads),
        lead_choice=list(spec.lead),
        fs=float(rates.pop()) if len(rates) == 1 else None,
        offline=any(entry.meta["offline"] for record in work.records.values() for entry in record.features),
        built_in=all(choice.plugin.built_in for choice in cell.fitted_choices),
        synthetic=any(folds.records[number].dataset.content.synthetic for number in work.records),
        training_data=training_data,
        training_beats=dict(zip(spec.scheme.labels, counts, strict=True)),
        tuned_on={
            kind: sorted({data for choice in cell.fitted_choices for data in choice.plugin.tuned_on[kind]})
            for kind in ("tuned", "known")
        },
        versions=versions,
        digests={
            "data": digest([record.signal_digests[0] for record in records]),
            "labels": digest(folds.table["sample"].astype("<i8"), folds.table["label"].astype("<i2")),
        },
        training_records=records,
    )


def _commonest_input(work: FittedCell) -> tuple[tuple[str, ...], float]:
    """The lead names, in the order that plugins got them, and the rate of most training records.

    Where datasets differ, the run's own has the say.
    """
    own = [number for number in work.records if work.folds.records[number].dataset is work.cell.benchmark.dataset]
    inputs = Counter(
        (tuple(dict.fromkeys([work.records[number].lead, *work.folds.beats[number].leads])), work.records[number].fs)
        for number in own or work.records
    )
    return inputs.most_common(1)[0][0]


def _probe_rows(recording: ProbeRecording, cell: Cell, **changes: int) -> Array | None:
    """None if an extractor cannot work on the probe: it may need more leads, a longer record or one that it knows."""
    with suppress(Exception):
        return recording.rows(cell.features, cell.seed, **changes)
    return None


def _leads_needed(recording: ProbeRecording, cell: Cell, rows: Array) -> int:
    """The fewest leads that give the same features as all of them."""
    for count in range(1, len(recording.record.leads)):
        from_fewer = _probe_rows(recording, cell, leads=count)
        if from_fewer is not None and np.array_equal(from_fewer, rows):
            return count
    return len(recording.record.leads)


def _agree(rows: Array | None, expected: Array | None) -> bool:
    return rows is not None and expected is not None and probe.same_features(rows, expected)


def _upright_share(work: FittedCell) -> float:
    numbers = list(work.records)
    is_upright = []
    for number in numbers[:: max(len(numbers) // POLARITY_RECORDS, 1)]:
        loader = record_input(work.cell.benchmark, work.folds.records[number], work.folds.beats[number]).loader
        record, peaks = loader.load()
        is_upright.append(polarity.height_ratio(record.lead(), peaks, record.fs) > 1)
    return float(np.mean(is_upright))


def _versions(entries: Mapping[str, bytes]) -> dict[str, str]:
    """Of benchecg, Python and the numeric libraries, and of the optional ones that the fitted state names."""
    stored = entries.get(state.STATE) or entries[state.PICKLED_STATE]
    used = [name for name in _OPTIONAL_LIBRARIES if f"{name}.".encode() in stored]
    names = ["benchecg", "python", *library_versions(), *used, *(f"{name}-cpu" for name in used)]
    return model_loading.installed_versions(names)
