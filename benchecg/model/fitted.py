"""A fitted pipeline: what `run` scores, and what `train` stores."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from benchecg.contract.types import Array, Part
from benchecg.messages.errors import InputError
from benchecg.model import memory
from benchecg.model.fitted_steps import FittedSteps
from benchecg.model.rows import Rows
from benchecg.seeding import seeded


@dataclass(frozen=True)
class FoldPrediction:
    """Class numbers and, if the classifier gives them, one score per class."""

    predicted: Array
    scores: Array | None
    seconds: dict[str, float]
    chosen: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class FittedPipeline:
    """Holds data and estimators only, so that it can be stored without pickle.

    `labels` are the protocol's classes, and `classes` those that were trained on. With one class there is nothing to
    learn, and so no `estimator`. `chosen` holds the option values that a search picked.
    """

    steps: FittedSteps
    estimator: Any
    labels: tuple[str, ...]
    classes: tuple[str, ...]
    seed: int
    fit_seconds: float = 0.0
    chosen: dict[str, Any] = field(default_factory=dict)

    @property
    def layout(self) -> tuple[Part, ...]:
        return self.steps.layout

    def predict(self, rows: Rows) -> FoldPrediction:
        """Classify rows as the extractors gave them. Class numbers and score columns follow `labels`."""
        started = time.process_time()
        scores: Array | None
        if self.estimator is None or not len(rows):
            predicted = np.full(len(rows), self.labels.index(self.classes[0]))
            scores = np.eye(len(self.labels))[predicted]
        else:
            transformed = replace(rows, values=self.steps.transform(rows.values))
            with seeded(self.seed):
                outputs = [self._classify(batch) for batch in self._batches(transformed)]
            predicted = np.concatenate([numbers for numbers, _ in outputs])
            scores = self._in_label_order([batch_scores for _, batch_scores in outputs])
        seconds = {"fit": self.fit_seconds, "predict": time.process_time() - started}
        return FoldPrediction(predicted, scores, seconds, self.chosen)

    def _batches(self, rows: Rows) -> Iterator[Rows]:
        """All rows at once or, if they are many, a few whole records at a time."""
        if reads_batches(self.estimator):
            yield rows
            return
        most_rows = memory.SMALL_BYTES * len(rows) // rows.values.nbytes
        record_ends = np.append(np.flatnonzero(rows.records[1:] != rows.records[:-1]) + 1, len(rows))
        start = 0
        while start < len(rows):
            later_ends = record_ends[record_ends > start]
            stop = later_ends[later_ends <= start + most_rows].max(initial=later_ends[0])
            yield rows[start:stop]
            start = stop

    def _classify(self, rows: Rows) -> tuple[Array, Array | None]:
        estimator = self.estimator
        if not reads_batches(estimator):
            rows = replace(rows, values=np.asarray(rows.values))
        if hasattr(estimator, "predict_with_scores"):
            names, scores = rows.pass_to(estimator.predict_with_scores)
        else:
            names = rows.pass_to(estimator.predict)
            method = getattr(estimator, "predict_proba", None) or getattr(estimator, "decision_function", None)
            scores = rows.pass_to(method) if method else None
        names = np.asarray(names).astype(str).ravel()
        if len(names) != len(rows):
            raise InputError(f"{len(names)} predictions for {len(rows)} beats; predict one label per row")
        strange = sorted(set(names.tolist()) - set(self.labels))
        if strange:
            raise InputError(f"predicted {strange[0]!r}; predict the labels given to fit ({', '.join(self.labels)})")
        return (names[:, None] == np.array(self.labels)).argmax(axis=1), scores

    def _in_label_order(self, batches: list[Any]) -> Array | None:
        """Scores in the protocol's class order; a class that was not trained on scores lowest."""
        classes = [str(label) for label in getattr(self.estimator, "classes_", ())]
        if any(batch is None for batch in batches) or not set(classes) <= set(self.labels):
            return None
        scores = np.concatenate([np.asarray(batch, dtype=float) for batch in batches])
        if scores.ndim == 1:
            scores = np.column_stack([-scores, scores])
        if scores.shape[1] != len(classes) or not np.isfinite(scores).all():
            return None
        full = np.full((len(scores), len(self.labels)), min(scores.min(), 0), dtype=np.float64)
        full[:, [self.labels.index(label) for label in classes]] = scores
        return full


def reads_batches(estimator: Any) -> bool:
    """Whether the estimator takes a matrix that is read as it is indexed, in place of an array."""
    return getattr(estimator, "reads_batches", False) is True
