"""The built-in resamplers. Options have imbalanced-learn's names; `sampling_strategy` names classes."""

from collections.abc import Sequence
from typing import Any

import benchecg


def enn(*, classes: Sequence[str], n_neighbors: int = 3, sampling_strategy: Any = "auto") -> Any:
    """Edited nearest neighbours: drop beats whose neighbours disagree, except in the smallest class."""
    from benchecg_classifiers.smote_and_enn import Enn

    if n_neighbors < 1:
        raise benchecg.InputError("n_neighbors must be 1 or more")
    return Enn(n_neighbors=n_neighbors, sampling_strategy=sampling_strategy, classes=classes)


def smote(*, classes: Sequence[str], k_neighbors: int = 5, sampling_strategy: Any = "auto", seed: int = 0) -> Any:
    """SMOTE: interpolate new beats until every class is as large as the largest."""
    from benchecg_classifiers.smote_and_enn import Smote

    if k_neighbors < 1:
        raise benchecg.InputError("k_neighbors must be 1 or more")
    return Smote(k_neighbors=k_neighbors, sampling_strategy=sampling_strategy, seed=seed, classes=classes)


def smote_enn(
    *,
    classes: Sequence[str],
    k_neighbors: int = 5,
    n_neighbors: int = 3,
    sampling_strategy: Any = "auto",
    seed: int = 0,
) -> Any:
    """SMOTE, then edited nearest neighbours on every class."""
    from benchecg_classifiers.smote_and_enn import SmoteEnn

    return SmoteEnn(
        smote=smote(classes=classes, k_neighbors=k_neighbors, sampling_strategy=sampling_strategy, seed=seed),
        enn=enn(classes=classes, n_neighbors=n_neighbors, sampling_strategy="all"),
    )
