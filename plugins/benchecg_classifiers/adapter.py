"""Class weights for estimators that take only weights of rows."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.utils.class_weight import compute_sample_weight

from benchecg import Array
from benchecg_classifiers.base import ProbabilisticClassifier


class Adapter(ProbabilisticClassifier):
    """Fits `estimator` in place, with class numbers for names, and `class_weight` as weights of rows."""

    def __init__(self, estimator: Any, class_weight: str | dict[str, float] | None = None) -> None:
        self.estimator = estimator
        self.class_weight = class_weight

    def fit(self, X: Array, y: Array) -> Self:
        self.classes_, codes = np.unique(y, return_inverse=True)
        self.estimator.fit(X, codes, sample_weight=compute_sample_weight(self.class_weight, y))
        return self

    def predict_proba(self, X: Array) -> Array:
        with warnings.catch_warnings():  # LightGBM invents column names, then misses them
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            return np.asarray(self.estimator.predict_proba(X))
