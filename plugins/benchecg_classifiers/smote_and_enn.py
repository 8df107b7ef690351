"""imbalanced-learn's SMOTE and edited nearest neighbours, on our neighbour search and safe on folds of a few beats.

Each sampler's `sample_indices_` gives the place of every returned row in the input, or −1 if it is made up.
`classes` is the order in which the classes are treated; by default it is alphabetical.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from imblearn.over_sampling import SMOTE, RandomOverSampler
from imblearn.under_sampling import EditedNearestNeighbours
from imblearn.utils import check_sampling_strategy
from sklearn.base import BaseEstimator

from benchecg import Array
from benchecg_classifiers.neighbours import NeighbourSearch

MADE_UP = -1


class Smote(BaseEstimator):  # type: ignore[misc]
    """A class that is already as large as `sampling_strategy` asks is left as it is."""

    def __init__(
        self, k_neighbors: int = 5, sampling_strategy: Any = "auto", seed: int = 0, classes: Sequence[str] = ()
    ) -> None:
        self.k_neighbors = k_neighbors
        self.sampling_strategy = sampling_strategy
        self.seed = seed
        self.classes = classes

    def fit_resample(self, rows: Array, labels: Array) -> tuple[Array, Array]:
        classes, codes = _encode(labels, self.classes)
        counts = np.bincount(codes).tolist()
        given = len(rows)
        for code, size in sorted(self._target_sizes(classes, codes).items()):
            if size <= counts[code]:
                continue
            # One class at a time, since a small one has fewer neighbours, and a single beat has none.
            if counts[code] == 1:
                sampler = RandomOverSampler(sampling_strategy={code: size}, random_state=self.seed)
            else:
                search = NeighbourSearch(min(self.k_neighbors + 1, counts[code]))
                sampler = SMOTE(k_neighbors=search, sampling_strategy={code: size}, random_state=self.seed)
            rows, codes = sampler.fit_resample(rows, codes)
        self.sample_indices_ = np.concatenate([np.arange(given), np.full(len(rows) - given, MADE_UP)])
        return rows, np.array(classes)[codes]

    def _target_sizes(self, classes: list[Any], codes: Array) -> dict[int, int]:
        strategy = self.sampling_strategy
        counts = np.bincount(codes)
        if isinstance(strategy, dict):
            return {classes.index(name): size for name, size in strategy.items()}
        if isinstance(strategy, list):
            return {classes.index(name): int(counts.max()) for name in strategy}
        additions = check_sampling_strategy(strategy, codes, "over-sampling")
        return {int(code): int(counts[code] + added) for code, added in additions.items()}


class Enn(BaseEstimator):  # type: ignore[misc]
    """Rows keep their order, and a class that editing would wipe out is kept whole."""

    def __init__(self, n_neighbors: int = 3, sampling_strategy: Any = "auto", classes: Sequence[str] = ()) -> None:
        self.n_neighbors = n_neighbors
        self.sampling_strategy = sampling_strategy
        self.classes = classes

    def fit_resample(self, rows: Array, labels: Array) -> tuple[Array, Array]:
        classes, codes = _encode(labels, self.classes)
        strategy = self.sampling_strategy
        if isinstance(strategy, list):
            strategy = [classes.index(name) for name in strategy]
        elif not isinstance(strategy, str):
            raise ValueError("edited nearest neighbours takes no sizes; name the classes to edit, such as N/V")
        search = NeighbourSearch(min(self.n_neighbors + 1, len(rows)))
        editor = EditedNearestNeighbours(sampling_strategy=strategy, n_neighbors=search)
        editor.fit_resample(rows, codes)
        wiped_out = ~np.isin(codes, codes[editor.sample_indices_])
        self.sample_indices_ = np.union1d(editor.sample_indices_, np.flatnonzero(wiped_out))
        return rows[self.sample_indices_], labels[self.sample_indices_]


class SmoteEnn(BaseEstimator):  # type: ignore[misc]
    """One sampler after the other."""

    def __init__(self, smote: Smote, enn: Enn) -> None:
        self.smote = smote
        self.enn = enn

    def fit_resample(self, rows: Array, labels: Array) -> tuple[Array, Array]:
        rows, labels = self.smote.fit_resample(rows, labels)
        rows, labels = self.enn.fit_resample(rows, labels)
        self.sample_indices_ = self.smote.sample_indices_[self.enn.sample_indices_]
        return rows, labels


def _encode(labels: Array, order: Sequence[str]) -> tuple[list[Any], Array]:
    """The classes that occur, in `order`, and each label's place among them."""
    present, places = np.unique(labels, return_inverse=True)
    classes = sorted(present.tolist(), key=order.index if order else None)
    codes = np.array([classes.index(name) for name in present.tolist()])
    return classes, codes[places]
