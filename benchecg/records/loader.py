"""A record as plugins see it: at the protocol's rate, its lead first, with noise if the protocol adds it."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchecg import signal
from benchecg.contract.types import Array, Record, Source
from benchecg.messages.errors import InputError
from benchecg.records import beats

_POSITIONS = {"first": 0, "second": 1}


def choose_lead(wanted: Sequence[str], leads: Sequence[str], where: str) -> str:
    """The first of `wanted` that the record has. `first` and `second` go by position."""
    for name in wanted:
        if _POSITIONS.get(name, len(leads)) < len(leads):
            return leads[_POSITIONS[name]]
        if matching := [lead for lead in leads if lead == name] or [x for x in leads if x.lower() == name.lower()]:
            return matching[0]
    raise InputError(
        f"{where} has no lead {'/'.join(wanted)}, only {', '.join(leads)}; choose another with --lead "
        "(a name, first or second)"
    )


def with_lead_first(record: Record, lead: str) -> Record:
    return replace(record, signals={name: record.lead(name) for name in (lead, *record.leads)})


def rescale(samples: Array, fs: float, target: float) -> Array:
    """Sample numbers at another rate."""
    scaled: Array = np.rint(samples * (target / fs)).astype(np.int64)
    return scaled


@dataclass(frozen=True, eq=False)
class RecordLoader:
    source: Source
    lead: str
    fs: float
    noise: Source | None = None
    snr: float = 0.0

    def load(self) -> tuple[Record, Array]:
        """The record, and the positions of all its reference beats."""
        record, found = beats.load(self.source, hashed=False)
        signals = dict(with_lead_first(record, self.lead).signals)
        if self.noise is not None:
            noise = beats.load(self.noise, hashed=False)[0]
            for index, lead in enumerate(record.leads):
                channel = noise.lead(noise.leads[index % len(noise.leads)])
                if noise.fs != record.fs:
                    channel = signal.resample(channel, noise.fs, record.fs)
                start = zlib.crc32(record.name.encode()) % len(channel)
                stretch = np.take(channel, start + np.arange(len(record)), mode="wrap")
                signals[lead] = add_noise(signals[lead], stretch, found.samples, record.fs, self.snr)
        if self.fs != record.fs:
            signals = {lead: signal.resample(x, record.fs, self.fs) for lead, x in signals.items()}
        seen = Record(record.name, self.fs, signals)
        return seen, np.minimum(rescale(found.samples, record.fs, self.fs), len(seen) - 1)

    def detached(self) -> "RecordLoader":
        return replace(self, source=detach(self.source), noise=self.noise and detach(self.noise))


def detach(source: Source) -> Source:
    """The source with its content in memory, for a machine that does not have its files."""
    return replace(source, load=partial(tuple, source.load()))  # type: ignore[arg-type]


def add_noise(x: Array, noise: Array, peaks: Array, fs: float, snr: float) -> Array:
    """Add `noise` at `snr` dB.

    Signal power is that of a sine as tall as the median QRS complex, (peak to peak)² / 8, so it does not
    depend on heart rate or baseline wander. Noise power is the variance of the noise that is added.
    """
    if not len(peaks) or not noise.std():
        return x
    height = np.median(np.ptp(signal.windows(x, peaks, fs, before=0.05, after=0.05), axis=1))
    noisy: Array = x + (noise - noise.mean()) * np.sqrt(height**2 / 8 / noise.var() / 10 ** (snr / 10))
    return noisy
