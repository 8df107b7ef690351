"""The classifier of Dong, Wang and Si (2017): a bank of estimators, of which the one with least error wins."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Self

import numpy as np

from benchecg import Array, Part
from benchecg_detl.recognition import learn, smallest_error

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
