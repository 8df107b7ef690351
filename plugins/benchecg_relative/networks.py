"""The shipped models' classifier. scikit-learn fits it; predicting takes NumPy alone, whatever is installed."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from benchecg import Array

CLIP_DEVIATIONS = 5.0  # a perceptron extrapolates without limit, and noise gives wild values
BATCH_ROWS = 256
LEARNING_RATE = 0.003


@dataclass
class SmallNetworks:
    """The mean of `n_estimators` perceptrons with `hidden` rectified units and the L2 penalty `alpha`.

    Each is fitted on its own draw of at most `per_record` beats of a class from each record, and twice that of the
    commonest class. The draws overstate the rare classes; `prior` is how far, from 0 to 1, that is undone afterwards.
    """

    n_estimators: int
    hidden: int
    alpha: float
    epochs: int
    per_record: int
    prior: float
    seed: int = 0

    def fit(self, rows: Array, labels: Array, records: Array) -> Self:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPClassifier

        if min(self.n_estimators, self.hidden, self.epochs, self.per_record) < 1:
            raise ValueError("n_estimators, hidden, epochs and per_record must be 1 or more")
        self.classes_, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
        random = np.random.default_rng(self.seed)
        draws = [self._draw(codes, records, counts.argmax(), random) for _ in range(self.n_estimators)]
        self.mean_ = rows[draws[0]].mean(axis=0)
        deviation = rows[draws[0]].std(axis=0)
        self.scale_ = np.where(deviation > 1e-9, deviation, 1)
        self.class_weights_ = (counts / np.bincount(codes[draws[0]])) ** self.prior
        self.layers_: list[list[Array]] = []
        for drawn in draws:
            network = MLPClassifier(
                hidden_layer_sizes=[self.hidden],
                alpha=self.alpha,
                batch_size=min(BATCH_ROWS, len(drawn)),
                learning_rate_init=LEARNING_RATE,
                max_iter=self.epochs,
                random_state=random.integers(2**31),
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # it is meant to stop after `epochs`
                network.fit(self._standardised(rows[drawn]), codes[drawn])
            self.layers_.append([network.coefs_[0], network.intercepts_[0], network.coefs_[1], network.intercepts_[1]])
        return self

    def predict_proba(self, rows: Array) -> Array:
        inputs = self._standardised(rows)
        total = np.zeros((len(rows), len(self.classes_)))
        for hidden_weights, hidden_bias, output_weights, output_bias in self.layers_:
            logits = np.maximum(inputs @ hidden_weights + hidden_bias, 0) @ output_weights + output_bias
            if len(self.classes_) == 2:  # one logit, for the second class
                logits = np.column_stack([np.zeros(len(rows)), logits])
            odds = np.exp(logits - logits.max(axis=1, keepdims=True))
            total += odds / odds.sum(axis=1, keepdims=True)
        weighted = total * self.class_weights_
        probabilities: Array = weighted / weighted.sum(axis=1, keepdims=True)
        return probabilities

    def predict_with_scores(self, rows: Array) -> tuple[Array, Array]:
        scores = self.predict_proba(rows)
        return self.classes_[scores.argmax(axis=1)], scores

    def predict(self, rows: Array) -> Array:
        return self.predict_with_scores(rows)[0]

    def _standardised(self, rows: Array) -> Array:
        inputs: Array = np.clip((rows - self.mean_) / self.scale_, -CLIP_DEVIATIONS, CLIP_DEVIATIONS)
        return inputs

    def _draw(self, codes: Array, records: Array, commonest: np.intp, random: np.random.Generator) -> Array:
        groups = np.unique(records, return_inverse=True)[1] * len(self.classes_) + codes
        drawn = []
        for group in np.unique(groups):
            beats = np.flatnonzero(groups == group)
            most = 2 * self.per_record if codes[beats[0]] == commonest else self.per_record
            drawn.append(random.permutation(beats)[:most])
        return np.concatenate(drawn)
