"""The detector of Pan and Tompkins (1985), with zero-phase filters.

The signal is filtered a block at a time, so that memory does not grow with the length of the record.
"""

from collections.abc import Iterator

import numpy as np
from scipy.signal import find_peaks

from benchecg import Array, kernel, signal

QRS_BAND_HZ = (5, 15)
ECG_BAND_HZ = (0.5, 35)  # the band in which the R peak is located
INTEGRATION_SECONDS = 0.15
REFRACTORY_SECONDS = 0.2
LEAST_SLOPE = 0.1  # mV/s, as of a QRS of about 5 µV; an envelope below this is a flat line
BLOCK_SAMPLES = 2**18
MARGIN_SECONDS = 30  # on either side of a block; the filters forget its edges in less


def r_peaks(lead: Array, fs: float, *, threshold: float) -> Array:
    """The sample numbers of the R peaks of one lead, in millivolts."""
    maxima, heights = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
    for start, stop, first, samples in _blocks(lead, fs):
        band = np.ascontiguousarray(signal.bandpass(samples, fs, *QRS_BAND_HZ, order=2))
        envelope = np.empty(len(band))
        _rms_slope(band, round(INTEGRATION_SECONDS * fs), float(fs), envelope)
        found = find_peaks(envelope, distance=max(round(REFRACTORY_SECONDS * fs), 1), height=LEAST_SLOPE)[0]
        found = found[(found >= start - first) & (found < stop - first)]
        maxima.append(first + found)
        heights.append(envelope[found])
    beats = signal.select_beats(np.concatenate(maxima), np.concatenate(heights), fs, threshold=threshold)

    peaks = [np.zeros(0, dtype=np.int64)]
    for start, stop, first, samples in _blocks(lead, fs):
        inside = beats[(beats >= start) & (beats < stop)]
        ecg = signal.bandpass(samples, fs, *ECG_BAND_HZ)
        peaks.append(first + signal.snap(ecg, inside - first, fs))
    return np.unique(np.concatenate(peaks))


def _blocks(lead: Array, fs: float) -> Iterator[tuple[int, int, int, Array]]:
    """Each block's start and stop, the start of its margin, and its samples with both margins and gaps bridged."""
    margin = round(MARGIN_SECONDS * fs)
    for start in range(0, len(lead), BLOCK_SAMPLES):
        stop = start + BLOCK_SAMPLES
        first = max(start - margin, 0)
        yield start, stop, first, bridge_gaps(lead[first : stop + margin])


def bridge_gaps(samples: Array) -> Array:
    """`samples` as doubles, with a straight line in place of each stretch that is not finite."""
    samples = np.asarray(samples, dtype=np.float64)
    finite = np.isfinite(samples)
    if finite.all():
        return samples
    if not finite.any():
        return np.zeros(len(samples))
    bridged: Array = np.interp(np.arange(len(samples)), np.flatnonzero(finite), samples[finite])
    return bridged


@kernel
def _rms_slope(band: Array, width: int, fs: float, envelope: Array) -> None:
    """The root mean square of the slope over `width` samples around each sample; mirrored at the ends."""
    length = len(band)

    def squared_step(index: int) -> float:
        if index < 0:
            index = min(-1 - index, length - 1)
        elif index >= length:
            index = max(2 * length - 1 - index, 0)
        step = band[np.uint64(index)] - band[np.uint64(max(index - 1, 0))]
        return float(step * step)

    behind = width // 2
    ahead = width - behind
    total = 0.0
    for index in range(-behind, ahead):
        total += squared_step(index)
    for index in range(length):
        envelope[index] = total
        total += squared_step(index + ahead) - squared_step(index - behind)
    for index in range(length):
        envelope[index] = fs * np.sqrt(max(envelope[index], 0.0) / width)
