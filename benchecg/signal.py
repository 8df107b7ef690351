"""Filters, windows and RR intervals for extractors and detectors. Times are in seconds."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from benchecg.contract.types import Array

__all__ = [
    "adaptive_peaks", "bandpass", "clean", "local_rr", "lowpass", "qrs_bounds", "remove_baseline", "resample",
    "rr_intervals", "select_beats", "snap", "windows", "zscore",
]  # fmt: skip


def windows(x: Array, peaks: Array, fs: float, *, before: float, after: float) -> Array:
    """One row per peak, with the peak in column `round(before * fs)`. A record's edge samples repeat."""
    offsets = np.arange(-round(before * fs), round(after * fs))
    return np.take(x, np.asarray(peaks, dtype=np.int64)[:, None] + offsets, mode="clip")


def zscore(rows: Array) -> Array:
    """Each row at zero mean and unit variance. A flat row becomes zeros."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    deviation = centred.std(axis=-1, keepdims=True)
    scaled: Array = centred / np.where(deviation > 1e-9, deviation, np.inf)
    return scaled


def remove_baseline(x: Array, fs: float, *, widths: tuple[float, ...] = (0.2, 0.6)) -> Array:
    """Subtract the baseline that median filters of these widths, one after another, leave."""
    from benchecg.signal_kernels import moving_median

    baseline = x
    for width in widths:
        baseline = moving_median(baseline, half=round(width * fs) // 2)
    corrected: Array = x - baseline.astype(x.dtype, copy=False)
    return corrected


def lowpass(x: Array, fs: float, cutoff: float, *, order: int = 12) -> Array:
    """A Hamming-window FIR filter of even `order`, with its delay removed."""
    from benchecg.signal_kernels import fir_filter

    if cutoff >= fs / 2:
        return x.copy()
    half = order // 2
    taps = np.sinc(2 * cutoff / fs * np.arange(-half, half + 1)) * np.hamming(2 * half + 1)
    padded = np.pad(np.asarray(x, dtype=np.float64), half, mode="edge")
    filtered = np.zeros(len(x))
    fir_filter(padded, taps / taps.sum(), filtered)
    return filtered


def clean(x: Array, fs: float) -> Array:
    """De Chazal's preprocessing: baseline removal by two median filters, then a 35 Hz low-pass."""
    return lowpass(remove_baseline(x, fs), fs, 35)


def bandpass(x: Array, fs: float, low: float, high: float, *, order: int = 3) -> Array:
    """A Butterworth filter run forwards and backwards. `high` is held below the Nyquist frequency."""
    from scipy.signal import sosfiltfilt

    sections = _butterworth(order, float(low), float(min(high, 0.45 * fs)), float(fs))
    filtered: Array = sosfiltfilt(sections, x, padlen=min(len(x) - 1, round(fs)))
    return filtered


@lru_cache
def _butterworth(order: int, low: float, high: float, fs: float) -> Array:
    """Designing a filter takes as long as running it over ten minutes of signal."""
    from scipy.signal import butter

    sections: Array = butter(order, [low, high], btype="bandpass", fs=fs, output="sos")
    return sections


def resample(x: Array, fs: float, target: float) -> Array:
    """`x` at `target` Hz, by polyphase filtering."""
    from scipy.signal import resample_poly

    ratio = Fraction(target / fs).limit_denominator(10_000)
    resampled: Array = resample_poly(x, ratio.numerator, ratio.denominator, padtype="edge")
    return resampled


def rr_intervals(peaks: Array, fs: float) -> tuple[Array, Array]:
    """The intervals before and after each peak. At the edges the neighbour repeats; a lone peak gets 0.8 s."""
    if len(peaks) < 2:
        return np.full(len(peaks), 0.8), np.full(len(peaks), 0.8)
    gaps = np.maximum(np.diff(peaks), 1) / fs
    return np.concatenate([gaps[:1], gaps]), np.concatenate([gaps, gaps[-1:]])


def local_rr(peaks: Array, fs: float, *, before: int = 10, after: int = 0) -> Array:
    """The mean of the `before` intervals up to each peak and the `after` intervals from it on."""
    total = np.concatenate([[0], np.cumsum(rr_intervals(peaks, fs)[0])])
    index = np.arange(1, len(peaks) + 1)
    start, stop = np.maximum(index - before, 0), np.minimum(index + after, len(peaks))
    mean: Array = (total[stop] - total[start]) / (stop - start)
    return mean


def qrs_bounds(x: Array, peaks: Array, fs: float) -> tuple[Array, Array]:
    """Estimated QRS onset and offset, in seconds from each peak.

    They enclose the middle 95% of the squared slope, below 35 Hz, from 120 ms before to 160 ms after the peak.
    """
    slope = np.diff(windows(lowpass(x, fs, 35), peaks, fs, before=0.12, after=0.16), axis=1)
    energy = np.square(slope).cumsum(axis=1)
    onset, offset = (
        ((energy < share * energy[:, -1:]).sum(axis=1) - round(0.12 * fs)) / fs for share in (0.025, 0.975)
    )
    return onset, offset


def snap(x: Array, peaks: Array, fs: float, *, reach: float = 0.08) -> Array:
    """Move each peak to the largest deflection of `x` within `reach`."""
    moved = peaks + np.abs(windows(x, peaks, fs, before=reach, after=reach)).argmax(axis=1) - round(reach * fs)
    return np.unique(np.clip(moved, 0, len(x) - 1).astype(np.int64))


def adaptive_peaks(envelope: Array, fs: float, *, threshold: float = 0.25, side_wave: float = 0.6) -> Array:
    """The QRS complexes among an envelope's maxima, by the decision rules of Pan and Tompkins (1985).

    A maximum counts if it passes `threshold` of the way from the running noise level to the running QRS
    level, and is no T or P wave: below `side_wave` of a neighbour within 360 ms. After 1.66 recent RR intervals with
    no beat, the gap is searched again at half the threshold.
    """
    from scipy.signal import find_peaks

    candidates = find_peaks(envelope, distance=max(round(0.2 * fs), 1), height=1e-6)[0]
    return select_beats(candidates, envelope[candidates], fs, threshold=threshold, side_wave=side_wave)


def select_beats(peaks: Array, heights: Array, fs: float, *, threshold: float = 0.25, side_wave: float = 0.6) -> Array:
    """The decision rules of `adaptive_peaks`, for maxima that are already found."""
    from benchecg.signal_kernels import choose_beats

    peaks = np.array(peaks, dtype=np.int64)
    heights = np.array(heights, dtype=np.float64)
    if not len(peaks):
        return peaks
    level = float(np.quantile(heights[peaks <= peaks[0] + 8 * fs], 0.85))
    beats = np.empty_like(peaks)
    count = choose_beats(peaks, heights, beats, level, float(fs), float(threshold), float(side_wave))
    return peaks[beats[:count]]
