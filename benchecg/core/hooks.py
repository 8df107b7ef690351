"""The hooks that a plugin implements. Each returns a dictionary from names to functions.

A function's keyword-only parameters are its options, and its docstring's first line is its description.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pluggy

from benchecg.core.contract import Array, Dataset, Features

F = TypeVar("F", bound=Callable[..., Any])

hookspec = pluggy.HookspecMarker("benchecg")
hookimpl = pluggy.HookimplMarker("benchecg")


@hookspec
def benchecg_extractors() -> Mapping[str, Callable[..., Array | Features]]:
    """`f(record, peaks, *, ...)` returns one finite row per peak. It may ask for `seed`."""
    return {}


@hookspec
def benchecg_classifiers() -> Mapping[str, Callable[..., Any]]:
    """`f(*, ...)` returns a scikit-learn estimator. It may ask for `seed`, `layout`, `classes`, `threads`."""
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


def needs(module: str, *, install: str) -> Callable[[F], F]:
    """Mark a plugin function as needing an optional `module`, which `pip install <install>` brings."""

    def mark(function: F) -> F:
        vars(function).setdefault("benchecg_needs", {})[module] = install
        return function

    return mark
