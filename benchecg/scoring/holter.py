"""The figures that a Holter reader acts on: false alarms per hour, and each patient's burden of ectopic beats."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchecg.contract.types import Array
from benchecg.scoring import metrics

ECTOPIC = ("S", "V")
SECONDS_PER_HOUR = 3600


@dataclass(frozen=True)
class Burden:
    """Shares of a patient's beats. The errors are absolute; `patients` holds each one's (reference, predicted)."""

    mean_error: float
    worst_error: float
    worst_patient: str
    patients: dict[str, tuple[float, float]]


@dataclass(frozen=True)
class RhythmErrors:
    """`error_rate` is the share of the rhythm's reference beats that were missed or given a wrong class."""

    beats: int
    patients: int
    hours: float
    error_rate: float | None
    false_alarms: dict[str, float]
    sensitivity: dict[str, float | None]


def false_alarms(full: Array, labels: Sequence[str], seconds: float) -> dict[str, float]:
    """Per hour, the beats of other classes and the extra detections that were called S, and V."""
    if not seconds:
        return {}
    false_positives = full.sum(axis=0) - np.diagonal(full)
    per_hour = false_positives * SECONDS_PER_HOUR / seconds
    return {label: float(per_hour[labels.index(label)]) for label in ECTOPIC if label in labels}


def burden(matrices: Array, patients: Sequence[str], column: int) -> Burden:
    """`matrices` is by seed and patient. Each side's share is of the beats that it counted."""
    present = matrices[..., :-1, :].sum(axis=-1)
    called = matrices[..., :, :-1].sum(axis=-2)
    reference = np.nan_to_num(metrics.ratio(present[..., column], present.sum(axis=-1)))
    predicted = np.nan_to_num(metrics.ratio(called[..., column], called.sum(axis=-1)))
    errors = np.abs(predicted - reference).mean(axis=0)
    pairs = zip(reference.mean(axis=0).tolist(), predicted.mean(axis=0).tolist(), strict=True)
    return Burden(
        mean_error=float(errors.mean()),
        worst_error=float(errors.max()),
        worst_patient=patients[errors.argmax()],
        patients=dict(zip(patients, pairs, strict=True)),
    )


def rhythm_errors(full: Array, labels: Sequence[str], *, seconds: float, patients: int) -> RhythmErrors:
    beats = full[:-1].sum()
    sensitivity = metrics.per_class(full)["sensitivity"]
    return RhythmErrors(
        beats=round(beats),
        patients=patients,
        hours=seconds / SECONDS_PER_HOUR,
        error_rate=metrics.plain(1 - metrics.ratio(np.trace(full[:-1, :-1]), beats)),
        false_alarms=false_alarms(full, labels, seconds),
        sensitivity={label: metrics.plain(value) for label, value in zip(labels, sensitivity, strict=True)},
    )
