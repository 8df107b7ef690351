"""The steps of `--reduce`, and of an extractor's own defaults.

A step is a function that takes the training rows and their class numbers, and returns a fitted transformer.
"""

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from benchecg.caching.packages import is_installed, locate
from benchecg.contract.types import Array, Part
from benchecg.messages.errors import InputError, unknown
from benchecg.model import memory, objects
from benchecg.model.matrix import LazyMatrix
from benchecg.selection.plugins import Choice, Plugin
from benchecg.selection.selector import joined, parse

WIDE_COLUMNS = 2048  # beyond this, a covariance matrix is too costly, and so is double precision


def standardise(rows: LazyMatrix, labels: Array) -> Any:
    """Each column to zero mean and unit variance."""
    from sklearn.preprocessing import StandardScaler

    scaler = StandardScaler()
    for chunk in rows.chunks():
        scaler.partial_fit(chunk.astype(np.float64, copy=False))
    return scaler


def pca(rows: LazyMatrix, labels: Array, *, n: int = 15) -> Any:
    """The first n principal components, or as many as a small fold has."""
    from sklearn.decomposition import PCA

    count, width = rows.shape
    n = min(n, count, width)
    if width > WIDE_COLUMNS:  # both solvers are exact, and ARPACK needs no copy of the rows
        solver = "arpack" if n < min(count, width) else "full"
        fitted = PCA(n, svd_solver=solver, copy=False, random_state=0).fit(np.asarray(rows))
        return fitted.set_params(copy=True)
    is_small = count * width * 8 <= memory.SMALL_BYTES
    training = np.asarray(rows, dtype=np.float64) if is_small else _with_same_moments(rows)
    with np.errstate(invalid="ignore"):  # constant rows have no variance to explain
        return PCA(n, svd_solver="covariance_eigh").fit(training)


def _with_same_moments(rows: LazyMatrix) -> Array:
    """Two rows a column, with the mean and covariance of `rows`, and so with the same principal components."""
    count, width = rows.shape
    mean = sum(chunk.sum(axis=0, dtype=np.float64) for chunk in rows.chunks()) / count
    scatter = np.zeros((width, width))
    for chunk in rows.chunks():
        centred = chunk - mean
        scatter += centred.T @ centred
    variances, axes = np.linalg.eigh(scatter / (count - 1))
    offsets = (axes * np.sqrt(variances.clip(min=0) * (2 * width - 1) / 2)).T
    return np.vstack([mean + offsets, mean - offsets])


STEPS = {step.__name__: Plugin("step", step.__name__, step, built_in=True) for step in (standardise, pca)}


@dataclass(frozen=True)
class Block:
    """Columns with the steps that are to be fitted on them. `joined` are the extractors' parts, if it spans several."""

    part: Part
    steps: tuple[Choice, ...]
    joined: tuple[Part, ...] = ()


def resolve(wanted: Any, *, imports: bool = True) -> tuple[Choice, ...]:
    """`standardise+pca:n=10`, `none`, a transformer's import path with its options, or a transformer itself."""
    if not isinstance(wanted, str):
        return (Choice(replace(_from_transformer(wanted), source="object")),)
    if wanted == "none":
        return ()
    return tuple(_choose(text, imports) for text in joined(wanted))


def _choose(text: str, imports: bool) -> Choice:
    selector = parse(text)
    if re.fullmatch(r"\w+(\.\w+)+", selector.name):
        if not imports:
            raise InputError(f"{selector.name} is an import path, not a built-in step; allow it with --allow-imports")
        transformer = objects.import_object("step", selector.name)
        plugin = _from_transformer(transformer, selector.name)
        home = locate(selector.name.partition(".")[0])
        if home is not None and not is_installed(home):
            plugin = replace(plugin, source="local")
        return plugin.choose(selector.options)
    name = selector.name.replace("standardize", "standardise")
    if name not in STEPS:
        raise unknown("step", name, [*STEPS, "none"])
    step = STEPS[name].choose(selector.options)
    if step.given.get("n", 1) < 1:
        raise InputError(f"{text}: n must be 1 or more")
    return step


def _from_transformer(transformer: Any, name: str | None = None) -> Plugin:
    if not (hasattr(transformer, "fit") and hasattr(transformer, "transform")):
        shown = name or getattr(transformer, "__name__", type(transformer).__name__)
        raise InputError(f"step {shown} is not a transformer with fit and transform")
    if isinstance(transformer, type):
        name, options = name or transformer.__name__, objects.class_options(transformer)
    else:
        name, options = name or objects.short_name(transformer), objects.object_options(transformer)
    function = partial(_fit_transformer, transformer)
    vars(function)["benchecg_parameters"] = {}  # has the result store its options, which are all declared
    return Plugin("step", name, function, declared=options)


def _fit_transformer(template: Any, rows: LazyMatrix, labels: Array, /, *, seed: int = 0, **options: Any) -> Any:
    transformer = objects.build(template, seed=seed, **options)
    transformer.fit(np.asarray(rows), labels)
    return transformer
