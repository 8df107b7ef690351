"""A classifier for data in which a few records hold most of each rare class."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier, HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

from benchecg import Array

LEAF_BEATS = 2  # the fewest in a leaf of the extra trees
BOOSTING_SETTINGS = {
    "max_iter": 80,
    "max_leaf_nodes": 8,
    "max_features": 0.15,
    "l2_regularization": 5,
    "learning_rate": 0.12,
    "early_stopping": False,
}
CURVE_INVERSE_PENALTY = 0.1  # scikit-learn's C
OWN_RECORD_NEIGHBOURS = 3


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
        kept = self._balanced_beats(codes, records, commonest=int(counts.argmax()))
        trees = ExtraTreesClassifier(
            self.n_estimators, min_samples_leaf=LEAF_BEATS, random_state=self.seed, n_jobs=self.threads
        )
        boosting = HistGradientBoostingClassifier(**BOOSTING_SETTINGS, random_state=self.seed)
        self.models_ = [model.fit(rows[kept], codes[kept]) for model in (trees, boosting)]
        trees.set_params(n_jobs=1)  # threads would add up the trees' votes in a varying order
        self.column_ = None
        if self.best_column and {"N", "S"} <= set(self.classes_):
            pair = kept & np.isin(labels, ["N", "S"])
            stump = DecisionTreeClassifier(max_depth=1, random_state=0).fit(rows[pair], labels[pair])
            self.column_ = [stump.feature_importances_.argmax()]
            self.curve_ = LogisticRegression(C=CURVE_INVERSE_PENALTY).fit(rows[pair][:, self.column_], labels[pair])
        return self

    def _balanced_beats(self, codes: Array, records: Array, *, commonest: int) -> Array:
        """A mask of the beats to train on, drawn at random from each record and class."""
        order = np.random.default_rng(self.seed).permutation(len(codes))
        kept = np.zeros(len(codes), dtype=bool)
        for record in np.unique(records):
            of_record = order[records[order] == record]
            for code in range(len(self.classes_)):
                of_class = of_record[codes[of_record] == code]
                limit = 2 * self.per_record if code == commonest else self.per_record
                kept[of_class[:limit]] = True
        return kept

    def predict_with_scores(self, rows: Array, records: Array) -> tuple[Array, Array]:
        scores = np.mean([model.predict_proba(rows) for model in self.models_], axis=0)
        if self.column_ is not None:
            pair = np.isin(self.classes_, self.curve_.classes_)
            split = self.curve_.predict_proba(rows[:, self.column_]) * scores[:, pair].sum(axis=1, keepdims=True)
            scores[:, pair] += self.best_column * (split - scores[:, pair])
        scores[:, self.classes_ == "F"] *= self.f_weight
        training_rows, training_codes, training_records = self.training_
        for record in np.intersect1d(records, training_records):
            labelled = training_records == record
            tested = records == record
            nearest = KNeighborsClassifier(min(OWN_RECORD_NEIGHBOURS, labelled.sum()), weights="distance")
            nearest.fit(training_rows[labelled], training_codes[labelled])
            scores[np.ix_(tested, nearest.classes_)] += self.own_record * nearest.predict_proba(rows[tested])
        return self.classes_[scores.argmax(axis=1)], scores / (scores.sum(axis=1, keepdims=True) + 1e-12)

    def predict(self, rows: Array, records: Array) -> Array:
        return self.predict_with_scores(rows, records)[0]
