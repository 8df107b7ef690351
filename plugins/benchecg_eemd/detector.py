"""The R-peak detector of Pham et al. (2023), section III.B."""

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import uniform_filter1d
from scipy.signal import hilbert

from benchecg import Array, signal
from benchecg_eemd.decomposition import eemd

RATE = 360.0  # which frequencies the first three IMFs hold depends on the rate, so it is fixed
SMOOTHING_SECONDS = 0.1


def envelope(modes: Array, fs: float) -> Array:
    """The Hilbert envelope of (f₁·f₂)′ (eq. 1 to 3), smoothed.

    The product is cubic in the signal, so small beats would vanish beside large ones: its cube root is taken.
    """
    product = modes[0] * (modes[1] + modes[2]) * modes[:3].sum(axis=0)
    slope = np.diff(product, prepend=product[:1])
    magnitude = np.abs(hilbert(slope, next_fast_len(len(slope)))[: len(slope)])
    smooth: Array = np.cbrt(uniform_filter1d(magnitude, round(SMOOTHING_SECONDS * fs)))
    return smooth


def r_peaks(
    filtered: Array,
    fs: float,
    *,
    trials: int = 20,
    noise: float = 0.005,
    sifts: int = 10,
    threshold: float = 0.35,
    seed: int = 0,
) -> Array:
    """The R peaks of a signal that is band-passed to 0.5–35 Hz."""
    x = filtered if fs == RATE else signal.resample(filtered, fs, RATE)
    modes = eemd(x, 3, trials=trials, noise=noise, sifts=sifts, seed=seed)
    found = signal.adaptive_peaks(envelope(modes, RATE), RATE, threshold=threshold)
    return signal.snap(filtered, np.rint(found * fs / RATE), fs)
