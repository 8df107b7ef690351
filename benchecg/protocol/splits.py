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
    """The beats are shuffled, sorted by class, and dealt to the folds in turn."""
    shuffled = random.permutation(len(labels))
    by_class = shuffled[np.argsort(labels[shuffled], kind="stable")]
    fold_of_beat = np.empty(len(labels), dtype=int)
    fold_of_beat[by_class] = np.arange(len(labels)) % folds
    return _each_fold(fold_of_beat, folds)


def grouped_folds(labels: Array, groups: Array, folds: int, random: RandomState) -> Splits:
    """Whole groups per fold. The heaviest go first, each to the fold that has least of its classes."""
    _, groups = np.unique(groups, return_inverse=True)
    counts = np.zeros((groups.max() + 1, labels.max() + 1))
    np.add.at(counts, (groups, labels), 1)
    shares = counts / np.maximum(counts.sum(axis=0), 1)  # of each class, by group
    weights = shares.max(axis=1) * random.uniform(0.5, 1, len(shares))  # the seed shakes the order

    shares_in_fold = np.zeros((folds, shares.shape[1]))
    fold_of_group = np.empty(len(shares), dtype=int)
    for group in np.argsort(-weights, kind="stable"):
        overlap = (shares_in_fold * shares[group]).sum(axis=1).round(12)  # rounded, so that ties are ties everywhere
        is_started = shares_in_fold.any(axis=1)  # empty folds are filled first
        fold = np.argmin(overlap + is_started)
        fold_of_group[group] = fold
        shares_in_fold[fold] += shares[group]
    return _each_fold(fold_of_group[groups], folds)


def _each_fold(fold_of_beat: Array, folds: int) -> Splits:
    return ((fold_of_beat != number, fold_of_beat == number) for number in range(folds))


def other_groups(labels: Array, groups: Array, train_size: float, random: RandomState) -> Splits:
    """One sample is set aside for training. Each group is tested on the part of it from the other groups."""
    sample = draw(labels, train_size, random)
    return ((sample & (groups != group), ~sample & (groups == group)) for group in np.unique(groups))
