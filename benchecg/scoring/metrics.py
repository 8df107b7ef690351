"""Metrics of confusion matrices.

A *full* matrix has the reference in its rows and one more row and column than there are classes: the last
row counts extra detections and the last column missed beats. Functions accept stacks of matrices.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchecg.contract.types import Array

MISSED = EXTRA = -1  # as a class number, indexes the last row or column


def count(truth: Array, predicted: Array, classes: int) -> Array:
    """The full matrix of these class numbers."""
    side = classes + 1
    cells = (truth.astype(np.int64) % side) * side + predicted % side
    return np.bincount(cells, minlength=side * side).reshape(side, side)


def ratio(part: Any, whole: Any) -> Array:
    """NaN where `whole` is 0."""
    quotient: Array = part / np.where(whole == 0, np.nan, whole)
    return quotient


def mean(values: Array) -> Array:
    """The mean over the last axis of what is not NaN."""
    return ratio(np.nansum(values, axis=-1), (~np.isnan(values)).sum(axis=-1))


def plain(value: Any) -> float | None:
    """For JSON: NaN becomes None."""
    return float(value) if np.isfinite(value) else None


def f1(full: Array) -> Array:
    hits = np.diagonal(full, axis1=-2, axis2=-1)
    return ratio(2 * hits, full.sum(axis=-1) + full.sum(axis=-2))[..., :-1]


def score(full: Array, ranked: Sequence[int]) -> Array:
    """The ranking metric: macro F1 over the ranked classes. One that is neither present nor predicted is skipped."""
    return mean(f1(full)[..., list(ranked)])


def per_class(full: Array) -> dict[str, Array]:
    """Each class against the rest."""
    total = full.sum()
    hits = np.diagonal(full)[:-1]
    present = full.sum(axis=1)[:-1]
    called = full.sum(axis=0)[:-1]
    true_negatives = total - present - called + hits
    return {
        "sensitivity": ratio(hits, present),
        "precision": ratio(hits, called),
        "specificity": ratio(true_negatives, total - present),
        "npv": ratio(true_negatives, total - called),
        "f1": f1(full),
        "accuracy": ratio(hits + true_negatives, total),
    }


def overall(full: Array, labels: Sequence[str], ranked: Sequence[str]) -> dict[str, float | None]:
    """Macro averages cover the classes that are present or predicted; one never predicted has precision 0."""
    figures = per_class(full)
    occurs = ~np.isnan(figures["f1"])
    figures["precision"] = np.where(occurs, np.nan_to_num(figures["precision"]), np.nan)
    averages = {name: mean(values[occurs]) for name, values in figures.items()}
    accuracy = ratio(np.trace(full[:-1, :-1]), full.sum())
    kappa = _kappa(full, accuracy)
    found = {
        "score": score(full, [labels.index(label) for label in ranked]),
        "accuracy": accuracy,
        "mean_ovr_accuracy": averages.pop("accuracy"),
        **{f"macro_{name}": average for name, average in averages.items()},
        "kappa": kappa,
        "j_kappa": kappa / 2 + _j_index(figures, labels) / 8,
    }
    return {name: plain(value) for name, value in found.items()}


def _kappa(full: Array, accuracy: Array) -> Array:
    present = full.sum(axis=1, dtype=float)[:-1]
    called = full.sum(axis=0, dtype=float)[:-1]
    chance = ratio(present @ called, float(full.sum()) ** 2)
    return ratio(accuracy - chance, 1 - chance)


def _j_index(figures: dict[str, Array], labels: Sequence[str]) -> float:
    """The sum of the sensitivities and precisions of S and V."""
    if "S" not in labels or "V" not in labels:
        return np.nan
    ectopic = [labels.index("S"), labels.index("V")]
    return float((figures["sensitivity"] + figures["precision"])[ectopic].sum())
