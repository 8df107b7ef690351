"""Equations 7, 8 and 10 of Dong, Wang and Si (2017). Time is counted in samples.

The state is one or two leads. Its RBF network has a square grid of centres, of which only the 3 × 3 nearest
the state respond.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Self

import numpy as np

from benchecg import Array, Part, kernel

WIDTH = 0.75  # of a Gaussian, in grid spacings; the nearest centre that is left out would respond below 0.02
BLOCK = 128  # networks that are run side by side
CHUNK = 128  # beats per task


@dataclass
class EstimatorBank:
    """One constant RBF network per training beat, or per beat of a random `share` of each class.

    `gain` is Γ; `a` and `b` are the gains of the estimators that learn and that recognise.
    """

    part: Part
    grid: int
    spacing: float | None
    passes: int
    gain: float
    a: float
    b: float
    sigma: float
    share: float = 1.0
    seed: int = 0
    threads: int = 1

    def fit(self, rows: Array, labels: Array) -> Self:
        if self.grid < 3 or self.passes < 1 or not all(0 < value <= 1 for value in (self.a, self.b, self.share)):
            raise ValueError("grid must be 3 or more, passes 1 or more, and a, b and share between 0 and 1")
        random, labels = np.random.default_rng(self.seed), np.asarray(labels)
        classes = (random.permutation(np.flatnonzero(labels == label)) for label in np.unique(labels))
        kept = np.sort(np.concatenate([found[: max(round(self.share * len(found)), 1)] for found in classes]))
        rows, labels = rows[kept], labels[kept]
        beats = self.part.waveform(rows)[:, :2]
        self.spacing_ = self.spacing or 2 * float(np.quantile(np.abs(beats), 0.999)) / (self.grid - 1) or 1.0
        self.classes_, self.labels_ = np.unique(labels), labels
        states = self._states(rows)
        self.networks_ = _aligned((-(-len(rows) // BLOCK), beats.shape[1], self.grid**2, BLOCK))

        def train(start: int) -> None:
            block = states.take(range(start, start + BLOCK), axis=0, mode="clip")  # the last beat fills up
            found = learn(block, self.grid, self.passes, self.gain, self.a, self.sigma)
            self.networks_[start // BLOCK] = found.transpose(1, 2, 0)

        self._each(train, range(0, len(rows), BLOCK))
        if not np.isfinite(self.networks_.sum()):
            raise ValueError("the learning law diverged; use a smaller gain")
        return self

    def predict(self, rows: Array) -> Array:
        states, winners = self._states(rows), np.empty(len(rows), dtype=np.int64)

        def recognise(start: int) -> None:
            chunk = states[start : start + CHUNK]
            likely = smallest_error(chunk[:1], self.networks_, self.grid, self.b, 0)[0] // BLOCK
            winners[start : start + CHUNK] = smallest_error(chunk, self.networks_, self.grid, self.b, likely)

        self._each(recognise, range(0, len(rows), CHUNK))
        labels: Array = self.labels_.take(winners, mode="clip")
        return labels

    def _states(self, rows: Array) -> Array:
        """In grid spacings, from the grid's middle."""
        return np.ascontiguousarray(self.part.waveform(rows)[:, :2] / self.spacing_, dtype=np.float32)

    def _each(self, work: Callable[[int], None], starts: range) -> None:
        with ThreadPoolExecutor(self.threads) as pool:
            list(pool.map(work, starts))


def _aligned(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + 16, dtype=np.float32)
    start = -buffer.ctypes.data % 64 // 4
    return buffer[start : start + size].reshape(shape)


@kernel
def basis(beat: Array, grid: int) -> tuple[Array, Array]:
    """For each sample, the numbers of the nine nearest centres and their responses."""
    leads, length = beat.shape
    centres, responses = np.empty((length, 9), np.uint32), np.empty((length, 9), np.float32)
    nearest, factors = np.empty(2, np.int64), np.empty((2, 3))
    for t in range(length):
        for axis in range(2):
            position = min(max((beat[axis, t] if axis < leads else 0.0) + (grid - 1) / 2, 0.0), grid - 1.0)
            nearest[axis] = min(max(round(position), 1), grid - 2) - 1
            for i in range(3):
                factors[axis, i] = np.exp(-(((position - nearest[axis] - i) / WIDTH) ** 2))
        for i in range(9):
            centres[t, i] = (nearest[0] + i // 3) * grid + nearest[1] + i % 3
            responses[t, i] = factors[0, i // 3] * factors[1, i % 3]
    return centres, responses


@kernel
def learn(beats: Array, grid: int, passes: int, gain: float, a: float, sigma: float) -> Array:
    """The weights of each beat's network, as (beat, lead, centre): their mean after each of the later passes.

    Only the centres that respond are updated, so the leakage σ acts on those alone.
    """
    count, leads, length = beats.shape
    found = np.zeros((count, leads, grid * grid), np.float32)
    for n in range(count):
        centres, responses = basis(beats[n], grid)
        weights, errors = np.zeros((leads, grid * grid)), np.zeros(leads)
        for repeat in range(passes):
            errors[:] = 0
            for t in range(length - 1):
                for lead in range(leads):
                    output = 0.0
                    for i in range(9):
                        output += weights[lead, centres[t, i]] * responses[t, i]
                    errors[lead] = (
                        (1 - a) * errors[lead] + output - (beats[n, lead, t + 1] - beats[n, lead, t])
                    )  # eq. 7
                    for i in range(9):
                        j = centres[t, i]
                        weights[lead, j] -= gain * (responses[t, i] * errors[lead] + sigma * weights[lead, j])  # eq. 8
            if repeat >= passes // 2:
                found[n] += weights / (passes - passes // 2)
    return found


@kernel
def smallest_error(beats: Array, networks: Array, grid: int, b: float, first: int) -> Array:
    """For each beat, the number of the network whose estimator (eq. 10) has the smallest L1 error.

    Errors only add up, so a block is given up once none of its networks can win. Starting with a good block,
    `first`, makes that happen early, and changes no answer.
    """
    count, leads, length = beats.shape
    centres, responses = np.empty((count, length, 9), np.uint32), np.empty((count, length, 9), np.float32)
    for n in range(count):
        centres[n], responses[n] = basis(beats[n], grid)
    best, winners = np.full(count, np.inf, np.float32), np.zeros(count, np.int64)
    size = networks.shape[3]
    error, total = np.empty(size, np.float32), np.empty(size, np.float32)
    for turn in range(len(networks)):
        block = (first + turn) % len(networks)
        for n in range(count):
            total[:] = 0
            for lead in range(leads):
                error[:] = 0
                w, x = networks[block, lead], beats[n, lead]
                if not _drive(w, x, centres[n], responses[n], np.float32(1 - b), best[n], error, total):
                    break
            else:
                lowest, number = total.min(), block * size + total.argmin()
                if lowest < best[n] or (lowest == best[n] and number < winners[n]):
                    best[n], winners[n] = lowest, number
    return winners


@kernel
def _drive(
    w: Array,
    x: Array,
    centres: Array,
    responses: Array,
    keep: np.float32,
    limit: np.float32,
    error: Array,
    total: Array,
) -> bool:
    """Add one lead's absolute errors to `total`; False as soon as all have passed `limit`."""
    for t in range(len(x) - 1):
        c0, c1, c2, c3, c4, c5, c6, c7, c8 = centres[t]
        s0, s1, s2, s3, s4, s5, s6, s7, s8 = responses[t]
        change = x[t + 1] - x[t]
        for k in range(len(error)):  # the sum is spelt out so that this loop vectorises
            output = s0 * w[c0, k] + s1 * w[c1, k] + s2 * w[c2, k] + s3 * w[c3, k] + s4 * w[c4, k]
            output += s5 * w[c5, k] + s6 * w[c6, k] + s7 * w[c7, k] + s8 * w[c8, k]
            error[k] = keep * error[k] + output - change
            total[k] += abs(error[k])
        if t % 16 == 15:
            alive = False
            for k in range(len(total)):
                alive |= total[k] <= limit
            if not alive:
                return False
    return True
