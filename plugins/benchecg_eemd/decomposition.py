"""Empirical mode decomposition with a fixed number of sifts, and its ensemble form (Wu and Huang 2009)."""

import numpy as np

from benchecg import Array, kernel

PIECE = 1 << 14  # samples that are sifted at a time, so that the work stays in the processor's cache
MARGIN = 1 << 9  # on each side of a piece, for three IMFs; a spline forgets a knot within a few more


def eemd(x: Array, imfs: int = 3, *, trials: int = 20, noise: float = 0.2, sifts: int = 10, seed: int = 0) -> Array:
    """The mean first `imfs` modes of `x` plus white noise of `noise` times its standard deviation."""
    if min(imfs, trials, sifts) < 1 or noise < 0:
        raise ValueError("imfs, trials and sifts must be 1 or more, and noise cannot be negative")
    random, deviation = np.random.default_rng(seed), noise * float(np.std(x))
    total = np.zeros((imfs, len(x)))
    margin = MARGIN << max(imfs - 3, 0) if noise else len(x)  # noise keeps the extrema dense
    piece = max(PIECE, 8 * margin)
    for _ in range(trials):
        noisy = x + deviation * random.standard_normal(len(x), dtype=np.float32)
        for start in range(0, len(x), piece):
            first = max(start - margin, 0)
            modes = emd(noisy[first : start + piece + margin].astype(np.float64), imfs, sifts)
            total[:, start : start + piece] += modes[:, start - first : start - first + piece]
    return total / trials


@kernel
def emd(x: Array, imfs: int, sifts: int) -> Array:
    """The first `imfs` modes. Once too few extrema are left, the remaining modes are zero.

    Envelopes are natural cubic splines through the extrema, with two of them mirrored about each end.
    """
    n = len(x)
    modes, residue = np.zeros((imfs, n)), x.copy()
    positions, pieces = np.empty((2, n + 6), np.int64), np.empty((2, n), np.uint32)
    splines, scratch = np.zeros((2, n // 2 + 8, 5)), np.zeros((2, n // 2 + 8, 2))
    for number in range(imfs):
        mode = residue.copy()
        for sift in range(sifts):
            maxima, minima = _extrema(mode, positions, pieces)
            if min(maxima, minima) < 2:
                if sift == 0:
                    return modes
                break
            _knots(mode, positions[0], maxima, splines[0])
            _knots(mode, positions[1], minima, splines[1])
            _fit(splines, scratch, maxima + 4, minima + 4)
            _subtract_mean(mode, splines, pieces)
        modes[number] = mode
        residue -= mode
    return modes


@kernel
def _extrema(x: Array, positions: Array, pieces: Array) -> tuple[int, int]:
    """List the maxima and minima, and give each sample its spline pieces. Noise would defeat any branch here."""
    upper = lower = np.uint64(0)
    pieces[:, 0] = 1
    for i in range(1, len(x) - 1):
        here = np.uint64(i)
        before, value, after = x[here - np.uint64(1)], x[here], x[here + np.uint64(1)]
        positions[0, upper], positions[1, lower] = i, i
        upper += np.uint64((value > before) & (value >= after))
        lower += np.uint64((value < before) & (value <= after))
        pieces[0, here], pieces[1, here] = upper + np.uint64(1), lower + np.uint64(1)
    pieces[0, -1], pieces[1, -1] = upper + np.uint64(1), lower + np.uint64(1)
    return np.int64(upper), np.int64(lower)  # type: ignore[return-value]


@kernel
def _knots(x: Array, positions: Array, count: int, spline: Array) -> None:
    """Fill in each piece's start and value, which are the first two of its five numbers."""
    for k in range(count):
        spline[k + 2, 0], spline[k + 2, 1] = positions[k], x[np.uint64(positions[k])]
    for k in range(2):
        spline[1 - k, 0], spline[1 - k, 1] = -spline[2 + k, 0], spline[2 + k, 1]
        source = count + 1 - k
        spline[count + 2 + k, 0], spline[count + 2 + k, 1] = 2 * (len(x) - 1) - spline[source, 0], spline[source, 1]


@kernel
def _fit(splines: Array, scratch: Array, upper: int, lower: int) -> None:
    """Solve both tridiagonal systems in step, so that one's divisions overlap the other's."""
    counts = (upper, lower)
    for side in range(2):
        for k in range(counts[side] - 1):  # for now, columns 2 and 4 hold the chord's slope and 1 / length
            splines[side, k, 4] = 1 / (splines[side, k + 1, 0] - splines[side, k, 0])
            splines[side, k, 2] = (splines[side, k + 1, 1] - splines[side, k, 1]) * splines[side, k, 4]
        splines[side, counts[side] - 1, 3] = 0
    for k in range(max(counts) - 2):
        for side in range(2):
            if k < counts[side] - 2:
                left = splines[side, k + 1, 0] - splines[side, k, 0]
                right = splines[side, k + 2, 0] - splines[side, k + 1, 0]
                pivot = 1 / (2 * (left + right) - left * scratch[side, k, 0])
                bend = 3 * (splines[side, k + 1, 2] - splines[side, k, 2])
                scratch[side, k + 1, 0] = right * pivot
                scratch[side, k + 1, 1] = (bend - left * scratch[side, k, 1]) * pivot
    for side in range(2):
        following = 0.0
        for back in range(counts[side] - 1):
            k = np.uint64(counts[side] - 2 - back)  # type: ignore[assignment]
            square = scratch[side, k, 1] - scratch[side, k, 0] * following
            length = splines[side, k + np.uint64(1), 0] - splines[side, k, 0]
            splines[side, k, 2] -= length * (following + 2 * square) * (1 / 3)
            splines[side, k, 3] = square
            splines[side, k, 4] *= (following - square) * (1 / 3)
            following = square


@kernel
def _subtract_mean(x: Array, splines: Array, pieces: Array) -> None:
    for i in range(len(x)):
        total = 0.0
        for side in range(2):
            k = pieces[side, i]
            t = i - splines[side, k, 0]
            total += splines[side, k, 1] + t * (splines[side, k, 2] + t * (splines[side, k, 3] + t * splines[side, k, 4]))
        x[i] -= total / 2
