"""Which training beats a network holds out, and how often it sees each of the others."""

import numpy as np

from benchecg.contract.types import Array

_ATTEMPTS = 200  # random sets of patients, of which the most typical is held out
_MADE_UP = ""  # the patient of a row that a sampler created


def split(
    labels: Array, patients: Array | None, *, validation: float, max_per_class: int | None, seed: int
) -> tuple[Array, Array]:
    """The row numbers to train on, and those held out: whole patients if there are several, or else beats."""
    random = np.random.default_rng(seed)
    by_class = [random.permutation(np.flatnonzero(labels == label))[:max_per_class] for label in np.unique(labels)]
    if patients is not None and validation and len(set(patients.tolist()) - {_MADE_UP}) > 1:
        used = np.concatenate(by_class)
        is_held = _held_out_patients(labels[used], patients[used], validation, random)
        return used[~is_held], used[is_held]
    held = [rows[: int(validation * len(rows))] for rows in by_class]
    kept = [rows[int(validation * len(rows)) :] for rows in by_class]
    return np.concatenate(kept), np.concatenate(held)


def _held_out_patients(labels: Array, patients: Array, share: float, random: np.random.Generator) -> Array:
    """A mask of patients who have about `share` of each class. It is empty if any choice takes a whole class."""
    names, patient_numbers = np.unique(patients, return_inverse=True)
    class_numbers = np.unique(labels, return_inverse=True)[1]
    counts = np.zeros((len(names), class_numbers.max() + 1))
    np.add.at(counts, (patient_numbers, class_numbers), 1)
    real = np.flatnonzero(names != _MADE_UP)
    size = min(max(round(share * len(real)), 1), len(real) - 1)

    best: Array = np.zeros(0, dtype=int)
    least_error = np.inf
    for _ in range(_ATTEMPTS):
        chosen = random.permutation(real)[: max(size, 0)]
        class_shares = counts[chosen].sum(axis=0) / counts.sum(axis=0)
        error = np.square(class_shares - share).sum()
        if class_shares.max() < 1 and error < least_error:
            best, least_error = chosen, error
    return np.isin(patient_numbers, best)


def weights(labels: Array, patients: Array | None, *, balance: float, balance_patients: float) -> Array:
    """Each row's chance of being drawn.

    A class of n beats gets a total in proportion to n ** (1 − balance), which its patients share by the same rule.
    """
    chances = np.zeros(len(labels))
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        within: Array = np.ones(len(rows))
        if patients is not None:
            _, patient_numbers, counts = np.unique(patients[rows], return_inverse=True, return_counts=True)
            within = counts[patient_numbers] ** -float(balance_patients)
        chances[rows] = within / within.sum() * len(rows) ** (1 - balance)
    normalised: Array = chances / chances.sum()
    return normalised
