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
    total, hits = full.sum(), np.diagonal(full)[:-1]
    present, called = full.sum(axis=1)[:-1], full.sum(axis=0)[:-1]
    rejected = total - present - called + hits
    return {
        "sensitivity": ratio(hits, present),
        "precision": ratio(hits, called),
        "specificity": ratio(rejected, total - present),
        "npv": ratio(rejected, total - called),
        "f1": f1(full),
        "accuracy": ratio(hits + rejected, total),
    }


def overall(full: Array, labels: Sequence[str], ranked: Sequence[str]) -> dict[str, float | None]:
    """Macro averages cover the classes that are present or predicted; one never predicted has precision 0."""
    each, total = per_class(full), full.sum()
    occurs = ~np.isnan(each["f1"])
    each["precision"] = np.where(occurs, np.nan_to_num(each["precision"]), np.nan)
    accuracy = ratio(np.trace(full[:-1, :-1]), total)
    chance = ratio((full.sum(axis=1, dtype=float) * full.sum(axis=0))[:-1].sum(), float(total) ** 2)
    kappa = ratio(accuracy - chance, 1 - chance)
    ectopic = [labels.index(label) for label in "SV" if label in labels]
    j = (each["sensitivity"] + each["precision"])[ectopic].sum() if len(ectopic) == 2 else np.nan
    found = {
        "score": score(full, [labels.index(label) for label in ranked]),
        "accuracy": accuracy,
        "mean_ovr_accuracy": mean(each.pop("accuracy")[occurs]),
        **{f"macro_{name}": mean(values[occurs]) for name, values in each.items()},
        "kappa": kappa,
        "j_kappa": kappa / 2 + j / 8,
    }
    return {name: plain(value) for name, value in found.items()}
