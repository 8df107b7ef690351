"""A classifier for data in which a few records hold most of each rare class."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier, HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

from benchecg import Array


@dataclass
class BalancedTrees:
    """Each record gives at most `per_record` beats of a class, and twice that of the commonest class.

    Trees learn the quirks of the few patients with S beats. So the share `best_column` of the choice between
    N and S goes to a logistic curve on the one column that splits them best.

    Where a test record also has training beats, its three nearest add their vote with weight `own_record`.
    Record names serve only to tell which rows belong together.
    """

    n_estimators: int
    per_record: int
    own_record: float
    best_column: float
    f_weight: float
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
        self.column_ = None
        if self.best_column and {"N", "S"} <= set(self.classes_):
            pair = kept & np.isin(labels, ["N", "S"])
            stump = DecisionTreeClassifier(max_depth=1, random_state=0).fit(rows[pair], labels[pair])
            self.column_ = [stump.feature_importances_.argmax()]
            self.curve_ = LogisticRegression(C=0.1).fit(rows[pair][:, self.column_], labels[pair])
        return self

    def predict_with_scores(self, rows: Array, records: Array) -> tuple[Array, Array]:
        scores = np.mean([model.predict_proba(rows) for model in self.models_], axis=0)
        if self.column_ is not None:
            pair = np.isin(self.classes_, self.curve_.classes_)
            split = self.curve_.predict_proba(rows[:, self.column_]) * scores[:, pair].sum(axis=1, keepdims=True)
            scores[:, pair] += self.best_column * (split - scores[:, pair])
        scores[:, self.classes_ == "F"] *= self.f_weight
        known, codes, homes = self.training_
        for record in np.intersect1d(records, homes):
            own, asked = homes == record, records == record
            nearest = KNeighborsClassifier(min(3, own.sum()), weights="distance").fit(known[own], codes[own])
            scores[np.ix_(asked, nearest.classes_)] += self.own_record * nearest.predict_proba(rows[asked])
        return self.classes_[scores.argmax(axis=1)], scores / (scores.sum(axis=1, keepdims=True) + 1e-12)

    def predict(self, rows: Array, records: Array) -> Array:
        return self.predict_with_scores(rows, records)[0]
