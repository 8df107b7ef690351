"""What a channel's values say of it. Only a few short excerpts are looked at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from benchecg.contract.types import Array
from benchecg.readers.channels import Channel

EXCERPTS = 16
EXCERPT_SECONDS = 4.0
MIN_SECONDS = 2.0  # anything shorter is judged by its name and unit alone
QRS_BAND_HZ = (10.0, 35.0)
ENVELOPE_SECONDS = 0.1

# Each of the next three is the upper quartile over the excerpts, so that stretches of noise do not count.
# The lowest values among the 360 leads of mitdb, svdb and qtdb are 0.008, 3.95 and 0.58.
MIN_QRS_SHARE = 0.005  # of the variance; a pressure or breathing wave has less
MIN_QRS_KURTOSIS = 3.6  # Gaussian noise has 3
MIN_SYNCHRONY = 0.4  # correlation of two leads' QRS envelopes

MAX_LABEL_CHANGES_HZ = 12.0  # marks change twice a beat; a waveform changes far more often
MAX_LABEL_VALUES = 24
MIN_AXIS_ROWS = 3
AXIS_ROWS = 20_000


def counts_up(channel: Channel) -> bool:
    """Whether the values rise steadily, as times and sample numbers do. Coarse times repeat, and a few may be wrong."""
    values = channel.read(0, min(channel.length, AXIS_ROWS))
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < max(MIN_AXIS_ROWS - 1, len(values) // 2):
        return False
    if np.mean(steps > 0) >= 0.9 and values[np.isfinite(values)][-1] > np.nanmedian(values):
        return True
    ticks = np.flatnonzero(steps)
    if len(ticks) < MIN_AXIS_ROWS or (steps < 0).any():
        return False
    spacing = np.diff(ticks)  # a count of beats rises too, but not at even intervals
    return bool(np.mean(np.abs(spacing - np.median(spacing)) <= 1) >= 0.9)


@dataclass(frozen=True, eq=False)
class Waveform:
    channel: Channel

    @property
    def is_long_enough(self) -> bool:
        return self.channel.length >= max(MIN_SECONDS * self.channel.fs, 100)

    @cached_property
    def excerpts(self) -> Array:
        """One a row, evenly spread over the channel."""
        length = self.channel.length
        size = min(max(round(EXCERPT_SECONDS * self.channel.fs), 2), length)
        count = min(EXCERPTS, -(-length // size))
        starts = np.linspace(0, length - size, count).astype(int).tolist()
        return np.stack([self.channel.read(start, start + size) for start in starts])

    @cached_property
    def distinct_values(self) -> int:
        return len(np.unique(self.excerpts))  # NaN counts as one

    @cached_property
    def is_stepwise(self) -> bool:
        """Whether it mostly holds its value, as marks, labels and once-a-beat measurements do."""
        filled = np.where(np.isfinite(self.excerpts), self.excerpts, np.inf)
        changes = (filled[:, 1:] != filled[:, :-1]).sum(axis=1)
        seconds = filled.shape[1] / self.channel.fs
        return bool(changes.max() / seconds < MAX_LABEL_CHANGES_HZ)

    @property
    def is_counter(self) -> bool:
        """Whether it rises in equal steps and starts again, as a device's count of packets does."""
        steps = np.diff(self.excerpts, axis=1)
        rises = steps[steps > 0]
        return bool(len(rises) > 5 * np.sum(steps < 0) and np.allclose(rises, rises[0]))

    @property
    def looks_like_labels(self) -> bool:
        return self.is_stepwise and 1 < self.distinct_values <= MAX_LABEL_VALUES

    @cached_property
    def _detrended(self) -> Array:
        """The excerpts without the line from first to last sample, which would leak into every frequency."""
        rows: Array = np.zeros(self.excerpts.shape)
        positions = np.arange(rows.shape[1])
        for row, excerpt in zip(rows, self.excerpts, strict=True):
            valid = np.isfinite(excerpt)
            if valid.any():
                row[:] = np.interp(positions, positions[valid], excerpt[valid])
        rows /= np.abs(rows).max() or 1.0
        rows -= np.linspace(rows[:, 0], rows[:, -1], rows.shape[1]).T
        return rows

    @cached_property
    def _qrs_band(self) -> Array:
        size = self._detrended.shape[1]
        frequencies = np.fft.rfftfreq(size, 1 / self.channel.fs)
        in_band = (frequencies >= QRS_BAND_HZ[0]) & (frequencies <= QRS_BAND_HZ[1])
        return np.fft.irfft(np.fft.rfft(self._detrended) * in_band, size)

    @cached_property
    def is_smooth(self) -> bool:
        """Whether it has nothing as steep as a QRS complex."""
        return _upper_quartile(self._qrs_band.var(axis=1), self._detrended.var(axis=1)) < MIN_QRS_SHARE

    @cached_property
    def kurtosis(self) -> float:
        return _upper_quartile(np.mean(self._qrs_band**4, axis=1), self._qrs_band.var(axis=1) ** 2)

    @property
    def has_spikes(self) -> bool:
        return self.kurtosis >= MIN_QRS_KURTOSIS

    @cached_property
    def _envelope(self) -> Array:
        size = self._qrs_band.shape[1]
        bins = round(size / self.channel.fs / ENVELOPE_SECONDS)
        edges = np.linspace(0, size, max(bins, 1), endpoint=False).astype(int)
        envelope: Array = np.add.reduceat(np.abs(self._qrs_band), edges, axis=1)
        centred: Array = envelope - envelope.mean(axis=1, keepdims=True)
        return centred

    def beats_with(self, other: "Waveform") -> bool:
        """Whether its steep parts come when those of `other` do."""
        own, others = self._envelope, other._envelope
        if own.shape != others.shape:
            return False
        covariance = np.mean(own * others, axis=1)
        return _upper_quartile(covariance, own.std(axis=1) * others.std(axis=1)) >= MIN_SYNCHRONY


def _upper_quartile(numerators: Array, denominators: Array) -> float:
    """Of the ratios in the excerpts that are not flat."""
    usable = denominators > 1e-40
    return float(np.quantile(numerators[usable] / denominators[usable], 0.75)) if usable.any() else 0.0
