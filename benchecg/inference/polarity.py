"""Which way a recording's QRS complexes point."""

import numpy as np

from benchecg import signal
from benchecg.contract.types import Array

MOST_BEATS = 500
CLEAR_RATIO = 2.0


def height_ratio(x: Array, peaks: Array, fs: float) -> float:
    """How far the typical complex rises above its baseline, over how far it falls below it."""
    chosen = peaks[:: max(len(peaks) // MOST_BEATS, 1)]
    baselines = np.median(signal.windows(x, chosen, fs, before=0.3, after=0.3), axis=1, keepdims=True)
    complexes = signal.windows(x, chosen, fs, before=0.08, after=0.08) - baselines
    rise, fall = np.median(complexes.max(axis=1)), -np.median(complexes.min(axis=1))
    return float(max(rise, 1e-9) / max(fall, 1e-9))


def looks_inverted(ratio: float, upright_share: float) -> bool:
    """Whether the complexes clearly point the other way than those of most training records."""
    return ratio < 1 / CLEAR_RATIO if upright_share >= 0.5 else ratio > CLEAR_RATIO
