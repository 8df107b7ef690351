"""An adapter for estimators that accept only the labels 0, 1, 2..."""

from typing import Any, Self

import numpy as np

from benchecg.contract.types import Array


class EncodedLabels:
    """Gives `estimator` class numbers in place of class names, as XGBoost demands."""

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, rows: Array, labels: Array) -> Self:
        self.classes_, codes = np.unique(labels, return_inverse=True)
        self.estimator.fit(rows, codes)
        return self

    def predict(self, rows: Array) -> Array:
        labels: Array = self.classes_[self.estimator.predict(rows)]
        return labels

    def predict_proba(self, rows: Array) -> Array:
        return np.asarray(self.estimator.predict_proba(rows))
