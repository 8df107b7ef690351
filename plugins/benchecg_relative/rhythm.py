"""A beat's timing against the rhythm around it. Ratios are logarithms, so heart rate drops out."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import rank_filter

from benchecg import Array

INTERVAL_RANGE_SECONDS = (0.2, 3)
LEAST_CLEAN_SHARE = 0.1  # if fewer intervals lie between two beats of the dominant shape, all intervals count
NEAR_REACH_BEATS = 5  # on either side, as are the next three
WIDE_REACH_BEATS = 40
LONGEST_REACH_BEATS = 8
JITTER_REACH_BEATS = 20
UPPER_QUANTILE = 0.8
LONGEST_QUANTILE = 0.9
LOW_JITTER_QUANTILE = 0.25  # in fibrillation even the smaller steps are large; among premature beats they are not
LEAST_JITTER = 0.01  # log units


def around(values: Array, before: int, after: int) -> Array:
    """For each beat, the values from `before` beats earlier to `after` beats later; mirrored at the ends."""
    return sliding_window_view(np.pad(values, (before, after), mode="reflect"), before + after + 1)


def moving_quantile(values: Array, quantile: float, before: int, after: int) -> Array:
    """`np.quantile` of each row of `around(values, before, after)`."""
    padded = np.pad(values, (before, after), mode="reflect")
    size = before + after + 1
    rows = slice(size // 2, size // 2 + len(values))
    rank, fraction = divmod(quantile * (size - 1), 1)
    lower: Array = rank_filter(padded, int(rank), size=size)[rows]
    if not fraction:
        return lower
    upper: Array = rank_filter(padded, int(rank) + 1, size=size)[rows]
    between: Array = lower + fraction * (upper - lower)
    return between


def shifted(values: Array, by: int) -> Array:
    """The value of the beat `by` places later."""
    return values.take(np.arange(len(values)) + by, mode="clip")


def places(chosen: Array) -> Array:
    """For each beat, the place among the `chosen` beats of the next one, itself included."""
    found: Array = np.minimum(np.cumsum(chosen) - chosen, chosen.sum() - 1)
    return found


@dataclass(frozen=True, kw_only=True)
class Norms:
    """What each beat's intervals are compared with, in logarithms of seconds.

    All but `longest` are taken over the intervals between two beats of the dominant shape.
    """

    near: Array  # the median of a few
    wide: Array  # the median of many
    upper: Array  # an upper quantile of many
    record_upper: Array  # an upper quantile of the record's; may be one value for all beats
    longest: Array  # an upper quantile of a few
    jitter: Array  # the median step from one to the next
    low_jitter: Array  # a lower quantile of those steps


def log_seconds(intervals: Array) -> Array:
    """The logarithms of intervals, held to a range that a heart can have."""
    logarithms: Array = np.log(np.clip(intervals, *INTERVAL_RANGE_SECONDS))
    return logarithms


def describe(pre: Array, post: Array, usual: Array) -> dict[str, Array]:
    """`usual` marks the beats of the dominant shape: only intervals between two of them set the expected rhythm."""
    pre, post = log_seconds(pre), log_seconds(post)
    clean = usual & shifted(usual, -1)
    if clean.mean() <= LEAST_CLEAN_SHARE:
        clean = np.ones(len(pre), dtype=bool)
    place = places(clean)
    sinus = pre[clean]
    steps = np.abs(np.diff(sinus, prepend=sinus[0]))

    def nearby(values: Array, quantile: float, reach: int) -> Array:
        found: Array = moving_quantile(values, quantile, reach, reach)[place]
        return found

    norms = Norms(
        near=nearby(sinus, 0.5, NEAR_REACH_BEATS),
        wide=nearby(sinus, 0.5, WIDE_REACH_BEATS),
        upper=nearby(sinus, UPPER_QUANTILE, WIDE_REACH_BEATS),
        record_upper=np.quantile(sinus, LONGEST_QUANTILE),
        longest=moving_quantile(pre, LONGEST_QUANTILE, LONGEST_REACH_BEATS, LONGEST_REACH_BEATS),
        jitter=nearby(steps, 0.5, JITTER_REACH_BEATS),
        low_jitter=nearby(steps, LOW_JITTER_QUANTILE, JITTER_REACH_BEATS),
    )
    return ratios(pre, post, shifted(post, 1), norms)


def ratios(pre: Array, post: Array, after_post: Array, norms: Norms) -> dict[str, Array]:
    """The columns, from the logarithms of the interval before each beat and of the two after it."""
    previous = shifted(pre, -1)
    return {
        "pre / near": pre - norms.near,
        "pre / upper": pre - norms.upper,
        "pre / record upper": pre - norms.record_upper,
        "pre / previous": pre - previous,
        "pre / longest near": pre - norms.longest,
        "post / near": post - norms.near,
        "post / upper": post - norms.upper,
        "post / pre": post - pre,
        "previous / wide": previous - norms.wide,
        "next / wide": after_post - norms.wide,
        "compensation": np.logaddexp(pre, post) - np.log(2) - norms.near,
        "jitter, low": np.log(norms.low_jitter + LEAST_JITTER),
        "jitter": np.log(norms.jitter + LEAST_JITTER),
    }
