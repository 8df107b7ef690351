"""Checking that what was read from a file is a whole result."""

from typing import Any, cast

import numpy as np

from benchecg.messages.errors import InputError
from benchecg.results.schema import (
    FORMAT,
    SELECTORS,
    Result,
    StoredResult,
    database_of,
    full_matrix,
    patient_names,
    ranked_indices,
)

_ALWAYS: dict[str, Any] = {**dict.fromkeys(SELECTORS, str), "seed": int, "status": str, "synthetic": bool}
_WHEN_FAILED: dict[str, Any] = {"error": str}
_WHEN_OK: dict[str, Any] = {
    **dict.fromkeys(("labels", "ranked", "confusion", "missed", "extra", "folds", "shared_patients"), list),
    **dict.fromkeys(("metrics", "per_class", "records", "curves", "left_out", "options", "digests", "timings"), dict),
    **dict.fromkeys(("external", "offline", "test_patients_seen", "tested_on_training_beats"), bool),
    "interval": list | None,
}
_OPTIONAL: dict[str, Any] = {
    **dict.fromkeys(("rhythms", "signals", "test_groups", "tuned_on"), dict),
    **dict.fromkeys(("needs", "patients_assumed"), list),
    "class_scores": bool,
    "name": str,
}


class NewerFormatError(InputError):
    """A result that a later release wrote."""


def validated(content: Any, where: str) -> StoredResult:
    """Raise unless `content` is a whole result of a format that this release reads."""
    if not isinstance(content, dict) or type(content.get("format")) is not int or content["format"] < 1:
        raise InputError(f"{where}: not a benchecg result; it has no format number")
    if content["format"] > FORMAT:
        raise NewerFormatError(
            f"{where}: result format {content['format']} is newer than this benchecg reads ({FORMAT}); upgrade"
        )
    expected = _ALWAYS | (_WHEN_OK if content.get("status") == "ok" else _WHEN_FAILED)
    expected |= {key: kind for key, kind in _OPTIONAL.items() if key in content}
    for key, kind in expected.items():
        if key not in content or not isinstance(content[key], kind):
            raise InputError(f"{where}: corrupt result; {key} is missing or of the wrong type")
    content.pop("published", None)  # only the package's own results are, whatever a file claims
    result = cast(StoredResult, content)
    try:
        fault = _fault(result) if result["status"] == "ok" else None
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        fault = f"malformed entry {error}"
    if fault:
        raise InputError(f"{where}: corrupt result; {fault}")
    return result


def _fault(result: Result) -> str | None:
    if not _matrices_fit(result):
        return "a matrix does not fit the labels"
    if not ranked_indices(result) or not all(isinstance(text, str) for text in _texts(result)):
        return "a label, name or digest is not text"
    if not all(isinstance(figure, int | float | None) for figure in _figures(result)):
        return "a metric is not a number"
    if not all(isinstance(amount, int | float) for amount in _amounts(result)):
        return "a count or a time is not a number"
    for curves in result["curves"].values():
        if any(
            np.array(points, dtype=float).shape[:-1] != (2,) for points in (curves["roc"], curves["precision_recall"])
        ):
            return "a curve is not a list of x and a list of y"
    return None


def _matrices_fit(result: Result) -> bool:
    parts = [*result["records"].values(), *result.get("rhythms", {}).values()]
    matrices = [full_matrix(result), *map(full_matrix, parts)]
    side = len(result["labels"]) + 1
    if not result["records"] or any(matrix.shape != (side, side) for matrix in matrices):
        return False
    return bool(np.min(matrices) >= 0)


def _texts(result: Result) -> list[object]:
    digests = result["digests"]
    return [
        *result["labels"],
        digests["data"],
        digests["folds"],
        *(digests.get(key, "") for key in ("code", "method")),
        *patient_names(result),
        *(database_of(result, record) for record in result["records"]),
        *result.get("needs", ()),
        *result.get("patients_assumed", ()),
        *result.get("test_groups", {}).values(),
        *(kind for marks in result.get("tuned_on", {}).values() for kind in marks.keys()),  # noqa: SIM118
    ]


def _figures(result: Result) -> list[object]:
    """What may be undefined."""
    figures: list[object] = [result["metrics"]["score"], result["metrics"]["accuracy"], *result["metrics"].values()]
    for label in result["labels"]:
        figures += [result["per_class"][label][key] for key in ("sensitivity", "precision", "f1")]
    for curves in result["curves"].values():
        figures += [curves["roc_auc"], curves["average_precision"]]
    return [*figures, *(result["interval"] or ())]


def _amounts(result: Result) -> list[object]:
    amounts: list[object] = [result["per_class"][label]["beats"] for label in result["labels"]]
    amounts += [counts.get("seconds", 0) for counts in result["records"].values()]
    for rhythm in result.get("rhythms", {}).values():
        amounts += [rhythm["seconds"], rhythm["patients"]]
    return [*amounts, *result["timings"].values()]
