"""What the P waves say about where a beat began."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import detrend

from benchecg import Array
from benchecg_relative.beats import Beats, unit
from benchecg_relative.rhythm import around, places


def describe(beats: Beats, usual: Array, pre: Array) -> dict[str, Array]:
    """`usual` marks the beats of the dominant shape. Their P waves after long intervals are taken to be sinus.

    `p repeats` is near 1 where successive P waves agree, and near 0 in fibrillation. `p foreign` runs from −1
    for a sinus P wave to 1 for another, and is near 0 where the record shows none clearly.
    """
    usual = usual if usual.any() else ~usual
    leads = detrend(gaussian_filter1d(beats.wave("p"), 1, mode="nearest"))  # the slope is the last T wave's tail
    noise = np.median(np.linalg.norm(leads - np.median(leads, axis=1, keepdims=True), axis=2), axis=1) + 1e-4
    waves = np.hstack(list(leads / noise[:, None, None]))
    shapes = unit(waves)

    timely = usual & (pre >= 0.98 * np.median(around(pre, 5, 5), axis=1))
    timely = timely if timely.sum() > 5 else np.ones(len(pre), dtype=bool)
    agreement = (shapes[timely] * np.roll(shapes[timely], 1, axis=0)).sum(axis=1)

    late = usual & (pre >= np.quantile(pre[usual], 0.8))
    likeness = shapes @ unit(np.median(waves[late], axis=0))
    clarity = float(np.median(likeness[late]))
    return {
        "p repeats": np.median(around(agreement, 6, 6), axis=1)[places(timely)],
        "p foreign": np.clip(np.log((1.01 - likeness) / (1.01 - clarity)) - 1, -1, 1) * max(clarity, 0),
    }
