"""A beat's timing against the rhythm around it. Ratios are logarithms, so heart rate drops out."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import rank_filter

from benchecg import Array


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
    return lower + fraction * (upper - lower)


def shifted(values: Array, by: int) -> Array:
    """The value of the beat `by` places later."""
    return values.take(np.arange(len(values)) + by, mode="clip")


def places(chosen: Array) -> Array:
    """For each beat, the place among the `chosen` beats of the next one, itself included."""
    found: Array = np.minimum(np.cumsum(chosen) - chosen, chosen.sum() - 1)
    return found


def describe(pre: Array, post: Array, usual: Array) -> dict[str, Array]:
    """`usual` marks the beats of the dominant shape: only intervals between two of them set the expected rhythm."""
    pre, post = np.log(np.clip(pre, 0.2, 3)), np.log(np.clip(post, 0.2, 3))
    clean = usual & shifted(usual, -1)
    clean = clean if clean.mean() > 0.1 else np.ones(len(pre), dtype=bool)
    place = places(clean)
    sinus = pre[clean]

    def level(reach: int, quantile: float) -> Array:
        found: Array = moving_quantile(sinus, quantile, reach, reach)[place]
        return found

    steps = np.abs(np.diff(sinus, prepend=sinus[0]))
    near, wide, upper = level(5, 0.5), level(40, 0.5), level(40, 0.8)
    # In atrial fibrillation even the smaller steps between intervals are large; among premature beats they are not.
    jitter = [moving_quantile(steps, quantile, 20, 20)[place] + 0.01 for quantile in (0.25, 0.5)]
    return {
        "pre / near": pre - near,
        "pre / upper": pre - upper,
        "pre / record upper": pre - np.quantile(sinus, 0.9),
        "pre / previous": pre - shifted(pre, -1),
        "pre / longest near": pre - moving_quantile(pre, 0.9, 8, 8),
        "post / near": post - near,
        "post / upper": post - upper,
        "post / pre": post - pre,
        "previous / wide": shifted(pre, -1) - wide,
        "next / wide": shifted(post, 1) - wide,
        "compensation": np.logaddexp(pre, post) - np.log(2) - near,
        "jitter, low": np.log(jitter[0]),
        "jitter": np.log(jitter[1]),
    }
