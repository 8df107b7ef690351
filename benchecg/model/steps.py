"""The fitted steps of `--reduce`, and of an extractor's own defaults.

They give scikit-learn's answers, and are written out because importing it costs more than fitting them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchecg.contract.types import Array, Part
from benchecg.messages.errors import InputError, unknown
from benchecg.selection.plugins import Choice, Plugin
from benchecg.selection.selector import joined, parse

Transform = Callable[[Array], Array]


def _chunks(rows: Array) -> Iterator[Array]:
    """In double precision, without a second copy of all the rows."""
    return (rows[start : start + 4096].astype(np.float64) for start in range(0, len(rows), 4096))


def standardise(rows: Array) -> Transform:
    """Each column to zero mean and unit variance."""
    mean = rows.mean(axis=0, dtype=np.float64)
    deviation = np.sqrt(sum(np.square(chunk - mean).sum(axis=0) for chunk in _chunks(rows)) / len(rows))
    scale = np.where(deviation > 1e-10 * np.abs(mean), deviation, 1)  # a constant column becomes zeros
    return lambda chunk: (chunk - mean) / scale


def pca(rows: Array, *, n: int = 15) -> Transform:
    """The first n principal components, or as many as a small fold has."""
    mean = rows.mean(axis=0, dtype=np.float64)
    scatter = sum((centred := chunk - mean).T @ centred for chunk in _chunks(rows))
    axes = np.linalg.eigh(scatter)[1][:, ::-1][:, : min(n, len(rows))]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])  # scikit-learn's signs
    return lambda chunk: (chunk - mean) @ axes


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
        pair = [rows[:, block.part.columns] for rows in (train, test)]
        for step in block.steps:
            fitted = step(pair[0])
            pair = [np.vstack([fitted(chunk) for chunk in _chunks(rows)]) for rows in pair]
        rotated = any(step.plugin.name == "pca" for step in block.steps)
        if rotated and len(blocks) > 1:  # components have no natural size, and could drown the other parts
            size = np.sqrt(pair[0].var(axis=0).mean()) or 1.0
            pair = [rows / size for rows in pair]
        stop = start + pair[0].shape[1]
        layout.append(replace(block.part, start=start, stop=stop, leads=0 if rotated else block.part.leads))
        pieces.append(pair)
        start = stop
    return np.hstack([pair[0] for pair in pieces]), np.hstack([pair[1] for pair in pieces]), tuple(layout)
