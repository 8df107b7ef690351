"""Which beats are ectopic, by a hidden Markov model of the rhythm that needs no labels.

The hidden state is a beat's kind and the sinus cycle length at that time. The cycle length is remembered through
bigeminy and runs, so a beat can be early even if most beats around it are too. Intervals are logarithms.
"""

import numpy as np
from scipy.special import expit
from scipy.stats import norm, t

from benchecg import Array
from benchecg_relative.markov import Chain, posteriors
from benchecg_relative.rhythm import around, moving_quantile, shifted

STEP = 0.03
LEVELS = np.arange(np.log(0.27), np.log(2.6), STEP)
LEAD = LEVELS - LEVELS[:, None]  # [interval, cycle length]: by how much the beat is early

SINUS, PAUSE, PREMATURE, RUN, TACHYCARDIA, FIBRILLATION, ODD = range(7)
# The odds of each next kind. A PAUSE is a sinus beat that may come late; an ODD beat has another QRS shape.
SWITCH = np.array([
    [1,    1e-3, 0.03, 0,    1e-4, 1e-5, 0.03],
    [1,    0,    0.15, 0,    0,    1e-5, 0.15],
    [0,    1,    0,    0.2,  0.02, 2e-3, 0.02],
    [0,    1,    0,    1.5,  0.1,  2e-3, 0.02],
    [0,    2e-3, 0,    2e-3, 1,    1e-4, 1e-3],
    [1e-4, 1e-4, 0,    0,    1e-6, 1,    0],
    [0,    1,    0.02, 0,    0,    1e-4, 0.15],
])  # fmt: skip


def describe(pre: Array, unlike: Array, repeats: Array, foreign: Array) -> dict[str, Array]:
    """`unlike` is log(1 − correlation) of the QRS with the normal one; `repeats` and `foreign` describe P waves."""
    intervals = np.log(np.clip(pre, 0.28, 2.5))
    seen = np.round((intervals - LEVELS[0]) / STEP).astype(int)
    odd = expit(3 * (unlike - np.log(0.25)))
    spread = _sinus_spread(intervals, odd)
    early = expit((LEAD - 0.12 - spread) / 0.015)

    drift = np.stack([_walk(0.6 * spread)] * len(SWITCH))
    drift[SINUS] = _walk(spread) + 1e-4 / len(LEVELS)
    drift[[RUN, TACHYCARDIA]] = np.eye(len(LEVELS))
    drift[FIBRILLATION] = _walk(0.1)
    weights = _weights(intervals, odd, repeats, foreign)
    weights[:, TACHYCARDIA] *= drift[SINUS, shifted(seen, -1), seen] / STEP  # as steady as sinus rhythm, no more

    switch = SWITCH / SWITCH.sum(axis=1, keepdims=True)
    chain = Chain(switch, drift[None], _tables(early)[None], np.zeros_like(seen), seen, weights)
    ectopic, fibrillation, cycle = np.empty((3, len(pre)))
    for block, beliefs in posteriors(chain):
        kinds = beliefs.sum(axis=2)
        odd_and_early = (beliefs[:, ODD] * early[seen[block]]).sum(axis=1)
        ectopic[block] = kinds[:, [PREMATURE, RUN, TACHYCARDIA]].sum(axis=1) + odd_and_early
        fibrillation[block] = kinds[:, FIBRILLATION]
        cycle[block] = beliefs.sum(axis=1) @ LEVELS
    return {"ectopic": ectopic, "fibrillation": fibrillation, "sinus cycle / pre": cycle - intervals}


def _bell(distance: Array, scale: float) -> Array:
    density: Array = t.pdf(distance, df=4, scale=scale)
    return density


def _walk(scale: float) -> Array:
    steps = _bell(LEAD, scale)
    shares: Array = steps / steps.sum(axis=1, keepdims=True)
    return shares


def _sinus_spread(intervals: Array, odd: Array) -> float:
    """How much the cycle changes from beat to beat. Looking two beats back as well sees past bigeminy."""
    steps = np.minimum(np.abs(intervals - shifted(intervals, -1)), 1.5 * np.abs(intervals - shifted(intervals, -2)))
    plain = around(odd, 2, 0).max(axis=1) < 0.5
    return float(np.clip(2 * np.quantile(steps[plain] if plain.sum() > 30 else steps, 0.4), 0.025, 0.07))


def _tables(early: Array) -> Array:
    """[interval, kind, cycle length]: the part of the likelihood that depends on the cycle length."""
    tables = np.ones((len(LEVELS), len(SWITCH), len(LEVELS)))
    tables[:, SINUS] = np.eye(len(LEVELS)) / STEP
    tables[:, PAUSE] = (
        0.58 * _bell(LEAD + 0.03, 0.04) + 1.7 * expit(-LEAD / 0.02) * np.exp(-np.abs(LEAD) / 0.25) + 0.002
    )
    tables[:, PREMATURE] = 1.8 * early * np.exp(-np.maximum(LEAD - 0.4, 0) / 0.25)
    tables[:, RUN] = early
    tables[:, TACHYCARDIA] = expit((LEAD - 0.25) / 0.03)
    tables[:, ODD] = np.where(LEAD > -0.1, 0.9, 0.1)
    return tables


def _weights(intervals: Array, odd: Array, repeats: Array, foreign: Array) -> Array:
    """[beat, kind]: the rest of the likelihood."""
    weights = np.repeat(1.02 - odd[:, None], len(SWITCH), axis=1)
    change = intervals - shifted(intervals, -1)
    weights[:, PREMATURE] *= np.exp(1.2 * foreign)
    weights[:, RUN] *= (0.7 * _bell(change, 0.05) + 0.3 * _bell(change, 0.2)) * np.exp(0.7 * np.minimum(foreign, 0))
    # A tachycardia is faster than about 100 a minute, and than the record's slower stretches.
    weights[:, TACHYCARDIA] *= expit((min(np.log(0.62), np.quantile(intervals, 0.9) - 0.25) - intervals) / 0.02)
    weights[:, ODD] = odd + 0.001

    # Fibrillation scatters its intervals, has no repeating P wave, and does not alternate as bigeminy does.
    near = around(intervals, 12, 12)
    scattered = norm.pdf(intervals, moving_quantile(intervals, 0.5, 12, 12), np.maximum(near.std(axis=1), 0.13)) + 0.003
    no_p_wave = np.exp(np.clip(7 * (0.4 - repeats), -2, 1))
    disorder = moving_quantile(np.abs(intervals - shifted(intervals, -2)), 0.5, 8, 8)
    weights[:, FIBRILLATION] = scattered * no_p_wave * np.clip(disorder / 0.15, 0.1, 1) ** 2 * (0.85 - 0.7 * odd)
    return weights
