"""The result object: how it is made from predictions, and how one read from a file is checked."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from benchecg.contract.types import Array
from benchecg.messages.errors import InputError
from benchecg.protocol.folds import Folds
from benchecg.scoring import curves, metrics, uncertainty

FORMAT = 1
Result: TypeAlias = dict[str, Any]

# One row per scored beat or extra detection. `sample` is the reference position and `peak` the detected one.
PREDICTION = np.dtype(
    [("record", "<i4"), ("fold", "<i4"), ("sample", "<i8"), ("peak", "<i8"), ("truth", "<i2"), ("predicted", "<i2")]
)
METHOD = ("features", "classifier", "detector", "reduce", "resample")
SELECTORS = ("dataset", "protocol", *METHOD)

_NUMBER = int | float
_ALWAYS: dict[str, Any] = {**dict.fromkeys(SELECTORS, str), "seed": int, "status": str, "synthetic": bool}
_WHEN_OK: dict[str, Any] = {
    **dict.fromkeys(("labels", "ranked", "confusion", "missed", "extra", "folds", "shared_patients"), list),
    **dict.fromkeys(("metrics", "per_class", "records", "curves", "left_out", "options", "digests", "timings"), dict),
    **dict.fromkeys(("external", "offline", "test_patients_seen", "tested_on_training_beats"), bool),
    "interval": list | None,
}


class NewerFormatError(InputError):
    """A result that a later release wrote."""


def full_matrix(counts: Mapping[str, Any]) -> Array:
    """The full matrix of a result, or of one of its records or folds."""
    full = np.pad(np.array(counts["confusion"], dtype=np.int64), (0, 1))
    full[:-1, -1], full[-1, :-1] = counts.get("missed", 0), counts.get("extra", 0)
    return full


def by_patient(result: Result) -> dict[str, Array]:
    """Full matrices, in the order of the patients' names."""
    found: dict[str, Any] = {}
    for name, record in result["records"].items():
        patient = record.get("patient", name)
        found[patient] = found.get(patient, 0) + full_matrix(record)
    return dict(sorted(found.items()))


def ranked_indices(result: Result) -> list[int]:
    return [result["labels"].index(label) for label in result["ranked"]]


def scored(folds: Folds, predictions: Array, scores: Array | None = None) -> Result:
    """The part of a result that follows from the protocol and the predictions."""
    spec, labels = folds.protocol.spec, folds.protocol.spec.scheme.labels

    def counts(rows: Array) -> dict[str, Any]:
        full = metrics.count(rows["truth"], rows["predicted"], len(labels))
        edges = {"missed": full[:-1, -1], "extra": full[-1, :-1]}
        return {"confusion": full[:-1, :-1].tolist()} | {k: v.tolist() for k, v in edges.items() if v.any()}

    full = metrics.count(predictions["truth"], predictions["predicted"], len(labels))
    each = metrics.per_class(full)
    tested = {number: folds.records[number] for number in np.unique(predictions["record"])}
    skipped = {name: why for m in folds.records for name, why in m.dataset.content.skipped.items()}
    result: Result = {
        "test_patients_seen": folds.patients_seen,
        "shared_patients": folds.shared_patients,
        "tested_on_training_beats": spec.test_on_train,
        "labels": labels,
        "ranked": list(spec.scheme.ranked),
        "confusion": full[:-1, :-1].tolist(),
        "missed": full[:-1, -1].tolist(),
        "extra": full[-1, :-1].tolist(),
        "metrics": metrics.overall(full, labels, spec.scheme.ranked),
        "interval": None,
        "per_class": {
            label: {"beats": int(full[i].sum())} | {name: metrics.plain(found[i]) for name, found in each.items()}
            for i, label in enumerate(labels)
        },
        "left_out": {"beats": folds.left_out, "records": {name: without_paths(why) for name, why in skipped.items()}},
        "records": {
            member.name: counts(predictions[predictions["record"] == number])
            | ({} if member.patient == member.name else {"patient": member.patient})
            for number, member in tested.items()
        },
        "folds": [
            {"train": len(train), **counts(predictions[predictions["fold"] == number])}
            for number, (train, _) in enumerate(folds.splits)
        ],
        "class_scores": scores is not None,
        "curves": {} if scores is None else _curves(predictions, scores, labels),
    }
    patients = np.stack(list(by_patient(result).values()))
    found = uncertainty.interval(uncertainty.replicates(patients[None], ranked_indices(result)), len(patients))
    return result | {"interval": found and list(found)}


def without_paths(message: str) -> str:
    """A message fit to be stored: absolute paths are cut to their last part."""
    return re.sub(r"""(?<![\w/.:-])(?:[A-Za-z]:)?(?:[\\/][^\\/:'",;]+)+[\\/](?=[^\\/\s])""", "", message)


def _curves(predictions: Array, scores: Array, labels: Sequence[str]) -> dict[str, Any]:
    answered = predictions["predicted"] != metrics.MISSED
    truth = predictions["truth"][answered]
    found = {label: curves.curves(truth == i, scores[answered, i]) for i, label in enumerate(labels)}
    return {label: curve for label, curve in found.items() if curve}


def validated(result: Any, where: str) -> Result:
    """Raise unless `result` is a whole result of a format that this release reads."""
    if not isinstance(result, dict) or type(result.get("format")) is not int or result["format"] < 1:
        raise InputError(f"{where}: not a benchecg result; it has no format number")
    if result["format"] > FORMAT:
        raise NewerFormatError(
            f"{where}: result format {result['format']} is newer than this benchecg reads ({FORMAT}); upgrade"
        )
    for key, kind in (_ALWAYS | (_WHEN_OK if result.get("status") == "ok" else {"error": str})).items():
        if key not in result or not isinstance(result[key], kind):
            raise InputError(f"{where}: corrupt result; {key} is missing or of the wrong type")
    try:
        fault = _fault(result) if result["status"] == "ok" else None
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        fault = f"malformed entry {error}"
    if fault:
        raise InputError(f"{where}: corrupt result; {fault}")
    return result


def _fault(result: Result) -> str | None:
    labels = result["labels"]
    matrices = [full_matrix(counts) for counts in (result, *result["records"].values())]
    if not result["records"] or any(m.shape != (len(labels) + 1,) * 2 or m.min() < 0 for m in matrices):
        return "a matrix does not fit the labels"
    texts = [*labels, *(result["digests"][key] for key in ("data", "folds")), *by_patient(result)]
    if not ranked_indices(result) or not all(isinstance(text, str) for text in texts):
        return "a label or digest is not text"
    numbers = [
        *(result["metrics"][key] for key in ("score", "accuracy", *result["metrics"])),
        *(result["per_class"][label][key] for label in labels for key in ("beats", "sensitivity", "precision", "f1")),
        *(curve[key] for curve in result["curves"].values() for key in ("roc_auc", "average_precision")),
        *(result["interval"] or ()),
    ]
    points = [np.array(c[key], dtype=float) for c in result["curves"].values() for key in ("roc", "precision_recall")]
    if not all(isinstance(number, _NUMBER | None) for number in numbers) or any(p.shape[:-1] != (2,) for p in points):
        return "a metric is not a number"
    return None if all(isinstance(t, _NUMBER) for t in result["timings"].values()) else "a timing is not a number"
