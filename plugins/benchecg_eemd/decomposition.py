"""Empirical mode decomposition with a fixed number of sifts, and its ensemble form (Wu and Huang 2009).

Envelopes are natural cubic splines through the extrema, and the signal is mirrored about its ends. A spline
forgets a knot within a few more, so a long signal is cut into overlapping pieces that are sifted side by
side, one per SIMD lane. To keep the lanes in step, the tridiagonal solver visits every sample, and changes
its state only at those that are knots.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchecg import Array, kernel

LANES = 64
MARGIN = 16  # on each side of a piece, in periods of the slowest mode; each mode has twice the last one's period
PIECE = 12  # in margins


def eemd(x: Array, imfs: int = 3, *, trials: int = 20, noise: float = 0.2, sifts: int = 10, seed: int = 0) -> Array:
    """The mean first `imfs` modes of `x` plus white noise of `noise` times its standard deviation."""
    if min(imfs, trials, sifts) < 1 or noise < 0:
        raise ValueError("imfs, trials and sifts must be 1 or more, and noise cannot be negative")
    random, deviation = np.random.default_rng(seed), np.float32(noise * np.std(x))
    rising = np.diff(x + deviation * random.standard_normal(len(x), dtype=np.float32)) > 0
    period = len(x) / max(np.count_nonzero(rising[:-1] & ~rising[1:]), 1)
    margin = min(round(MARGIN * period * 2 ** (imfs - 1)), len(x))
    count = -(-len(x) // (PIECE * margin))
    piece, trials = -(-len(x) // count), trials if noise else 1
    padded = np.pad(x, (margin, margin + count * piece - len(x)), mode="reflect").astype(np.float32)
    pieces = sliding_window_view(padded, piece + 2 * margin)[::piece]
    total = np.zeros((count, imfs, piece))
    for first in range(0, count * trials, LANES):
        chosen = np.arange(first, min(first + LANES, count * trials)) % count
        lanes = random.standard_normal((pieces.shape[1], LANES), dtype=np.float32) * deviation
        lanes[:, : len(chosen)] += pieces[chosen].T
        _add_lanes(total, _modes(lanes, imfs, sifts), chosen, margin)
    return np.concatenate(total / trials, axis=1)[:, : len(x)]


@kernel
def _add_lanes(total: Array, modes: Array, chosen: Array, margin: int) -> None:
    for mode in range(total.shape[1]):
        for i in range(total.shape[2]):
            for lane in range(len(chosen)):
                total[chosen[lane], mode, i] += modes[mode, margin + i, lane]


@kernel
def _modes(residue: Array, imfs: int, sifts: int) -> Array:
    """The modes of each column of `residue`, which is used up."""
    length = len(residue)
    modes = np.empty((imfs, length, LANES), np.float32)
    rows, mean = np.empty((length, 4 * LANES), np.float32), np.empty((length, LANES), np.float32)
    for number in range(imfs):
        mode = modes[number]
        mode[:] = residue
        for _ in range(sifts):
            mean[:] = 0
            for sign in (np.float32(1), np.float32(-1)):
                _eliminate(mode, sign, rows)
                _add_half_envelope(mode, rows, mean)
            flat, change = mode.reshape(-1), mean.reshape(-1)
            for i in range(len(flat)):
                flat[i] -= change[i]
        residue -= mode
    return modes


@kernel
def _eliminate(x: Array, sign: np.float32, rows: Array) -> None:
    """The forward sweep over the maxima of sign·x. Both end samples are knots too.

    At a knot, `rows` gets the length and chord slope of the piece that ends there, and the eliminated
    equation of the knot that starts it. Elsewhere the length is 0. `on` and `off` select without branching.
    """
    zero, one, two, three = np.float32(0), np.float32(1), np.float32(2), np.float32(3)
    state = np.zeros(6 * LANES, np.float32)
    state[LANES : 2 * LANES] = x[0]
    last = len(x) - 1
    for i in range(1, len(x)):
        following, forced = min(i + 1, last), np.float32(i == last)
        for n in range(LANES):
            rises, falls = sign * (x[i, n] - x[i - 1, n]) > zero, sign * (x[i, n] - x[following, n]) >= zero
            rows[i, n] = max(np.float32(rises & falls), forced)
        for n in range(LANES):
            on, value, length = rows[i, n], x[i, n], state[n] + one
            start, left, left_slope, upper, right = state[LANES + n], state[2 * LANES + n], state[3 * LANES + n], state[4 * LANES + n], state[5 * LANES + n]
            off, slope = one - on, (value - start) / length
            pivot = min(left, one) / (two * (left + length) - left * upper)  # 0 at the first knot: a natural end
            new_upper, new_right = length * pivot, (three * (slope - left_slope) - left * right) * pivot
            rows[i, n], rows[i, LANES + n], rows[i, 2 * LANES + n], rows[i, 3 * LANES + n] = on * length, slope, new_upper, new_right
            state[n], state[LANES + n] = off * length, on * value + off * start
            state[2 * LANES + n], state[3 * LANES + n] = on * length + off * left, on * slope + off * left_slope
            state[4 * LANES + n], state[5 * LANES + n] = on * new_upper + off * upper, on * new_right + off * right


@kernel
def _add_half_envelope(x: Array, rows: Array, mean: Array) -> None:
    """The backward sweep: at each knot, solve for the cubic that ends there; at every sample, evaluate it."""
    one, half, third = np.float32(1), np.float32(0.5), np.float32(1 / 3)
    state = np.zeros(6 * LANES, np.float32)
    rows[0] = 0
    for i in np.arange(len(x) - 1, -1, -1):  # with range, LLVM sees a negative stride and will not vectorise
        for n in range(LANES):
            length, ending = rows[i, n], state[5 * LANES + n]
            on = min(length, one)
            off, starting = one - on, rows[i, 3 * LANES + n] - rows[i, 2 * LANES + n] * ending
            t = off * (state[n] - one)
            c0 = on * x[i, n] + off * state[LANES + n]
            c1 = on * (rows[i, LANES + n] + length * (starting + ending + ending) * third) + off * state[2 * LANES + n]
            c2 = on * ending + off * state[3 * LANES + n]
            c3 = on * (ending - starting) * third / (length + off) + off * state[4 * LANES + n]
            mean[i, n] += half * (c0 + t * (c1 + t * (c2 + t * c3)))
            state[n], state[LANES + n], state[2 * LANES + n], state[3 * LANES + n], state[4 * LANES + n] = t, c0, c1, c2, c3
            state[5 * LANES + n] = on * starting + off * ending
