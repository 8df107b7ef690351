"""An RBF support vector machine that solves libsvm's problem, with kernel rows computed through BLAS.

The solver is SMO with second-order working-set selection (Fan, Chen and Lin 2005), to libsvm's tolerance.
libsvm evaluates its kernel one pair at a time, which is where nearly all of its time goes.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Self

import numpy as np

from benchecg import Array, kernel
from benchecg_classifiers.adapter import Scored

TOLERANCE = 1e-3
WORKING_SET = 512  # rows from each end of the gradient that one round optimises


@dataclass
class RbfSvm(Scored):
    C: float = 1.0
    gamma: str | float = "auto"
    class_weight: str | dict[str, float] | None = None

    def fit(self, rows: Array, labels: Array) -> Self:
        rows = np.asarray(rows, dtype=np.float64)
        self.classes_, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
        named = {"auto": 1 / rows.shape[1], "scale": 1 / (rows.shape[1] * (rows.var() or 1))}
        self.gamma_ = named[self.gamma] if isinstance(self.gamma, str) else self.gamma
        weights = len(rows) / len(counts) / counts if self.class_weight == "balanced" else np.ones(len(counts))
        if isinstance(self.class_weight, dict):
            weights = np.array([self.class_weight.get(label, 1.0) for label in self.classes_])
        if min(self.C, self.gamma_, *weights) <= 0:
            raise ValueError("C, gamma and class weights must be above 0")
        pairs = list(combinations(range(len(counts)), 2))
        dual, self.intercepts_ = np.zeros((len(rows), len(pairs))), np.zeros(len(pairs))
        for number, (first, second) in enumerate(pairs):
            both = np.flatnonzero((codes == first) | (codes == second))
            bounds = np.where(codes[both] == first, 1, -1) * self.C * weights[codes[both]]
            dual[both, number], self.intercepts_[number] = solve(rows[both], bounds, self.gamma_)
        support = dual.any(axis=1)
        self.vectors_, self.dual_ = rows[support], dual[support]
        return self

    def scores(self, rows: Array) -> Array:
        return self.predict_with_scores(rows)[1]

    def predict_with_scores(self, rows: Array) -> tuple[Array, Array]:
        """A tie in votes goes to the earlier class, as in libsvm; margins refine the scores alone."""
        decisions = kernel_sums(rows, self.vectors_, self.dual_, self.gamma_) + self.intercepts_
        votes, margins = np.zeros((2, len(rows), len(self.classes_)))
        for decision, (first, second) in zip(decisions.T, combinations(range(len(self.classes_)), 2), strict=True):
            votes[:, first] += decision > 0
            votes[:, second] += decision <= 0
            margins[:, first] += decision
            margins[:, second] -= decision
        return self.classes_[votes.argmax(axis=1)], votes + margins / (3 * (np.abs(margins) + 1))


def _factors(rows: Array, centre: Array, gamma: float) -> tuple[Array, Array]:
    """Matrices whose product, left @ right, is −gamma times the squared distances."""
    centred = (rows - centre) * np.sqrt(gamma)
    norms, ones = np.square(centred).sum(axis=1), np.ones(len(rows))
    return np.column_stack([2 * centred, -norms, -ones]), np.ascontiguousarray(np.vstack([centred.T, ones, norms]))


def kernel_sums(rows: Array, vectors: Array, dual: Array, gamma: float) -> Array:
    """K(rows, vectors) @ dual, in blocks that fit the processor's cache."""
    sums, centre = np.zeros((len(rows), *dual.shape[1:])), vectors.sum(axis=0) / max(len(vectors), 1)
    left = _factors(rows, centre, gamma)[0]
    for first in range(0, len(vectors), 512):
        right = _factors(vectors[first : first + 512], centre, gamma)[1]
        for start in range(0, len(rows), 128):
            block = left[start : start + 128] @ right
            sums[start : start + 128] += (
                np.exp(np.maximum(block, -80, out=block), out=block) @ dual[first : first + 512]
            )
    return sums


def solve(rows: Array, bounds: Array, gamma: float) -> tuple[Array, float]:
    """The dual coefficients yα and the intercept. `bounds` is y times each row's C.

    Each round optimises the rows that violate optimality most, then brings every gradient up to date.
    """
    low, high = np.minimum(bounds, 0), np.maximum(bounds, 0)
    dual, gradient = np.zeros(len(rows)), np.sign(bounds)
    left, right = _factors(rows, rows.mean(axis=0), gamma)
    while True:
        rising, falling = np.where(dual < high, gradient, -np.inf), np.where(dual > low, gradient, np.inf)
        if (gap := rising.max() - falling.min()) < TOLERANCE:
            free = (dual < high) & (dual > low)
            return dual, float(gradient[free].mean() if free.any() else (rising.max() + falling.min()) / 2)
        half = min(WORKING_SET, len(rows)) - 1
        active = np.union1d(np.argpartition(-rising, half)[: half + 1], np.argpartition(falling, half)[: half + 1])
        moved = _optimise(
            left[active], right[:, active], dual[active], gradient[active], low[active], high[active], gap
        )
        changed = active[moved != dual[active]]
        gradient -= kernel_sums(rows, rows[changed], (moved - dual[active])[moved != dual[active]], gamma)
        dual[active] = moved


def _optimise(left: Array, right: Array, dual: Array, gradient: Array, low: Array, high: Array, gap: float) -> Array:
    """SMO on a working set, until its own violation is a tenth of `gap`."""
    right, dual = np.ascontiguousarray(right), dual.copy()

    @cache
    def row(index: int) -> Array:
        found: Array = np.exp(np.maximum(left[index] @ right, -80))
        return found

    i = int(np.where(dual < high, gradient, -np.inf).argmax())
    for _ in range(10 * len(dual)):
        j, violation = _partner(i, row(i), dual, gradient, low)
        if violation < max(TOLERANCE / 2, gap / 10):
            break
        i = _step(i, j, row(i), row(j), dual, gradient, low, high)
    return dual


@kernel
def _partner(i: int, row: Array, dual: Array, gradient: Array, low: Array) -> tuple[int, float]:
    """The row whose step with `i` gains most, and the largest violation of optimality."""
    best, most, violation = i, 0.0, 0.0
    for j in range(len(dual)):
        slope = gradient[i] - gradient[j] if dual[j] > low[j] else 0.0
        violation = max(violation, slope)
        gain = slope * abs(slope) / max(2 - 2 * row[j], 1e-12)
        if gain > most:
            best, most = j, gain
    return best, violation


@kernel
def _step(i: int, j: int, row_i: Array, row_j: Array, dual: Array, gradient: Array, low: Array, high: Array) -> int:
    """Move the pair to its optimum inside the box, and return the next first row."""
    room_i, room_j = high[i] - dual[i], dual[j] - low[j]
    step = min((gradient[i] - gradient[j]) / max(2 - 2 * row_i[j], 1e-12), room_i, room_j)
    dual[i] = high[i] if step == room_i else dual[i] + step
    dual[j] = low[j] if step == room_j else dual[j] - step
    best, top = i, -np.inf
    for k in range(len(dual)):
        gradient[k] -= step * (row_i[k] - row_j[k])
        candidate = gradient[k] if dual[k] < high[k] else -np.inf
        if candidate > top:
            best, top = k, candidate
    return best
