"""Inference in a hidden Markov model whose state is a kind and a level."""

from collections.abc import Iterator

import numpy as np

from benchecg import Array

FLOOR = 1e-25  # so that an observation which no state explains does not end the chain


def posteriors(switch: Array, drift: Array, tables: Array, seen: Array, weights: Array) -> Iterator[Array]:
    """Each step's probabilities of (kind, level) given all steps, from the last step to the first.

    The kind moves by `switch[kind, next kind]`, then the level by `drift[next kind, level, next level]`.
    Step i has the likelihood `tables[seen[i], kind, level] * weights[i, kind]`. All states start equally likely.
    """
    forward = np.empty((len(seen), *tables.shape[1:]), dtype=np.float32)
    expected = np.ones(tables.shape[1:])
    for step, (value, weight) in enumerate(zip(seen, weights[:, :, None], strict=True)):
        belief = expected * tables[value] * weight + FLOOR
        belief /= belief.sum()
        forward[step] = belief
        expected = ((switch.T @ belief)[:, None] @ drift)[:, 0]
    backward = np.ones(tables.shape[1:])
    for belief, value, weight in zip(forward[::-1], seen[::-1], weights[::-1, :, None], strict=True):
        both = belief * backward
        yield both / both.sum()
        backward = switch @ (drift @ (backward * tables[value] * weight + FLOOR)[:, :, None])[:, :, 0]
        backward /= backward.sum()
