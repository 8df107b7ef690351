"""Steps, resampling and classifier, and how they are fitted on training rows."""

import itertools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from benchecg.contract.types import Array
from benchecg.model import adapters, resampling, steps
from benchecg.model.fitted import FittedPipeline, FoldPrediction, reads_batches
from benchecg.model.fitted_steps import fit_steps
from benchecg.model.rows import Rows
from benchecg.protocol.splits import grouped_folds, stratified_folds
from benchecg.seeding import seeded
from benchecg.selection.plugins import Choice

__all__ = ["FittedPipeline", "FoldPrediction", "Pipeline", "Rows"]

SEARCH_FOLDS = 3
Score = Callable[[Array, Array], float]  # of the true and the predicted class numbers


def _accuracy(truth: Array, predicted: Array) -> float:
    return float(np.mean(truth == predicted))


@dataclass(frozen=True)
class Pipeline:
    """What is to be fitted. `labels` are the protocol's classes."""

    blocks: Sequence[steps.Block]
    resampler: Choice | None
    classifier: Choice
    labels: Sequence[str]
    seed: int
    threads: int = 1

    def fit(self, train: Rows, truth: Array, score: Score = _accuracy) -> FittedPipeline:
        """Fit on rows and their class numbers. Candidate option values are first compared by `score` inside them."""
        import_module("sklearn.decomposition")  # a second that is no part of any method's time
        started = time.process_time()
        chosen = self._search(train, truth, score) if self.classifier.search else {}
        fitted = self._with_options(chosen)._fit_once(train, truth)
        return replace(fitted, chosen=chosen, fit_seconds=time.process_time() - started)

    def _fit_once(self, train: Rows, truth: Array) -> FittedPipeline:
        labels = tuple(self.labels)
        if len(np.unique(truth)) == 1:  # nothing to learn, and most estimators refuse to try
            no_steps = fit_steps([replace(block, steps=()) for block in self.blocks], train.values, truth, self.seed)
            return FittedPipeline(no_steps, None, labels, classes=(labels[truth[0]],), seed=self.seed)
        with seeded(self.seed):
            fitted_steps = fit_steps(self.blocks, train.values, truth, self.seed)
            train = replace(train, values=fitted_steps.transform(train.values))
            if self.resampler:
                train, truth = self._resample(self.resampler, train, truth)
            classes = tuple(labels[number] for number in np.unique(truth))
            layout = fitted_steps.layout
            offered = self.classifier(seed=self.seed, layout=layout, classes=classes, threads=self.threads)
            estimator = adapters.adapt(offered, layout=layout, labels=labels, seed=self.seed)
            if not reads_batches(estimator):
                train = replace(train, values=np.asarray(train.values))
            with adapters.folds_by_patient(offered, truth, train.patients):
                train.pass_to(estimator.fit, np.array(labels)[truth])
        return FittedPipeline(fitted_steps, adapters.without_code(estimator), labels, classes, self.seed)

    def _resample(self, resampler: Choice, train: Rows, truth: Array) -> tuple[Rows, Array]:
        """A row that the sampler made up has no record or patient, and the sample position −1."""
        values, truth, origin = resampling.apply(resampler, np.asarray(train.values), truth, self.labels, self.seed)
        made_up = origin < 0
        rows = Rows(
            values,
            records=np.where(made_up, "", train.records[origin]),
            patients=np.where(made_up, "", train.patients[origin]),
            samples=None if train.samples is None else np.where(made_up, -1, train.samples[origin]),
        )
        return rows, truth

    def _with_options(self, options: dict[str, Any]) -> "Pipeline":
        return replace(self, classifier=Choice(self.classifier.plugin, {**self.classifier.given, **options}))

    def _search(self, train: Rows, truth: Array, score: Score) -> dict[str, Any]:
        """The best of the classifier's candidate values, on held-out training patients."""
        random = np.random.RandomState(self.seed)
        patient_count = len(np.unique(train.patients))
        if patient_count > 1:
            splits = grouped_folds(truth, train.patients, min(SEARCH_FOLDS, patient_count), random)
        else:
            splits = stratified_folds(truth, SEARCH_FOLDS, random)
        inner_folds = [(fit, held) for fit, held in splits if fit.any() and held.any()]

        def held_out_score(options: dict[str, Any]) -> float:
            pipeline = self._with_options(options)
            predicted = truth.copy()
            for fit, held in inner_folds:
                predicted[held] = pipeline._fit_once(train[fit], truth[fit]).predict(train[held]).predicted
            return score(truth, predicted)

        names = sorted(self.classifier.search)
        combinations = itertools.product(*(self.classifier.search[name] for name in names))
        candidates = [dict(zip(names, combination, strict=True)) for combination in combinations]
        return max(candidates, key=held_out_score)
