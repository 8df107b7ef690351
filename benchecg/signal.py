"""Filters, windows and RR intervals for extractors and detectors. Times are in seconds."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from benchecg.contract.types import Array

__all__ = [
    "adaptive_peaks",
    "bandpass",
    "clean",
    "local_rr",
    "lowpass",
    "qrs_bounds",
    "remove_baseline",
    "resample",
    "rr_intervals",
    "select_beats",
    "snap",
    "windows",
    "zscore",
]

_LONE_BEAT_RR_SECONDS = 0.8
_QRS_SEARCH_BEFORE_SECONDS = 0.12
_QRS_SEARCH_AFTER_SECONDS = 0.16
_REFRACTORY_SECONDS = 0.2
_LEARNING_SECONDS = 8  # the QRS level starts at a quantile of the maxima in this time
_LEARNING_QUANTILE = 0.85


def windows(x: Array, peaks: Array, fs: float, *, before: float, after: float) -> Array:
    """One row per peak, with the peak in column `round(before * fs)`. A record's edge samples repeat.

    Args:
        x: The samples of one lead.
        peaks: The sample numbers of the beats, in time order.
        fs: The sampling rate in Hz.
        before: Seconds before each peak.
        after: Seconds from each peak on.

    Returns:
        An array of (beats, samples).

    Example:
        >>> benchecg.signal.windows(np.arange(10), np.array([0, 5]), 10, before=0.2, after=0.2).tolist()
        [[0, 0, 0, 1], [3, 4, 5, 6]]
    """
    offsets = np.arange(-round(before * fs), round(after * fs))
    return np.take(x, np.asarray(peaks, dtype=np.int64)[:, None] + offsets, mode="clip")


def zscore(rows: Array) -> Array:
    """Each row at zero mean and unit variance. A flat row becomes zeros.

    Args:
        rows: An array whose last axis is time.

    Returns:
        An array of the same shape.

    Example:
        >>> benchecg.signal.zscore(np.array([[1.0, 3.0], [2.0, 2.0]])).tolist()
        [[-1.0, 1.0], [0.0, 0.0]]
    """
    centred = rows - rows.mean(axis=-1, keepdims=True)
    deviation = centred.std(axis=-1, keepdims=True)
    scaled: Array = centred / np.where(deviation > 1e-9, deviation, np.inf)
    return scaled


def remove_baseline(x: Array, fs: float, *, widths: tuple[float, ...] = (0.2, 0.6)) -> Array:
    """Subtract the baseline that median filters of these widths, one after another, leave.

    Args:
        x: The samples of one lead.
        fs: The sampling rate in Hz.
        widths: The filters' widths in seconds.

    Returns:
        `x` less its baseline.

    Example:
        >>> x = np.full(720, 0.5)
        >>> x[360] = 1.5
        >>> benchecg.signal.remove_baseline(x, 360)[359:362].tolist()
        [0.0, 1.0, 0.0]
    """
    from benchecg.signal_kernels import moving_median

    baseline = x
    for width in widths:
        baseline = moving_median(baseline, half=round(width * fs) // 2)
    corrected: Array = x - baseline.astype(x.dtype, copy=False)
    return corrected


def lowpass(x: Array, fs: float, cutoff: float, *, order: int = 12) -> Array:
    """A Hamming-window FIR filter of even `order`, with its delay removed.

    Args:
        x: The samples of one lead.
        fs: The sampling rate in Hz.
        cutoff: In Hz. At or above the Nyquist frequency, nothing is filtered.
        order: One less than the number of taps.

    Returns:
        The filtered samples, as many as `x` has.

    Example:
        >>> time = np.arange(3600) / 360
        >>> hum = np.sin(2 * np.pi * 100 * time)
        >>> bool(benchecg.signal.lowpass(hum, 360, 35).std() < 0.05)
        True
    """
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
    """De Chazal's preprocessing: baseline removal by two median filters, then a 35 Hz low-pass.

    Args:
        x: The samples of one lead.
        fs: The sampling rate in Hz.

    Returns:
        The cleaned samples, as many as `x` has.

    Example:
        >>> x = np.full(720, 0.5)
        >>> x[360] = 1.5
        >>> cleaned = benchecg.signal.clean(x, 360)
        >>> float(cleaned[0]), int(cleaned.argmax())
        (0.0, 360)
    """
    return lowpass(remove_baseline(x, fs), fs, 35)


def bandpass(x: Array, fs: float, low: float, high: float, *, order: int = 3) -> Array:
    """A Butterworth filter run forwards and backwards. `high` is held below the Nyquist frequency.

    Args:
        x: The samples of one lead.
        fs: The sampling rate in Hz.
        low: The lower edge of the band in Hz.
        high: The upper edge in Hz; at most 0.45 of `fs` is used.
        order: The order of the filter in each direction.

    Returns:
        The filtered samples, with no delay.

    Example:
        >>> time = np.arange(3600) / 360
        >>> tone = np.sin(2 * np.pi * 10 * time)
        >>> round(float(benchecg.signal.bandpass(tone + 5, 360, 1, 40)[1000:2000].max()), 1)
        1.0
    """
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
    """`x` at `target` Hz, by polyphase filtering.

    Args:
        x: The samples of one lead.
        fs: The sampling rate in Hz.
        target: The new rate in Hz.

    Returns:
        The samples at the new rate. The first is at the same time as that of `x`.

    Example:
        >>> len(benchecg.signal.resample(np.zeros(128), 128, 360))
        360
    """
    from scipy.signal import resample_poly

    ratio = Fraction(target / fs).limit_denominator(10_000)
    resampled: Array = resample_poly(x, ratio.numerator, ratio.denominator, padtype="edge")
    return resampled


def rr_intervals(peaks: Array, fs: float) -> tuple[Array, Array]:
    """The intervals before and after each peak. At the edges the neighbour repeats; a lone peak gets 0.8 s.

    Args:
        peaks: The sample numbers of the beats, in time order.
        fs: The sampling rate in Hz.

    Returns:
        The seconds before each peak, and the seconds after it.

    Example:
        >>> before, after = benchecg.signal.rr_intervals(np.array([0, 100, 300]), 100)
        >>> before.tolist(), after.tolist()
        ([1.0, 1.0, 2.0], [1.0, 2.0, 2.0])
    """
    if len(peaks) < 2:
        return np.full(len(peaks), _LONE_BEAT_RR_SECONDS), np.full(len(peaks), _LONE_BEAT_RR_SECONDS)
    gaps = np.maximum(np.diff(peaks), 1) / fs
    return np.concatenate([gaps[:1], gaps]), np.concatenate([gaps, gaps[-1:]])


def local_rr(peaks: Array, fs: float, *, before: int = 10, after: int = 0) -> Array:
    """The mean of the `before` intervals up to each peak and the `after` intervals from it on.

    Args:
        peaks: The sample numbers of the beats, in time order.
        fs: The sampling rate in Hz.
        before: The number of intervals up to each peak.
        after: The number of intervals from each peak on.

    Returns:
        One mean a peak, in seconds. Near a record's edges it is over fewer intervals.

    Example:
        >>> benchecg.signal.local_rr(np.array([0, 100, 300, 600]), 100, before=2).tolist()
        [1.0, 1.0, 1.5, 2.5]
    """
    total = np.concatenate([[0], np.cumsum(rr_intervals(peaks, fs)[0])])
    index = np.arange(1, len(peaks) + 1)
    start, stop = np.maximum(index - before, 0), np.minimum(index + after, len(peaks))
    mean: Array = (total[stop] - total[start]) / (stop - start)
    return mean


def qrs_bounds(x: Array, peaks: Array, fs: float) -> tuple[Array, Array]:
    """Estimated QRS onset and offset, in seconds from each peak.

    They enclose the middle 95% of the squared slope, below 35 Hz, from 120 ms before to 160 ms after the peak.

    Args:
        x: The samples of one lead.
        peaks: The sample numbers of the beats, in time order.
        fs: The sampling rate in Hz.

    Returns:
        The onsets, which are negative before the peak, and the offsets.

    Example:
        >>> triangle = np.interp(np.arange(720), [342, 360, 378], [0, 1, 0])
        >>> onset, offset = benchecg.signal.qrs_bounds(triangle, np.array([360]), 360)
        >>> round(float(offset[0] - onset[0]), 1)
        0.1
    """
    beats = windows(lowpass(x, fs, 35), peaks, fs, before=_QRS_SEARCH_BEFORE_SECONDS, after=_QRS_SEARCH_AFTER_SECONDS)
    energy = np.square(np.diff(beats, axis=1)).cumsum(axis=1)
    peak_column = round(_QRS_SEARCH_BEFORE_SECONDS * fs)
    onset_column = (energy < 0.025 * energy[:, -1:]).sum(axis=1)
    offset_column = (energy < 0.975 * energy[:, -1:]).sum(axis=1)
    return (onset_column - peak_column) / fs, (offset_column - peak_column) / fs


def snap(x: Array, peaks: Array, fs: float, *, reach: float = 0.08) -> Array:
    """Move each peak to the largest deflection of `x` within `reach`.

    Args:
        x: The samples of one lead, with no baseline.
        peaks: The sample numbers of the beats, in time order.
        fs: The sampling rate in Hz.
        reach: The seconds that a peak may move either way.

    Returns:
        Sample numbers in time order. Peaks that move to one sample become one.

    Example:
        >>> x = np.zeros(720)
        >>> x[360] = -1
        >>> benchecg.signal.snap(x, np.array([350]), 360).tolist()
        [360]
    """
    deflections = np.abs(windows(x, peaks, fs, before=reach, after=reach))
    moved = peaks + deflections.argmax(axis=1) - round(reach * fs)
    return np.unique(np.clip(moved, 0, len(x) - 1).astype(np.int64))


def adaptive_peaks(envelope: Array, fs: float, *, threshold: float = 0.25, side_wave: float = 0.6) -> Array:
    """The QRS complexes among an envelope's maxima, by the decision rules of Pan and Tompkins (1985).

    A maximum counts if it passes `threshold` of the way from the running noise level to the running QRS
    level, and is no T or P wave: below `side_wave` of a neighbour within 360 ms. After 1.66 recent RR intervals with
    no beat, the gap is searched again at half the threshold.

    Args:
        envelope: A signal that is large during each QRS and never negative.
        fs: The sampling rate in Hz.
        threshold: The share of the way from the noise level to the QRS level that a beat must pass.
        side_wave: A maximum below this share of a neighbour is its P or T wave.

    Returns:
        The sample numbers of the maxima that are beats.

    Example:
        >>> envelope = np.zeros(400)
        >>> envelope[[50, 150, 250, 350]] = 1
        >>> envelope[178] = 0.4  # a T wave
        >>> benchecg.signal.adaptive_peaks(envelope, 100).tolist()
        [50, 150, 250, 350]
    """
    from scipy.signal import find_peaks

    candidates = find_peaks(envelope, distance=max(round(_REFRACTORY_SECONDS * fs), 1), height=1e-6)[0]
    return select_beats(candidates, envelope[candidates], fs, threshold=threshold, side_wave=side_wave)


def select_beats(peaks: Array, heights: Array, fs: float, *, threshold: float = 0.25, side_wave: float = 0.6) -> Array:
    """The decision rules of `adaptive_peaks`, for maxima that are already found.

    Args:
        peaks: The sample numbers of an envelope's maxima, in time order.
        heights: The envelope at each of them.
        fs: The sampling rate in Hz.
        threshold: The share of the way from the noise level to the QRS level that a beat must pass.
        side_wave: A maximum below this share of a neighbour is its P or T wave.

    Returns:
        Those of `peaks` that are beats.

    Example:
        >>> peaks, heights = np.array([50, 150, 178, 250]), np.array([1, 1, 0.4, 1])
        >>> benchecg.signal.select_beats(peaks, heights, 100).tolist()
        [50, 150, 250]
    """
    from benchecg.signal_kernels import choose_beats

    peaks = np.array(peaks, dtype=np.int64)
    heights = np.array(heights, dtype=np.float64)
    if not len(peaks):
        return peaks
    level = float(np.quantile(heights[peaks <= peaks[0] + _LEARNING_SECONDS * fs], _LEARNING_QUANTILE))
    beats = np.empty_like(peaks)
    count = choose_beats(peaks, heights, beats, level, float(fs), float(threshold), float(side_wave))
    return peaks[beats[:count]]
