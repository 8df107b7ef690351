"""Gives other libraries' estimators their input in the form that they need."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from benchecg.contract.types import Array, Part
from benchecg.messages.errors import InputError
from benchecg.model.objects import is_from, is_torch_module


def adapt(estimator: Any, *, layout: tuple[Part, ...], labels: tuple[str, ...], seed: int) -> Any:
    """What a classifier plugin returned, as an estimator that is fitted on class names."""
    if is_torch_module(estimator) and not is_estimator(estimator):
        from benchecg.model.torch_classifier import TorchClassifier

        estimator = TorchClassifier(estimator)
    if not is_estimator(estimator):
        raise InputError(f"return an estimator with fit and predict, or a torch module, not {type(estimator).__name__}")
    components = list(_components(estimator))
    for network in components:
        if _is_torch_classifier(network):
            gets_features = any(network is found for found in _gets_features_unchanged(estimator))
            network.layout = network.layout or (layout if gets_features else None)
            network.labels = network.labels or labels
            network.seed = seed if network.seed is None else network.seed
    if any(is_from(component, "skorch") for component in components):
        from benchecg.model.skorch_adapter import SkorchAdapter

        networks = [found for found in _gets_features_unchanged(estimator) if is_from(found, "skorch")]
        return SkorchAdapter(estimator, labels=labels, layout=layout, network=networks[0] if networks else None)
    if any(is_from(component, "xgboost") for component in components):
        return EncodedLabels(estimator)
    return estimator


def without_code(estimator: Any) -> Any:
    """A fitted estimator without the class and functions that only training needs, which cannot be stored as data."""
    if not _is_torch_classifier(estimator):
        return estimator
    stored = copy.copy(estimator)
    stored.module = stored.module_options = stored.optimizer = stored.loss = None
    return stored


def _is_torch_classifier(thing: Any) -> bool:
    """Other classifiers are spared the import of scikit-learn."""
    return is_from(thing, "benchecg") and any(base.__name__ == "TorchClassifier" for base in type(thing).__mro__)


def is_estimator(thing: Any) -> bool:
    return hasattr(thing, "fit") and hasattr(thing, "predict")


def _components(thing: Any) -> Iterator[Any]:
    """An estimator and, if it is one of scikit-learn's that hand their labels on, all that it holds or searches."""
    yield thing
    if isinstance(thing, dict):
        children = list(thing.values())
    elif isinstance(thing, list | tuple):
        children = list(thing)
    elif _is_pipeline(thing) or _is_search(thing) or type(thing).__module__.startswith(("sklearn.", "imblearn.")):
        children = list(thing.get_params(deep=False).values()) if hasattr(thing, "get_params") else []
    else:
        children = []
    for child in children:
        yield from _components(child)


def _is_pipeline(thing: Any) -> bool:
    return is_from(thing, "sklearn") and any(base.__name__ == "Pipeline" for base in type(thing).__mro__)


def _is_search(thing: Any) -> bool:
    return is_from(thing, "sklearn") and hasattr(thing, "estimator") and hasattr(thing, "refit")


def _gets_features_unchanged(estimator: Any) -> Iterator[Any]:
    yield estimator
    if _is_search(estimator):
        yield from _gets_features_unchanged(estimator.estimator)


@contextmanager
def folds_by_patient(estimator: Any, labels: Array, patients: Array) -> Iterator[None]:
    """Inside the block, a `cv` that splits by group has the patients as its groups, in a pipeline's steps too.

    The splitter is replaced by its folds, because most estimators that have a `cv` take no `groups` in `fit`.
    """
    splitters = [(owner, owner.cv) for owner in _gets_all_rows(estimator) if _needs_groups(getattr(owner, "cv", None))]
    for owner, splitter in splitters:
        try:
            owner.cv = list(splitter.split(np.zeros((len(labels), 1)), labels, patients))
        except ValueError as error:
            count = len(np.unique(patients))
            raise InputError(f"{type(splitter).__name__} cannot split {count} training patients: {error}") from error
    try:
        yield
    finally:
        for owner, splitter in splitters:
            owner.cv = splitter


def _gets_all_rows(estimator: Any) -> Iterator[Any]:
    yield estimator
    if _is_pipeline(estimator):
        for _, step in estimator.steps:
            if hasattr(step, "fit_resample"):
                return
            yield from _gets_all_rows(step)


def _needs_groups(splitter: Any) -> bool:
    if not hasattr(splitter, "get_n_splits"):
        return False
    return "Group" in type(splitter).__name__ or not type(splitter).__module__.startswith("sklearn.")


class EncodedLabels:
    """Gives `estimator` the class numbers 0, 1, 2... in place of class names, as XGBoost demands."""

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, rows: Array, labels: Sequence[str]) -> Self:
        self.classes_, numbers = np.unique(labels, return_inverse=True)
        self.estimator.fit(rows, numbers)
        return self

    def predict(self, rows: Array) -> Array:
        labels: Array = self.classes_[self.estimator.predict(rows)]
        return labels

    def predict_with_scores(self, rows: Array) -> tuple[Array, Array | None]:
        method = getattr(self.estimator, "predict_proba", None) or getattr(self.estimator, "decision_function", None)
        return self.predict(rows), method(rows) if method else None
