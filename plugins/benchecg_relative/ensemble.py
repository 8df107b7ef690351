"""A classifier for data in which a few records hold most of each rare class."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier, HistGradientBoostingClassifier
from sklearn.neighbors import KNeighborsClassifier

from benchecg import Array


@dataclass
class BalancedTrees:
    """Each record gives at most `per_record` beats of a class, and twice that of the commonest class.

    Where a test record also has training beats, its three nearest add their vote with weight `own_record`.
    Record names serve only to tell which rows belong together.
    """

    n_estimators: int
    per_record: int
    own_record: float
    class_weight: Mapping[str, float]
    seed: int = 0
    threads: int = 1

    def fit(self, rows: Array, labels: Array, records: Array) -> Self:
        self.classes_, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
        self.training_ = rows, codes, records
        order = np.random.default_rng(self.seed).permutation(len(rows))
        kept = np.zeros(len(rows), dtype=bool)
        for record in np.unique(records):
            own = order[records[order] == record]
            for code in range(len(counts)):
                kept[own[codes[own] == code][: self.per_record * (1 + (code == counts.argmax()))]] = True
        trees = ExtraTreesClassifier(self.n_estimators, min_samples_leaf=2, random_state=self.seed, n_jobs=self.threads)
        boosting = HistGradientBoostingClassifier(
            max_iter=80, max_leaf_nodes=8, max_features=0.15, l2_regularization=5, learning_rate=0.12,
            early_stopping=False, random_state=self.seed,
        )  # fmt: skip
        self.models_ = [model.fit(rows[kept], codes[kept]) for model in (trees, boosting)]
        trees.set_params(n_jobs=1)  # threads would add up the trees' votes in a varying order
        return self

    def predict_with_scores(self, rows: Array, records: Array) -> tuple[Array, Array]:
        scores = np.mean([model.predict_proba(rows) for model in self.models_], axis=0)
        scores *= [self.class_weight.get(label, 1.0) for label in self.classes_]
        known, codes, homes = self.training_
        for record in np.intersect1d(records, homes):
            own, asked = homes == record, records == record
            nearest = KNeighborsClassifier(min(3, own.sum()), weights="distance").fit(known[own], codes[own])
            scores[np.ix_(asked, nearest.classes_)] += self.own_record * nearest.predict_proba(rows[asked])
        return self.classes_[scores.argmax(axis=1)], scores / (scores.sum(axis=1, keepdims=True) + 1e-12)

    def predict(self, rows: Array, records: Array) -> Array:
        return self.predict_with_scores(rows, records)[0]
