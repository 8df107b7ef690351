"""The fitted steps of `--reduce`, and of an extractor's own defaults."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchecg.core.contract import Array, Part
from benchecg.core.errors import InputError, unknown
from benchecg.core.plugins import Choice, Plugin
from benchecg.core.selector import joined, parse


def standardise(rows: Array) -> Any:
    """Each column to zero mean and unit variance."""
    from sklearn.preprocessing import StandardScaler

    return StandardScaler().fit(rows)


def pca(rows: Array, *, n: int = 15) -> Any:
    """The first n principal components, or as many as a small fold has."""
    from sklearn.decomposition import PCA

    with np.errstate(invalid="ignore", divide="ignore"):  # constant rows have no variance to share out
        return PCA(min(n, *rows.shape), svd_solver="covariance_eigh").fit(rows)


STEPS = {step.__name__: Plugin("step", step.__name__, step) for step in (standardise, pca)}


def resolve(text: str) -> tuple[Choice, ...]:
    """`standardise+pca:n=10`, or `none`."""
    found = []
    for selector in map(parse, joined(text) if text != "none" else ()):
        name = selector.name.replace("standardize", "standardise")
        if name not in STEPS:
            raise unknown("step", name, [*STEPS, "none"])
        found.append(STEPS[name].choose(selector.options))
    if any(step.given.get("n", 1) < 1 for step in found):
        raise InputError(f"{text}: n must be 1 or more")
    return tuple(found)


@dataclass(frozen=True)
class Block:
    """Columns with the steps that are to be fitted on them."""

    part: Part
    steps: tuple[Choice, ...]


def apply(blocks: Sequence[Block], train: Array, test: Array) -> tuple[Array, Array, tuple[Part, ...]]:
    """Fit each block's steps on `train`. Returns both matrices transformed, and their layout."""
    if not any(block.steps for block in blocks):
        return train, test, tuple(block.part for block in blocks)
    pieces, layout, start = [], [], 0
    for block in blocks:
        pair = [rows[:, block.part.columns].astype(np.float64) for rows in (train, test)]
        for step in block.steps:
            fitted = step(pair[0])
            pair = [fitted.transform(rows) for rows in pair]
        rotated = any(step.plugin.name == "pca" for step in block.steps)
        stop = start + pair[0].shape[1]
        layout.append(replace(block.part, start=start, stop=stop, leads=0 if rotated else block.part.leads))
        pieces.append(pair)
        start = stop
    return np.hstack([pair[0] for pair in pieces]), np.hstack([pair[1] for pair in pieces]), tuple(layout)
