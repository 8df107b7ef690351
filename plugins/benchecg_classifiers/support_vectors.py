"""An RBF support vector machine that solves libsvm's problem, with kernel rows computed through BLAS.

libsvm evaluates its kernel one pair at a time, which is where nearly all of its time goes.
"""

from itertools import combinations
from typing import Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from benchecg import Array
from benchecg_classifiers.base import Classifier
from benchecg_classifiers.rbf import kernel_sums
from benchecg_classifiers.smo import solve


class RbfSvm(Classifier):
    """One machine for each pair of classes. The parameters are those of scikit-learn's `SVC`."""

    def __init__(
        self, C: float = 1.0, gamma: str | float = "auto", class_weight: str | dict[str, float] | None = None
    ) -> None:
        self.C = C
        self.gamma = gamma
        self.class_weight = class_weight

    def fit(self, X: Array, y: Array) -> Self:
        rows, codes = self._training_data(X, y)
        rows = np.asarray(rows, dtype=np.float64)
        self.gamma_ = self._gamma(rows)
        weights = self._class_weights(np.bincount(codes))
        if not all(0 < value < np.inf for value in (self.C, self.gamma_, *weights)):
            raise ValueError("C, gamma and class weights must be finite and above 0")

        pairs = self._pairs()
        dual = np.zeros((len(rows), len(pairs)))
        self.intercepts_ = np.zeros(len(pairs))
        for number, (first, second) in enumerate(pairs):
            both = np.flatnonzero((codes == first) | (codes == second))
            signs = np.where(codes[both] == first, 1, -1)
            bounds = signs * self.C * weights[codes[both]]
            dual[both, number], self.intercepts_[number] = solve(rows[both], bounds, self.gamma_)
        support = dual.any(axis=1)
        self.vectors_, self.dual_ = rows[support], dual[support]
        return self

    def pairwise_decisions(self, X: Array) -> Array:
        """One column for each pair of classes, positive for the earlier of the two."""
        rows = self._test_rows(X)
        centre = self.vectors_.sum(axis=0) / max(len(self.vectors_), 1)
        sums = kernel_sums(rows, centre, self.gamma_)
        decisions: Array = sums(self.vectors_, self.dual_) + self.intercepts_
        return decisions

    def predict_with_scores(self, X: Array) -> tuple[Array, Array]:
        """A tie in votes goes to the earlier class, as in libsvm; margins refine the scores alone."""
        decisions = self.pairwise_decisions(X)
        votes = np.zeros((len(decisions), len(self.classes_)))
        margins = np.zeros_like(votes)
        for decision, (first, second) in zip(decisions.T, self._pairs(), strict=True):
            votes[:, first] += decision > 0
            votes[:, second] += decision <= 0
            margins[:, first] += decision
            margins[:, second] -= decision
        refinement = margins / (3 * (np.abs(margins) + 1))  # within ±1/3, so that it never outweighs a vote
        return self.classes_[votes.argmax(axis=1)], votes + refinement

    def decision_function(self, X: Array) -> Array:
        """As `SVC`'s: a column per class or, of two classes, the margin in favour of the second."""
        check_is_fitted(self)
        if len(self.classes_) == 2:
            return -self.pairwise_decisions(X)[:, 0]
        return self.predict_with_scores(X)[1]

    def _pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.classes_)), 2))

    def _gamma(self, rows: Array) -> float:
        if self.gamma == "auto":
            return float(1 / rows.shape[1])
        if self.gamma == "scale":
            return float(1 / (rows.shape[1] * (rows.var() or 1)))
        return float(self.gamma)

    def _class_weights(self, counts: Array) -> Array:
        if isinstance(self.class_weight, dict):
            return np.array([self.class_weight.get(label, 1.0) for label in self.classes_])
        if self.class_weight is None:
            return np.ones(len(counts))
        if self.class_weight != "balanced":
            raise ValueError(f"class_weight must be balanced, a mapping or None, not {self.class_weight!r}")
        balanced: Array = counts.sum() / len(counts) / counts
        return balanced
