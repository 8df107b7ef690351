"""Equations 7, 8 and 10 of Dong, Wang and Si (2017). Time is counted in samples.

The state is one or two leads. Its RBF network has a square grid of centres, of which only the 3 × 3 nearest
the state respond.
"""

import numpy as np

from benchecg import Array, kernel

WIDTH = 0.75  # of a Gaussian, in grid spacings; the nearest centre that is left out would respond below 0.02
CHECK_EVERY = 16  # samples, whether a block of networks can still win


@kernel
def basis(beat: Array, grid: int) -> tuple[Array, Array]:
    """For each sample, the numbers of the nine nearest centres and their responses."""
    leads, length = beat.shape
    centres = np.empty((length, 9), np.uint32)
    responses = np.empty((length, 9), np.float32)
    corner = np.empty(2, np.int64)  # of the 3 × 3 centres
    factors = np.empty((2, 3))  # a Gaussian is the product of one along each axis
    for t in range(length):
        for axis in range(2):
            state = beat[axis, t] if axis < leads else 0.0
            position = min(max(state + (grid - 1) / 2, 0.0), grid - 1.0)
            corner[axis] = min(max(round(position), 1), grid - 2) - 1
            for i in range(3):
                factors[axis, i] = np.exp(-(((position - corner[axis] - i) / WIDTH) ** 2))
        for i in range(9):
            centres[t, i] = (corner[0] + i // 3) * grid + corner[1] + i % 3
            responses[t, i] = factors[0, i // 3] * factors[1, i % 3]
    return centres, responses


@kernel
def learn(beats: Array, grid: int, passes: int, gain: float, a: float, sigma: float) -> Array:
    """The weights of each beat's network, as (beat, lead, centre): their mean after each of the later passes.

    Only the centres that respond are updated, so the leakage σ acts on those alone.
    """
    count, leads, length = beats.shape
    learned = np.zeros((count, leads, grid * grid), np.float32)
    for n in range(count):
        centres, responses = basis(beats[n], grid)
        weights = np.zeros((leads, grid * grid))
        errors = np.zeros(leads)
        for repeat in range(passes):
            errors[:] = 0
            for t in range(length - 1):
                for lead in range(leads):
                    output = 0.0
                    for i in range(9):
                        output += weights[lead, centres[t, i]] * responses[t, i]
                    change = beats[n, lead, t + 1] - beats[n, lead, t]
                    errors[lead] = (1 - a) * errors[lead] + output - change  # eq. 7
                    for i in range(9):
                        j = centres[t, i]
                        weights[lead, j] -= gain * (responses[t, i] * errors[lead] + sigma * weights[lead, j])  # eq. 8
            if repeat >= passes // 2:
                learned[n] += weights / (passes - passes // 2)
    return learned


@kernel
def smallest_error(beats: Array, networks: Array, grid: int, b: float, first: int) -> Array:
    """For each beat, the number of the network whose estimator (eq. 10) has the smallest L1 error.

    Errors only add up, so a block is given up once none of its networks can win. Starting with a good block,
    `first`, makes that happen early, and changes no result.
    """
    count, leads, length = beats.shape
    centres = np.empty((count, length, 9), np.uint32)
    responses = np.empty((count, length, 9), np.float32)
    for n in range(count):
        centres[n], responses[n] = basis(beats[n], grid)
    best = np.full(count, np.inf, np.float32)
    winners = np.zeros(count, np.int64)
    keep = np.float32(1 - b)
    size = networks.shape[3]
    error = np.empty(size, np.float32)
    total = np.empty(size, np.float32)
    for turn in range(len(networks)):
        block = (first + turn) % len(networks)
        for n in range(count):
            total[:] = 0
            for lead in range(leads):
                error[:] = 0
                weights = networks[block, lead]
                if not _drive(weights, beats[n, lead], centres[n], responses[n], keep, best[n], error, total):
                    break
            else:
                lowest = total.min()
                number = block * size + total.argmin()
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
    """Add one lead's absolute errors to `total`; False as soon as all have passed `limit`.

    `w` holds the block's weights as (centre, network), and `x` the lead's samples.
    """
    for t in range(len(x) - 1):
        c0, c1, c2, c3, c4, c5, c6, c7, c8 = centres[t]
        s0, s1, s2, s3, s4, s5, s6, s7, s8 = responses[t]
        change = x[t + 1] - x[t]
        for k in range(len(error)):  # the sum is spelt out so that this loop vectorises
            output = s0 * w[c0, k] + s1 * w[c1, k] + s2 * w[c2, k] + s3 * w[c3, k] + s4 * w[c4, k]
            output += s5 * w[c5, k] + s6 * w[c6, k] + s7 * w[c7, k] + s8 * w[c8, k]
            error[k] = keep * error[k] + output - change
            total[k] += abs(error[k])
        if t % CHECK_EVERY == CHECK_EVERY - 1:
            alive = False
            for k in range(len(total)):
                alive |= total[k] <= limit
            if not alive:
                return False
    return True
