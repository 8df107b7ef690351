"""The P, QRS and T waves of a record's beats, cut from its cleaned leads."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from benchecg import Array, Record, signal

RATE_HZ = 120  # every record is described at this rate
WAVE_SECONDS = {"p": (-0.26, -0.07), "qrs": (-0.08, 0.1), "t": (0.1, 0.36)}  # from the R peak
BLOCK_SAMPLES = 2**21
MARGIN_SECONDS = 1.5  # on either side of a block: more than a beat's waves and the filters reach together
BLOCK_BEATS = 4096


def unit(rows: Array) -> Array:
    """Each row at length 1. A row of zeros stays as it is."""
    scaled: Array = rows / (length(rows)[..., None] + 1e-9)
    return scaled


def length(rows: Array) -> Array:
    """The Euclidean length of each row."""
    found: Array = np.sqrt(dot(rows, rows))
    return found


def dot(rows: Array, others: Array) -> Array:
    """The scalar product of each row with the same row of `others`."""
    products: Array = np.einsum("...i,...i->...", rows, others)
    return products


def centred(rows: Array) -> Array:
    """Each row less its mean."""
    found: Array = rows - rows.mean(axis=-1, keepdims=True)
    return found


def median_row(rows: Array, chosen: Array) -> Array:
    """The median of the `chosen` rows, column by column."""
    if len(chosen) > BLOCK_BEATS:  # one column at a time, to spare a large copy
        return np.array([median(column[chosen]) for column in rows.T])
    return median(rows[chosen])


def median(values: Array) -> Array:
    """`np.median` along the first axis, which is several times slower than this on a few dozen values."""
    ordered = np.sort(values, axis=0)
    middle: Array = (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
    return middle


def beat_blocks(count: int) -> Iterator[slice]:
    """Slices that cover `count` beats, so that a long record needs no large temporary arrays."""
    for start in range(0, count, BLOCK_BEATS):
        yield slice(start, start + BLOCK_BEATS)


def wave_times(name: str) -> Array:
    """The sampling times of a wave, in steps of 1 / RATE_HZ from the R peak."""
    start, stop = WAVE_SECONDS[name]
    return np.arange(round(start * RATE_HZ), round(stop * RATE_HZ))


class CleanLeads:
    """Leads after `signal.clean`. They are cleaned a block at a time, and only the latest block is kept."""

    def __init__(self, leads: Sequence[Array], fs: float) -> None:
        self.leads = leads
        self.fs = fs
        self._latest: dict[int, list[Array]] = {}

    @classmethod
    def of_record(cls, record: Record, *, second_lead: bool) -> Self:
        """The protocol's lead, and the next if it is wanted and there is one."""
        count = min(2 if second_lead else 1, len(record.leads))
        return cls(record.first_leads(count), record.fs)

    def sample(self, peaks: Array, *offsets: Array) -> list[Array]:
        """For each array of offsets from the peaks, in samples, the values as [lead, beat, offset]."""
        found = [np.empty((len(self.leads), len(peaks), len(each))) for each in offsets]
        margin = round(MARGIN_SECONDS * self.fs)
        block_of_beat = np.clip(peaks, 0, len(self.leads[0]) - 1) // BLOCK_SAMPLES
        for block in np.unique(block_of_beat).astype(int).tolist():
            first = max(block * BLOCK_SAMPLES - margin, 0)
            stop = (block + 1) * BLOCK_SAMPLES + margin
            if block not in self._latest:
                self._latest = {block: [signal.clean(lead[first:stop], self.fs) for lead in self.leads]}
            beats = np.flatnonzero(block_of_beat == block)
            for values, each in zip(found, offsets, strict=True):
                positions = peaks[beats, None] + each - first
                for lead, cleaned in enumerate(self._latest[block]):
                    values[lead, beats] = _interpolate(cleaned, positions)
        return found

    def waves(self, peaks: Array) -> dict[str, Array]:
        """Each wave as [lead, beat, time], less its mean."""
        waves = self.sample(peaks, *(wave_times(name) * self.fs / RATE_HZ for name in WAVE_SECONDS))
        for wave in waves:
            wave -= wave.mean(axis=-1, keepdims=True)
        return dict(zip(WAVE_SECONDS, waves, strict=True))


def _interpolate(samples: Array, positions: Array) -> Array:
    """Linear interpolation between samples. The edge samples repeat."""
    positions = np.clip(positions, 0, len(samples) - 1)
    index = positions.astype(np.int64)
    left = samples.take(index)
    right = samples.take(index + 1, mode="clip")
    values: Array = left + (right - left) * (positions - index)
    return values
