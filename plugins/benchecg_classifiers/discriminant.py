"""Linear discriminant analysis that survives folds of a few beats, which scikit-learn's refuses."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from benchecg import Array
from benchecg_classifiers.adapter import Scored


@dataclass
class Discriminant(Scored):
    """The classes' covariances are averaged by their priors; correlations shrink towards 0 by `shrinkage`."""

    priors: str = "empirical"
    shrinkage: float = 0.001

    def fit(self, rows: Array, labels: Array) -> Self:
        self.classes_, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
        priors = counts / counts.sum() if self.priors == "empirical" else np.full(len(counts), 1 / len(counts))
        means = np.stack([rows[codes == code].mean(axis=0, dtype=np.float64) for code in range(len(counts))])
        within = (rows - means[codes]) * np.sqrt(priors / counts)[codes, None]
        covariance = within.T @ within
        floor = 1e-9 * means.var(axis=0) + 1e-30
        covariance = (1 - self.shrinkage) * covariance + np.diag(self.shrinkage * np.diag(covariance) + floor)
        self.centre_ = priors @ means
        self.weights_ = np.linalg.solve(covariance, (means - self.centre_).T)
        self.offsets_ = np.log(priors) - ((means - self.centre_) * self.weights_.T).sum(axis=1) / 2
        return self

    def scores(self, rows: Array) -> Array:
        logits = (rows - self.centre_) @ self.weights_ + self.offsets_
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        posterior: Array = odds / odds.sum(axis=1, keepdims=True)
        return posterior
