"""Intervals and tests over patients. Input is one full matrix per (seed, patient), in a fixed patient order."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from benchecg.contract.types import Array
from benchecg.scoring import metrics

RESAMPLES = 2000
PERMUTATIONS = 20_000


@cache
def _weights(patients: int) -> Array:
    """How often each resample draws each patient: the same for every method."""
    draws = np.random.RandomState(0).randint(patients, size=(RESAMPLES, patients))
    return np.stack([np.bincount(row, minlength=patients) for row in draws]).astype(float)


@cache
def _swaps(patients: int) -> Array:
    """Every way to swap patients between two methods, or a sample that starts with swapping none."""
    if 2**patients <= PERMUTATIONS:
        return ((np.arange(2**patients)[:, None] >> np.arange(patients)) & 1).astype(float)
    swaps = np.random.RandomState(0).randint(2, size=(PERMUTATIONS, patients)).astype(float)
    swaps[0] = 0
    return swaps


def replicates(matrices: Array, ranked: Sequence[int]) -> Array:
    """The score of each resample of patients, averaged over seeds."""
    pooled = np.tensordot(_weights(matrices.shape[1]), matrices, axes=(1, 1))
    return metrics.mean(metrics.score(pooled, ranked))


def interval(values: Array, patients: int) -> tuple[float, float] | None:
    """A 95% percentile interval, its tails narrowed for few patients as Student's t is (Hesterberg 2015)."""
    from scipy.special import ndtr, stdtrit

    if patients < 2 or np.isnan(values).all():
        return None
    tail = ndtr(np.sqrt(patients / (patients - 1)) * stdtrit(patients - 1, 0.025))
    low, high = np.nanquantile(values, [tail, 1 - tail])
    return float(low), float(high)


def permutation_p(a: Array, b: Array, ranked: Sequence[int]) -> float:
    """Two-sided: how often swapping the two methods' results, patient by patient, differs as much."""
    a, b = a.mean(axis=0), b.mean(axis=0)

    def margins(full: Array) -> Array:  # all that F1 needs: twice the hits, over row plus column
        hits = np.diagonal(full, axis1=1, axis2=2)
        return np.stack([2 * hits, full.sum(axis=1) + full.sum(axis=2)])[..., list(ranked)]

    ours, theirs = margins(a), margins(b)
    moved = _swaps(len(a)) @ (theirs - ours)
    sides = (ours.sum(axis=1, keepdims=True) + moved, theirs.sum(axis=1, keepdims=True) - moved)
    first, second = (metrics.mean(metrics.ratio(side[0], side[1].round(6))) for side in sides)
    gaps = np.abs(np.nan_to_num(first - second))
    return float((gaps >= gaps[0] - 1e-12).mean())


def holm(p_values: Sequence[float]) -> Array:
    """P-values adjusted for making all these comparisons at once."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
