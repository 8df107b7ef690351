"""What the hand-written classifiers share, and class weights for estimators that take only row weights."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from benchecg import Array


class Scored(ABC):
    """A classifier that answers the class with the highest score."""

    classes_: Array

    @abstractmethod
    def scores(self, rows: Array) -> Array:
        """One column per class, in the order of `classes_`."""

    def predict_with_scores(self, rows: Array) -> tuple[Array, Array]:
        scores = self.scores(rows)
        return self.classes_[scores.argmax(axis=1)], scores

    def predict(self, rows: Array) -> Array:
        return self.predict_with_scores(rows)[0]


@dataclass
class Adapter(Scored):
    """Gives `estimator` class numbers in place of names, and `class_weight` as weights of rows."""

    estimator: Any
    class_weight: str | dict[str, float] | None

    def fit(self, rows: Array, labels: Array) -> Self:
        from sklearn.utils.class_weight import compute_sample_weight

        self.classes_, codes = np.unique(labels, return_inverse=True)
        self.estimator.fit(rows, codes, sample_weight=compute_sample_weight(self.class_weight, labels))
        return self

    def scores(self, rows: Array) -> Array:
        with warnings.catch_warnings():  # LightGBM invents column names, then misses them
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            return np.asarray(self.estimator.predict_proba(rows))
