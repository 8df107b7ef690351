"""Splitters. Each takes the beats' class and group numbers and yields (train, test) masks.

They draw from `RandomState`, whose stream NumPy has frozen, so that folds outlive library upgrades.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import RandomState

from benchecg.contract.types import Array

Splits = Iterator[tuple[Array, Array]]


def draw(labels: Array, fraction: float, random: RandomState) -> Array:
    """A mask of `fraction` of each class's beats, and of one beat at least."""
    chosen = np.zeros(len(labels), dtype=bool)
    for label in np.unique(labels):
        beats = random.permutation(np.flatnonzero(labels == label))
        chosen[beats[: round(fraction * len(beats))]] = True
    if len(labels) and not chosen.any():
        chosen[random.randint(len(labels))] = True
    return chosen


def random_split(labels: Array, train_size: float, random: RandomState) -> Splits:
    train = draw(labels, train_size, random)
    yield train, ~train


def stratified_folds(labels: Array, folds: int, random: RandomState) -> Splits:
    shuffled = random.permutation(len(labels))
    fold = np.empty(len(labels), dtype=int)
    fold[shuffled[np.argsort(labels[shuffled], kind="stable")]] = np.arange(len(labels)) % folds
    return ((fold != number, fold == number) for number in range(folds))


def grouped_folds(labels: Array, groups: Array, folds: int, random: RandomState) -> Splits:
    """Whole groups per fold. The heaviest go first, each to the fold that has least of its classes."""
    groups = np.unique(groups, return_inverse=True)[1]
    counts = np.zeros((groups.max() + 1, labels.max() + 1))
    np.add.at(counts, (groups, labels), 1)
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    filled, fold_of = np.zeros((folds, shares.shape[1])), np.empty(len(shares), dtype=int)
    for group in np.argsort(-shares.max(axis=1) * random.uniform(0.5, 1, len(shares)), kind="stable"):
        fold_of[group] = np.argmin((filled * shares[group]).sum(axis=1).round(12) + filled.any(axis=1))
        filled[fold_of[group]] += shares[group]
    return ((fold_of[groups] != number, fold_of[groups] == number) for number in range(folds))


def other_groups(labels: Array, groups: Array, train_size: float, random: RandomState) -> Splits:
    """One sample is set aside for training. Each group is tested on the part of it from the other groups."""
    sample = draw(labels, train_size, random)
    return ((sample & (groups != group), ~sample & (groups == group)) for group in np.unique(groups))
