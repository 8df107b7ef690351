"""Resampling of training folds, through imbalanced-learn.

Each function returns the new rows and labels, and each row's place in the input (−1 if it is made up).
"""

import numpy as np

from benchecg.contract.types import Array
from benchecg.selection.plugins import Plugin

Resampled = tuple[Array, Array, Array]


def enn(rows: Array, labels: Array, *, n_neighbors: int = 3) -> Resampled:
    """Edited nearest neighbours: drop beats whose neighbours disagree, except in the smallest class."""
    return _edit(rows, labels, n_neighbors, "not minority")


def smote(rows: Array, labels: Array, *, k_neighbors: int = 5, seed: int = 0) -> Resampled:
    """SMOTE: interpolate new beats until every class is as large as the largest."""
    from imblearn.over_sampling import SMOTE, RandomOverSampler

    classes, counts = np.unique(labels, return_counts=True)
    given = len(rows)
    for label, count in zip(classes.tolist(), counts.tolist(), strict=True):
        if count < counts.max():  # one class at a time, since a small one has fewer neighbours
            common = {"sampling_strategy": {label: int(counts.max())}, "random_state": seed}
            sampler = (
                SMOTE(k_neighbors=min(k_neighbors, count - 1), **common) if count > 1 else RandomOverSampler(**common)
            )
            rows, labels = sampler.fit_resample(rows, labels)
    return rows, labels, np.concatenate([np.arange(given), np.full(len(rows) - given, -1)])


def smote_enn(rows: Array, labels: Array, *, k_neighbors: int = 5, n_neighbors: int = 3, seed: int = 0) -> Resampled:
    """SMOTE, then edited nearest neighbours on every class."""
    rows, labels, origin = smote(rows, labels, k_neighbors=k_neighbors, seed=seed)
    rows, labels, kept = _edit(rows, labels, n_neighbors, "all")
    return rows, labels, origin[kept]


def _edit(rows: Array, labels: Array, n_neighbors: int, strategy: str) -> Resampled:
    from imblearn.under_sampling import EditedNearestNeighbours

    editor = EditedNearestNeighbours(sampling_strategy=strategy, n_neighbors=min(n_neighbors, len(rows) - 1))
    editor.fit_resample(rows, labels)
    wiped_out = ~np.isin(labels, labels[editor.sample_indices_])  # such a class is kept whole
    kept = np.union1d(editor.sample_indices_, np.flatnonzero(wiped_out))
    return rows[kept], labels[kept], kept


RESAMPLERS = {
    "enn": Plugin("resampler", "enn", enn),
    "smote": Plugin("resampler", "smote", smote),
    "smote-enn": Plugin("resampler", "smote-enn", smote_enn),
}
