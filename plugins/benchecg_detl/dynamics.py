"""Equations 8 to 10 of Dong and Si (2023), integrated by Euler's method."""

import math

import numpy as np

from benchecg import Array, kernel

LANES = 32  # beats that are integrated side by side, one per SIMD lane
LOWEST_EXPONENT = -30  # keeps the Gaussians from the slow arithmetic of subnormal numbers


def dynamics(
    beats: Array,
    step: float,
    *,
    spacing: float = 1.0,
    width: float = 1.5,
    span: float = 8.0,
    passes: int = 10,
    c: float = 5.0,
    gamma: float = 20.0,
    sigma: float = 0.01,
) -> Array:
    """W̄·S(e(t)) for each row e of `beats`.

    S holds Gaussians exp(−(e − ξ)² / width²) at centres `spacing` apart, from −span to span. The weights
    start at zero and learn over `passes` repeats of the beat, each of which starts the estimator at e(0).
    W̄ is their mean over the last pass.
    """
    if min(spacing, width, span, step) <= 0 or passes < 1:
        raise ValueError("spacing, width, span, the step and passes must be above 0")
    half = round(span / spacing)
    centres = (spacing * np.arange(-half, half + 1)).astype(np.float32)
    learned = np.empty(beats.shape, dtype=np.float32)
    basis = np.empty((beats.shape[1], len(centres), LANES), dtype=np.float32)
    rates = np.array([step, c * step, gamma * step, 1 - sigma * gamma * step], dtype=np.float32)
    for start in range(0, len(beats), LANES):
        count = min(LANES, len(beats) - start)
        states = np.zeros((beats.shape[1], LANES), dtype=np.float32)
        states[:, :count] = beats[start : start + count].T
        _exponents(states, centres, np.float32(-1 / width**2), basis)
        np.exp(basis, out=basis)  # NumPy's exponential is vectorised, and numba's is not
        learned[start : start + count] = _learn(states, basis, passes, rates).T[:count]
    if not math.isfinite(learned.sum()):
        raise ValueError("the learning law diverged; use a smaller step, gamma or width")
    return learned


@kernel
def _exponents(states: Array, centres: Array, scale: np.float32, out: Array) -> None:
    for t in range(len(states)):
        for j in range(len(centres)):
            for lane in range(states.shape[1]):
                distance = states[t, lane] - centres[j]
                out[t, j, lane] = max(scale * distance * distance, np.float32(LOWEST_EXPONENT))


@kernel
def _learn(states: Array, basis: Array, passes: int, rates: Array) -> Array:
    """`states` is (sample, lane) and `basis` (sample, centre, lane). `rates` are h, ch, Γh and 1 − σΓh."""
    step, pull, gain, keep = rates
    length, size, lanes = basis.shape
    weights = np.zeros((size, lanes), np.float32)
    mean_weights = np.zeros((size, lanes), np.float32)
    error = np.empty(lanes, np.float32)
    output = np.empty(lanes, np.float32)
    for repeat in range(passes):
        estimate = states[0].copy()
        for t in range(length):
            for lane in range(lanes):
                error[lane] = estimate[lane] - states[t, lane]
                output[lane] = 0
            for j in range(size):
                for lane in range(lanes):
                    output[lane] += weights[j, lane] * basis[t, j, lane]
                    weights[j, lane] = keep * weights[j, lane] - gain * error[lane] * basis[t, j, lane]  # eq. 9
            for lane in range(lanes):
                estimate[lane] += step * output[lane] - pull * error[lane]  # eq. 8
            if repeat == passes - 1:
                mean_weights += weights
    mean_weights /= np.float32(length)
    learned = np.zeros((length, lanes), np.float32)
    for t in range(length):
        for j in range(size):
            for lane in range(lanes):
                learned[t, lane] += mean_weights[j, lane] * basis[t, j, lane]  # eq. 10
    return learned
