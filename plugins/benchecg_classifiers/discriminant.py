"""Linear discriminant analysis that survives folds of a few beats, which scikit-learn's refuses."""

from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

from benchecg import Array
from benchecg_classifiers.base import ProbabilisticClassifier, chunks

# Added to each column's variance, so that a column that is constant within the classes stays solvable.
RELATIVE_FLOOR = 1e-9  # of the variance of the class means
ABSOLUTE_FLOOR = 1e-30


class Discriminant(ProbabilisticClassifier):
    """The classes' covariances are averaged by their priors; correlations shrink towards 0 by `shrinkage`."""

    def __init__(self, priors: str = "empirical", shrinkage: float = 0.001) -> None:
        self.priors = priors
        self.shrinkage = shrinkage

    def fit(self, X: Array, y: Array) -> Self:
        if self.priors not in ("empirical", "uniform"):
            raise ValueError(f"priors must be empirical or uniform, not {self.priors!r}")
        if not 0 <= self.shrinkage <= 1:
            raise ValueError(f"shrinkage must be from 0 to 1, not {self.shrinkage}")
        rows, codes = self._training_data(X, y)
        counts = np.bincount(codes)
        priors = counts / counts.sum() if self.priors == "empirical" else np.full(len(counts), 1 / len(counts))
        means = _class_means(rows, codes, counts)

        covariance = _pooled_covariance(rows, codes, means, row_weights=priors / counts)
        floor = RELATIVE_FLOOR * means.var(axis=0) + ABSOLUTE_FLOOR
        variances = covariance.diagonal() + floor
        covariance *= 1 - self.shrinkage
        np.fill_diagonal(covariance, variances)

        self.centre_ = priors @ means
        centred_means = means - self.centre_
        self.weights_ = _solve_in_place(covariance, centred_means.T)
        self.offsets_ = np.log(priors) - (centred_means * self.weights_.T).sum(axis=1) / 2
        return self

    def predict_proba(self, X: Array) -> Array:
        rows = self._test_rows(X)
        logits = np.vstack([(rows[chunk] - self.centre_) @ self.weights_ for chunk in chunks(rows)]) + self.offsets_
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        posterior: Array = odds / odds.sum(axis=1, keepdims=True)
        return posterior


def _class_means(rows: Array, codes: Array, counts: Array) -> Array:
    sums = np.zeros((len(counts), rows.shape[1]))
    for chunk in chunks(rows):
        for code in range(len(counts)):
            sums[code] += rows[chunk][codes[chunk] == code].sum(axis=0, dtype=np.float64)
    means: Array = sums / counts[:, None]
    return means


def _pooled_covariance(rows: Array, codes: Array, means: Array, row_weights: Array) -> Array:
    """The upper triangle of the scatter about the class means. `row_weights` holds the weight of a row of each class.

    With 10,000 columns the matrix takes 800 MB, so it is never copied.
    """
    covariance: Array = np.zeros((rows.shape[1], rows.shape[1]), order="F")
    for chunk in chunks(rows):
        deviations = rows[chunk] - means[codes[chunk]]
        deviations *= np.sqrt(row_weights)[codes[chunk], None]
        covariance = blas.dsyrk(alpha=1.0, a=deviations.T, beta=1.0, c=covariance, overwrite_c=True)
    return covariance


def _solve_in_place(upper_triangle: Array, targets: Array) -> Array:
    workspace, _ = lapack.dsysv_lwork(len(upper_triangle))
    solution: Array
    _, _, solution, singular_at = lapack.dsysv(upper_triangle, targets, lwork=int(workspace), overwrite_a=True)
    if singular_at:
        raise ValueError("the columns are collinear; raise shrinkage")
    return solution
