"""What is typical of the beats whose QRS is most like this one's: a clustering that needs no labels."""

import numpy as np

from benchecg import Array
from benchecg_relative.waves import unit

CLUSTER_BEATS = 16
CLUSTER_COLUMNS = ("pre / upper", "post / pre", "p correlation 0", "qrs width 0", "t surprise 0")
CLUSTER_BLOCK_BEATS = 500
CLUSTER_REACH_BEATS = 1500  # on either side of a block, so that time grows linearly


def describe(qrs: Array, found: dict[str, Array]) -> dict[str, Array]:
    """Means of some of the columns `found` so far over each beat's cluster. `qrs` is [lead, beat, time]."""
    values = np.column_stack([found[name] for name in CLUSTER_COLUMNS])
    count = min(CLUSTER_BEATS, len(values))
    means = np.empty_like(values)
    for start in range(0, len(values), CLUSTER_BLOCK_BEATS):
        stop = start + CLUSTER_BLOCK_BEATS
        first = max(start - CLUSTER_REACH_BEATS, 0)
        shapes = joint_shapes(qrs[:, first : stop + CLUSTER_REACH_BEATS])
        likeness = shapes[start - first : stop - first] @ shapes.T
        clusters = first + np.argpartition(likeness.astype(np.float32), -count, axis=1)[:, -count:]
        means[start:stop] = values[clusters].mean(axis=1)
    return {f"{name} of like shape": means[:, column] for column, name in enumerate(CLUSTER_COLUMNS)}


def joint_shapes(qrs: Array) -> Array:
    """Both leads' QRS side by side, with equal weight and a length of 1."""
    return unit(np.hstack([unit(qrs[0]), unit(qrs[-1])]))
