"""Which beats are ectopic, by a hidden Markov model of the rhythm that needs no labels.

The hidden state is a beat's kind and the sinus cycle length at that time. The cycle length is remembered through
bigeminy and runs, so a beat can be early even if most beats around it are too. `rhythm_model` holds the model; here
it is given a record's statistics, and its probabilities become columns.

Intervals are natural logarithms of seconds, so a difference of 0.03 "log units" is about 3%.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import expit

from benchecg import Array
from benchecg_relative import rhythm_model
from benchecg_relative.markov import Chain, posteriors
from benchecg_relative.rhythm import around, moving_quantile, shifted
from benchecg_relative.rhythm_model import FIBRILLATION, LEVELS, ODD, PREMATURE, RUN, TACHYCARDIA, Evidence

INTERVAL_RANGE_SECONDS = (0.28, 2.5)
ODD_LOG_MISMATCH = np.log(0.25)  # a QRS that correlates at 0.75 with the normal one is as likely odd as not
ODD_STEEPNESS = 3  # log odds per unit of log(1 − correlation)

# The spread is how much the sinus cycle changes from beat to beat, in log units.
SPREAD_RANGE = (0.025, 0.07)
SPREAD_QUANTILE = 0.4  # of the steps between intervals
SPREAD_PER_STEP = 2
SECOND_STEP_WEIGHT = 1.5  # a step over two beats counts as this much longer
FEWEST_PLAIN_BEATS = 31  # with fewer, steps next to odd beats count too

SLOW_QUANTILE = 0.9  # of a record's intervals: its slower stretches
SCATTER_REACH_BEATS = 12
DISORDER_REACH_BEATS = 8


def describe(pre: Array, mismatch: Array, p_repeats: Array, p_foreign: Array) -> dict[str, Array]:
    """`pre` is in seconds, and `mismatch` is log(1 − correlation) of the QRS with the normal one."""
    intervals = log_intervals(pre)
    odd = chance_of_odd_shape(mismatch)
    steps = sinus_steps(intervals)
    plain = around(odd, 2, 0).max(axis=1) < 0.5  # the three beats that a step spans have the normal shape
    if plain.sum() >= FEWEST_PLAIN_BEATS:
        steps = steps[plain]
    spread = np.clip(SPREAD_PER_STEP * np.quantile(steps, SPREAD_QUANTILE), *SPREAD_RANGE)
    evidence = Evidence(
        intervals=intervals,
        odd=odd,
        p_repeats=p_repeats,
        p_foreign=p_foreign,
        slow_interval=np.quantile(intervals, SLOW_QUANTILE),
        local_interval=moving_quantile(intervals, 0.5, SCATTER_REACH_BEATS, SCATTER_REACH_BEATS),
        local_deviation=around(intervals, SCATTER_REACH_BEATS, SCATTER_REACH_BEATS).std(axis=1),
        disorder=moving_quantile(second_steps(intervals), 0.5, DISORDER_REACH_BEATS, DISORDER_REACH_BEATS),
    )
    spreads = np.array([spread])
    chain = rhythm_model.chain(evidence, spreads, regimes=np.zeros(len(pre), dtype=np.int64))
    return summarise(posteriors(chain), chain, spreads, intervals)


def log_intervals(seconds: Array) -> Array:
    """Intervals in log units, held to the range of the model's grid."""
    intervals: Array = np.log(np.clip(seconds, *INTERVAL_RANGE_SECONDS))
    return intervals


def chance_of_odd_shape(mismatch: Array) -> Array:
    """The chance that a QRS has another shape than the normal one."""
    chance: Array = expit(ODD_STEEPNESS * (mismatch - ODD_LOG_MISMATCH))
    return chance


def second_steps(intervals: Array) -> Array:
    """How far each interval is from the last but one. In bigeminy that is not far."""
    steps: Array = np.abs(intervals - shifted(intervals, -2))
    return steps


def sinus_steps(intervals: Array) -> Array:
    """How much the cycle changed at each beat. Looking two beats back as well sees past bigeminy."""
    first_steps = np.abs(intervals - shifted(intervals, -1))
    steps: Array = np.minimum(first_steps, SECOND_STEP_WEIGHT * second_steps(intervals))
    return steps


def summarise(
    blocks: Iterable[tuple[slice, Array]], chain: Chain, spreads: Array, intervals: Array
) -> dict[str, Array]:
    """The columns, from blocks of probabilities of [beat, kind, cycle length]. An odd beat is ectopic if early."""
    early = np.array([rhythm_model.chance_of_early(spread) for spread in spreads])
    ectopic, fibrillation, cycle = np.empty((3, len(intervals)))
    for block, beliefs in blocks:
        kinds = beliefs.sum(axis=2)
        odd_and_early = (beliefs[:, ODD] * early[chain.regimes[block], chain.seen[block]]).sum(axis=1)
        ectopic[block] = kinds[:, [PREMATURE, RUN, TACHYCARDIA]].sum(axis=1) + odd_and_early
        fibrillation[block] = kinds[:, FIBRILLATION]
        cycle[block] = beliefs.sum(axis=1) @ LEVELS
    return {"ectopic": ectopic, "fibrillation": fibrillation, "sinus cycle / pre": cycle - intervals}
