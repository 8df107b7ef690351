"""The columns of `patient-relative:causal=true`, each known within 3 s of its beat.

A beat is first described from itself and the beats before it. Its QRS and P wave are known 0.6 s after its peak:
0.15 s for the wave and its alignment, and the rest for the filters. So a row can also use that description of the
beats up to VISIBLE_SECONDS later.
"""

import numpy as np
import pandas as pd

from benchecg import Array, Record
from benchecg_relative import atrial, causal_shape, clusters, origin, rhythm, rhythm_model, shape
from benchecg_relative.markov import lagged_posteriors
from benchecg_relative.rhythm import shifted
from benchecg_relative.waves import CleanLeads, dot

VISIBLE_SECONDS = 2.3
RECORD_MEMORY_BEATS = 3000  # stand for the whole record in statistics of the rhythm
CLEAN_MEMORY_BEATS = 100  # over which the share of intervals between normal shapes is taken
SPREAD_MEMORY_BEATS = 3000
SPREADS = np.geomspace(*origin.SPREAD_RANGE, 6)  # the rhythm model is built for each, and takes the nearest


def columns(record: Record, peaks: Array, *, second_lead: bool = True) -> dict[str, Array]:
    """The same columns as the whole-record form. A record with one lead uses it for both."""
    leads = CleanLeads.of_record(record, second_lead=second_lead)
    last_visible = np.searchsorted(peaks, peaks + VISIBLE_SECONDS * record.fs, side="right") - 1
    peaks = causal_shape.aligned_peaks(leads, peaks)
    pre = causal_shape.intervals_before(peaks, record.fs)

    waves = leads.waves(peaks)
    renewals = list(causal_shape.updates(waves["qrs"][0], pre))
    found = causal_shape.describe(waves, renewals)
    del leads, waves["t"]  # a day's recording needs the room
    usual = found["qrs correlation 0"] < shape.USUAL_LOG_MISMATCH
    p_shapes, p_foreign = causal_shape.p_shapes(waves.pop("p"), usual, pre, renewals)
    p_repeats = _p_repeats(p_shapes, usual, pre)

    found |= _rhythm(pre, usual, last_visible)
    found |= {"p repeats": p_repeats[last_visible], "p foreign": p_foreign}
    found |= _origin(pre, found["qrs correlation 0"], p_repeats, p_foreign, last_visible)
    return found | clusters.describe(waves["qrs"], found, causal=True)


def trailing_quantile(values: Array, quantile: float, beats: int, among: Array | None = None) -> Array:
    """For each beat, a quantile of the last `beats` values up to its own that are `among` the chosen.

    The first beat always counts as chosen.
    """
    chosen = _with_first(np.ones(len(values), dtype=bool) if among is None else among)
    quantiles = pd.Series(values[chosen]).rolling(beats, min_periods=1).quantile(quantile).to_numpy()
    found: Array = quantiles[np.cumsum(chosen) - 1]
    return found


def _with_first(chosen: Array) -> Array:
    return np.append(True, chosen[1:])


def _window(reach: int) -> int:
    """As many past beats as the whole-record form takes on both sides."""
    return 2 * reach + 1


def _or_all_if_rare(chosen: Array) -> Array:
    """`chosen`, and every beat at which few of the latest were."""
    share = pd.Series(chosen).rolling(CLEAN_MEMORY_BEATS, min_periods=1).mean().to_numpy()
    widened: Array = chosen | (share <= rhythm.LEAST_CLEAN_SHARE)
    return widened


def _rhythm(pre_seconds: Array, usual: Array, last_visible: Array) -> dict[str, Array]:
    pre = rhythm.log_seconds(pre_seconds)
    clean = _with_first(_or_all_if_rare(usual & shifted(usual, -1)))
    steps = np.zeros(len(pre))
    steps[clean] = np.abs(np.diff(pre[clean], prepend=pre[0]))

    def latest(values: Array, quantile: float, beats: int, among: Array | None = clean) -> Array:
        found: Array = trailing_quantile(values, quantile, beats, among)[last_visible]
        return found

    norms = rhythm.Norms(
        near=latest(pre, 0.5, _window(rhythm.NEAR_REACH_BEATS)),
        wide=latest(pre, 0.5, _window(rhythm.WIDE_REACH_BEATS)),
        upper=latest(pre, rhythm.UPPER_QUANTILE, _window(rhythm.WIDE_REACH_BEATS)),
        record_upper=latest(pre, rhythm.LONGEST_QUANTILE, RECORD_MEMORY_BEATS),
        longest=latest(pre, rhythm.LONGEST_QUANTILE, _window(rhythm.LONGEST_REACH_BEATS), among=None),
        jitter=latest(steps, 0.5, _window(rhythm.JITTER_REACH_BEATS)),
        low_jitter=latest(steps, rhythm.LOW_JITTER_QUANTILE, _window(rhythm.JITTER_REACH_BEATS)),
    )
    # A next beat that has not come is at least that far off. The interval after it is taken to be the usual one.
    beats_visible = last_visible - np.arange(len(pre))
    post = np.where(beats_visible >= 1, shifted(pre, 1), np.log(VISIBLE_SECONDS))
    after_post = np.where(beats_visible >= 2, shifted(pre, 2), norms.wide)
    return rhythm.ratios(pre, post, after_post, norms)


def _p_repeats(p_shapes: Array, usual: Array, pre: Array) -> Array:
    """The typical correlation of the latest timely P waves, each with the one before."""
    local = trailing_quantile(pre, 0.5, _window(atrial.TIMELY_REACH_BEATS))
    timely = _with_first(_or_all_if_rare(usual & (pre >= atrial.TIMELY_SHARE_OF_MEDIAN * local)))
    shapes = p_shapes[timely]
    agreement = np.zeros(len(pre))
    agreement[timely] = np.append(1, dot(shapes[1:], shapes[:-1]))
    return trailing_quantile(agreement, 0.5, _window(atrial.AGREEMENT_REACH_BEATS), timely)


def _origin(pre: Array, mismatch: Array, p_repeats: Array, p_foreign: Array, last_visible: Array) -> dict[str, Array]:
    intervals = origin.log_intervals(pre)
    odd = origin.chance_of_odd_shape(mismatch)
    plain = np.maximum.reduce([odd, shifted(odd, -1), shifted(odd, -2)]) < 0.5
    steps = origin.sinus_steps(intervals)
    typical_step = trailing_quantile(steps, origin.SPREAD_QUANTILE, SPREAD_MEMORY_BEATS, _or_all_if_rare(plain))
    regimes = np.abs(origin.SPREAD_PER_STEP * typical_step[:, None] - SPREADS).argmin(axis=1)

    scatter_beats = _window(origin.SCATTER_REACH_BEATS)
    evidence = rhythm_model.Evidence(
        intervals=intervals,
        odd=odd,
        p_repeats=p_repeats,
        p_foreign=p_foreign,
        slow_interval=trailing_quantile(intervals, origin.SLOW_QUANTILE, RECORD_MEMORY_BEATS),
        local_interval=trailing_quantile(intervals, 0.5, scatter_beats),
        local_deviation=pd.Series(intervals).rolling(scatter_beats, min_periods=1).std(ddof=0).to_numpy(),
        disorder=trailing_quantile(origin.second_steps(intervals), 0.5, _window(origin.DISORDER_REACH_BEATS)),
    )
    chain = rhythm_model.chain(evidence, SPREADS, regimes)
    return origin.summarise(lagged_posteriors(chain, last_visible), chain, SPREADS, intervals)
