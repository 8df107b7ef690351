"""What is typical of the beats whose QRS is most like this one's: a clustering that needs no labels."""

import numpy as np

from benchecg import Array, kernel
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
        # Added in one order, equal clusters have equal means, and a tree cannot split them on their rounding errors.
        clusters = first + np.sort(most_alike(likeness, count), axis=1)
        means[start:stop] = values[clusters].mean(axis=1)
    return {f"{name} of like shape": means[:, column] for column, name in enumerate(CLUSTER_COLUMNS)}


def joint_shapes(qrs: Array) -> Array:
    """Both leads' QRS side by side, with equal weight and a length of 1."""
    return unit(np.hstack([unit(qrs[0]), unit(qrs[-1])]))


def most_alike(likeness: Array, count: int) -> Array:
    """The columns of each row's `count` largest values, compared in single precision.

    They are those of `np.argpartition`, which is slower, and is left only the rows with a tie for the last place.
    """
    largest = np.full((len(likeness), count + 1), -np.inf, dtype=np.float32)
    columns = np.zeros(largest.shape, dtype=np.int64)
    _keep_largest(likeness, largest, columns)
    tied = largest[:, -1] == largest[:, -2]
    columns[tied, :count] = np.argpartition(likeness[tied].astype(np.float32), -count, axis=1)[:, -count:]
    return columns[:, :count]


@kernel
def _keep_largest(rows: Array, largest: Array, columns: Array) -> None:
    """Fill each row of `largest` with that row's largest values in falling order, and `columns` with their places."""
    last = largest.shape[1] - 1
    for row in range(rows.shape[0]):
        least = largest[row, last]
        for column in range(rows.shape[1]):
            value = np.float32(rows[row, column])
            if value <= least:
                continue
            place = last
            while place and largest[row, place - 1] < value:
                largest[row, place] = largest[row, place - 1]
                columns[row, place] = columns[row, place - 1]
                place -= 1
            largest[row, place] = value
            columns[row, place] = column
            least = largest[row, last]
