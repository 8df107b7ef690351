"""What our own scikit-learn classifiers share: checks of their input, and prediction from class scores."""

from abc import ABC, abstractmethod

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from benchecg import Array

FLOATS = (np.float64, np.float32)  # rows of either type are used as they are, with no copy
CHUNK_VALUES = 2**22  # large matrices are converted to double precision this many values at a time


def chunks(rows: Array) -> list[slice]:
    """Slices that cover `rows`, each of at most `CHUNK_VALUES` values."""
    step = max(1, CHUNK_VALUES // rows.shape[1])
    return [slice(start, start + step) for start in range(0, len(rows), step)]


class Classifier(ClassifierMixin, BaseEstimator, ABC):  # type: ignore[misc]
    classes_: Array

    @abstractmethod
    def predict_with_scores(self, X: Array) -> tuple[Array, Array]:
        """The labels, and one column of scores per class in the order of `classes_`, from one pass."""

    def predict(self, X: Array) -> Array:
        return self.predict_with_scores(X)[0]

    def _training_data(self, X: Array, y: Array) -> tuple[Array, Array]:
        """The rows and their class numbers. Sets `classes_`."""
        rows, labels = validate_data(self, X, y, dtype=FLOATS, order="C")
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        return rows, codes

    def _test_rows(self, X: Array) -> Array:
        check_is_fitted(self)
        rows: Array = validate_data(self, X, dtype=FLOATS, order="C", reset=False)
        return rows


class ProbabilisticClassifier(Classifier):
    """Predicts the most probable class; a tie goes to the earlier one."""

    @abstractmethod
    def predict_proba(self, X: Array) -> Array: ...

    def predict_with_scores(self, X: Array) -> tuple[Array, Array]:
        probabilities = self.predict_proba(X)
        return self.classes_[probabilities.argmax(axis=1)], probabilities
