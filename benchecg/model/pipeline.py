"""Steps, resampling and classifier, fitted on training rows and asked about test rows."""

import inspect
import itertools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from benchecg.contract.types import Array
from benchecg.messages.errors import InputError
from benchecg.model import steps
from benchecg.protocol.splits import grouped_folds, stratified_folds
from benchecg.selection.plugins import Choice

SEARCH_FOLDS = 3


@dataclass(frozen=True)
class Rows:
    """Feature rows in time order, with the record and patient of each. They carry no label."""

    values: Array
    records: Array
    patients: Array

    def __getitem__(self, mask: Array | slice) -> "Rows":
        return Rows(self.values[mask], self.records[mask], self.patients[mask])


@dataclass(frozen=True)
class FoldPrediction:
    """Class numbers and, if the classifier gives them, one score per class."""

    predicted: Array
    scores: Array | None
    seconds: dict[str, float]
    chosen: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Pipeline:
    blocks: Sequence[steps.Block]
    resampler: Choice | None
    classifier: Choice
    labels: Sequence[str]
    seed: int
    threads: int = 1

    def answer(self, train: Rows, truth: Array, test: Rows) -> FoldPrediction:
        if len(np.unique(truth)) == 1:  # nothing to learn, and most estimators refuse to try
            predicted = np.full(len(test.values), truth[0])
            return FoldPrediction(predicted, np.eye(len(self.labels))[predicted], {"fit": 0.0, "predict": 0.0})
        started = time.process_time()
        rows, questions, layout = steps.apply(self.blocks, train.values, test.values)
        names, records = np.array(self.labels)[truth], train.records
        if self.resampler:
            rows, codes, origin = self.resampler(rows, truth, seed=self.seed)
            names, records = np.array(self.labels)[codes], np.where(origin < 0, "", records[origin])
        classes = tuple(label for label in self.labels if label in names)
        estimator = self.classifier(seed=self.seed, layout=layout, classes=classes, threads=self.threads)
        if not (hasattr(estimator, "fit") and hasattr(estimator, "predict")):
            raise InputError(f"return an estimator with fit and predict, not {type(estimator).__name__}")
        _call(estimator.fit, rows, names, records=records)
        fitted = time.process_time()
        predicted, scores = self._predict(estimator, questions, test.records)
        return FoldPrediction(predicted, scores, {"fit": fitted - started, "predict": time.process_time() - fitted})

    def searched(self, train: Rows, truth: Array, test: Rows, score: Callable[[Array, Array], float]) -> FoldPrediction:
        """`answer`, after choosing among the classifier's candidate values inside the training rows."""
        search = dict(sorted(self.classifier.search.items()))
        if not search:
            return self.answer(train, truth, test)
        started = time.process_time()
        random, patients = np.random.RandomState(self.seed), len(np.unique(train.patients))
        if patients > 1:
            found = grouped_folds(truth, train.patients, min(SEARCH_FOLDS, patients), random)
        else:
            found = stratified_folds(truth, SEARCH_FOLDS, random)
        inner = [(fit, held) for fit, held in found if fit.any() and held.any()]

        def with_values(values: dict[str, Any]) -> Pipeline:
            return replace(self, classifier=Choice(self.classifier.plugin, {**self.classifier.given, **values}))

        def merit(values: dict[str, Any]) -> float:
            predicted = truth.copy()
            for fit, held in inner:
                predicted[held] = with_values(values).answer(train[fit], truth[fit], train[held]).predicted
            return score(truth, predicted)

        best = max(
            (dict(zip(search, values, strict=True)) for values in itertools.product(*search.values())), key=merit
        )
        searching = time.process_time() - started
        final = with_values(best).answer(train, truth, test)
        return replace(final, chosen=best, seconds=final.seconds | {"fit": final.seconds["fit"] + searching})

    def _predict(self, estimator: Any, rows: Array, records: Array) -> tuple[Array, Array | None]:
        if hasattr(estimator, "predict_with_scores"):
            names, scores = _call(estimator.predict_with_scores, rows, records=records)
        else:
            names = _call(estimator.predict, rows, records=records)
            method = getattr(estimator, "predict_proba", None) or getattr(estimator, "decision_function", None)
            scores = _call(method, rows, records=records) if method else None
        names = np.asarray(names).astype(str).ravel()
        if len(names) != len(rows):
            raise InputError(f"{len(names)} predictions for {len(rows)} beats; predict one label per row")
        if strange := sorted(set(names.tolist()) - set(self.labels)):
            raise InputError(f"predicted {strange[0]!r}; predict the labels given to fit ({', '.join(self.labels)})")
        predicted = (names[:, None] == np.array(self.labels)).argmax(axis=1)
        return predicted, self._by_label(scores, [str(label) for label in getattr(estimator, "classes_", ())])

    def _by_label(self, scores: Array | None, classes: list[str]) -> Array | None:
        """Scores in the protocol's class order; a class that was not trained on scores lowest."""
        if scores is None or not set(classes) <= set(self.labels):
            return None
        scores = np.asarray(scores, dtype=float)
        scores = np.column_stack([-scores, scores]) if scores.ndim == 1 else scores
        if scores.shape[1] != len(classes) or not np.isfinite(scores).all():
            return None
        full = np.full((len(scores), len(self.labels)), min(scores.min(), 0), dtype=np.float64)
        full[:, [self.labels.index(label) for label in classes]] = scores
        return full


def _call(method: Callable[..., Any], *arguments: Array, records: Array) -> Any:
    asks = "records" in inspect.signature(method).parameters
    return method(*arguments, records=records) if asks else method(*arguments)
