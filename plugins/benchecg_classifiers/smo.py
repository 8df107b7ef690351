"""Solves libsvm's two-class problem to its tolerance.

The solver is SMO with second-order working-set selection (Fan, Chen and Lin 2005). Its variables are the dual
coefficients yα, each between `low` and `high`; `gradient` is that of the objective, which is maximised.
"""

from collections.abc import Callable

import numpy as np

from benchecg import Array, kernel
from benchecg_classifiers.rbf import kernel_rows, kernel_sums

TOLERANCE = 1e-3
WORKING_SET = 512  # rows from each end of the gradient that one round optimises
STEPS_PER_ROW = 10  # of the working set, at most, in one round
NARROW_ROUNDS = 1000  # after these, free support vectors join the working set
MAX_FREE_ROWS = 2048
MAX_ROUNDS = 20_000
MIN_CURVATURE = 1e-12  # libsvm's τ, for pairs of equal rows


def solve(rows: Array, bounds: Array, gamma: float) -> tuple[Array, float]:
    """The dual coefficients and the intercept. `bounds` is y times each row's C.

    Each round optimises the rows that violate optimality most, then brings every gradient up to date. In a large
    and nearly linear problem those rows are all alike, and the boundary swings to and fro between rounds. The free
    support vectors hold it in place, at the price of slower rounds.
    """
    low, high = np.minimum(bounds, 0), np.maximum(bounds, 0)
    dual = np.zeros(len(rows))
    gradient = np.sign(bounds)
    centre = rows.mean(axis=0)
    sums = kernel_sums(rows, centre, gamma)
    size = min(WORKING_SET, len(rows))
    for round_number in range(MAX_ROUNDS):
        rising = np.where(dual < high, gradient, -np.inf)
        falling = np.where(dual > low, gradient, np.inf)
        gap = rising.max() - falling.min()
        free = (dual < high) & (dual > low)
        if gap < TOLERANCE:
            intercept = gradient[free].mean() if free.any() else (rising.max() + falling.min()) / 2
            return dual, float(intercept)

        steepest_rising = np.argpartition(-rising, size - 1)[:size]
        steepest_falling = np.argpartition(falling, size - 1)[:size]
        active = np.union1d(steepest_rising, steepest_falling)
        if round_number >= NARROW_ROUNDS:
            active = np.union1d(active, np.flatnonzero(free)[:MAX_FREE_ROWS])
        optimised = _optimise(
            kernel_rows(rows[active], centre, gamma),
            dual=dual[active],
            gradient=gradient[active],
            low=low[active],
            high=high[active],
            tolerance=max(TOLERANCE / 2, gap / 10),
        )
        change = optimised - dual[active]
        moved = change != 0
        if not moved.any():
            break
        gradient -= sums(rows[active[moved]], change[moved])
        dual[active] = optimised
    raise ValueError("the SVM does not converge; standardise the features (--reduce standardise), or lower C")


def _optimise(
    kernel_row: Callable[[int], Array], *, dual: Array, gradient: Array, low: Array, high: Array, tolerance: float
) -> Array:
    """SMO on a working set, until its own violation is below `tolerance`. Changes and returns `dual`."""
    i = int(np.where(dual < high, gradient, -np.inf).argmax())
    for _ in range(STEPS_PER_ROW * len(dual)):
        j, violation = _partner(i, kernel_row(i), dual, gradient, low)
        if violation < tolerance:
            break
        i = _step(i, j, kernel_row(i), kernel_row(j), dual, gradient, low, high)
    return dual


@kernel
def _partner(i: int, row: Array, dual: Array, gradient: Array, low: Array) -> tuple[int, float]:
    """The row whose step with `i` gains most, and the largest violation of optimality."""
    best, best_gain, violation = i, 0.0, 0.0
    for j in range(len(dual)):
        slope = gradient[i] - gradient[j] if dual[j] > low[j] else 0.0
        violation = max(violation, slope)
        gain = slope * abs(slope) / max(2 - 2 * row[j], MIN_CURVATURE)
        if gain > best_gain:
            best, best_gain = j, gain
    return best, violation


@kernel
def _step(i: int, j: int, row_i: Array, row_j: Array, dual: Array, gradient: Array, low: Array, high: Array) -> int:
    """Move the pair to its optimum inside the box, and return the next first row."""
    room_i = high[i] - dual[i]
    room_j = dual[j] - low[j]
    step = min((gradient[i] - gradient[j]) / max(2 - 2 * row_i[j], MIN_CURVATURE), room_i, room_j)
    dual[i] = high[i] if step == room_i else dual[i] + step
    dual[j] = low[j] if step == room_j else dual[j] - step
    best, steepest = i, -np.inf
    for k in range(len(dual)):
        gradient[k] -= step * (row_i[k] - row_j[k])
        candidate = gradient[k] if dual[k] < high[k] else -np.inf
        if candidate > steepest:
            best, steepest = k, candidate
    return best
