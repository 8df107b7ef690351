"""The hooks that a plugin implements. Each returns a dictionary from names to functions.

A function's keyword-only parameters are its options, and its docstring's first line is its description.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import pluggy

from benchecg.contract.types import Array, Dataset, Features

F = TypeVar("F", bound=Callable[..., Any])

hookspec = pluggy.HookspecMarker("benchecg")
hookimpl = pluggy.HookimplMarker("benchecg")


@hookspec
def benchecg_extractors() -> Mapping[str, Callable[..., Array | Features]]:
    """`f(record, peaks, *, ...)` returns one finite row per peak. It may ask for `seed`."""
    return {}


@hookspec
def benchecg_classifiers() -> Mapping[str, Callable[..., Any]]:
    """`f(*, ...)` returns a scikit-learn estimator or a PyTorch module.

    It may ask for `seed`, `layout`, `classes` and `threads`.
    """
    return {}


@hookspec
def benchecg_resamplers() -> Mapping[str, Callable[..., Any]]:
    """`f(*, ...)` returns a sampler with imbalanced-learn's `fit_resample`. It may ask for `seed`, `classes`."""
    return {}


@hookspec
def benchecg_detectors() -> Mapping[str, Callable[..., Array]]:
    """`f(record, *, ...)` returns the sample numbers of the R peaks. It may ask for `seed`."""
    return {}


@hookspec
def benchecg_datasets() -> Mapping[str, Callable[..., Dataset]]:
    """`f(*, ...)` returns a `Dataset`. It may ask for `data_dir`."""
    return {}


@hookspec
def benchecg_protocols() -> Mapping[str, Path | Callable[..., Mapping[str, Any]]]:
    """The path of a protocol file, or `f(*, ...)` that returns the same keys as a dictionary."""
    return {}


@hookspec
def benchecg_metrics() -> Mapping[str, Callable[[Array, list[str]], float]]:
    """`f(confusion, labels)` returns a number that is stored with every result; rows are the reference."""
    return {}


@hookspec
def benchecg_papers() -> Mapping[str, Path]:
    """The path of a paper's recipe and claimed figures, for `benchecg reproduce`."""
    return {}


@hookspec
def benchecg_models() -> Mapping[str, Callable[..., Path]]:
    """`f(*, ...)` returns the path of a file that `benchecg train` wrote. It may ask for the input's `leads`."""
    return {}


def tuned_on(*data: str, knowing: Sequence[str] = ()) -> Callable[[F], F]:
    """Declare the data that a plugin's settings were chosen on, so that tables can mark its scores there.

    Args:
        *data: Datasets, or groups or records of them, such as `"svdb"` and `"mitdb/DS1"`.
        knowing: Data that chose no setting, but that the author had seen scores on.

    Returns:
        A decorator for a plugin function.

    Example:
        >>> @benchecg.tuned_on("mitdb/DS1", "svdb")
        ... def height(record, peaks):
        ...     return record.lead()[peaks]
    """

    def mark(function: F) -> F:
        vars(function)["benchecg_tuned_on"] = {"tuned": tuple(data), "known": tuple(knowing)}
        return function

    return mark


def needs(module: str, *, install: str) -> Callable[[F], F]:
    """Mark a plugin function as needing an optional library. Without it, a run says how to install it.

    Args:
        module: The name that the library is imported by.
        install: What to give to `pip install`.

    Returns:
        A decorator for a plugin function.

    Example:
        >>> @benchecg.needs("catboost", install="catboost")
        ... def catboost():
        ...     from catboost import CatBoostClassifier
        ...
        ...     return CatBoostClassifier(verbose=False)
    """

    def mark(function: F) -> F:
        vars(function).setdefault("benchecg_needs", {})[module] = install
        return function

    return mark
