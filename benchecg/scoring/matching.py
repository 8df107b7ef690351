"""Pairing detected beats with reference beats, by the rules of ANSI/AAMI EC57."""

from dataclasses import dataclass

import numpy as np

from benchecg.contract.types import Array
from benchecg.records.beats import Beats, within

WINDOW = 0.15
NEVER = 2**60


def window(fs: float) -> int:
    """150 ms in samples."""
    return int(WINDOW * fs + 0.5)


def pair(reference: Array, test: Array, tolerance: int) -> Array:
    """For each reference time, the index of the test time that matches it, or −1. Both must ascend."""
    times = [[*side.tolist(), NEVER] for side in (reference, test)]
    partner = np.full(len(reference), -1)
    at = [0, 0]
    while at[0] < len(reference) and at[1] < len(test):
        first = int(times[1][at[1]] < times[0][at[0]])
        early, early_next = times[first][at[first] : at[first] + 2]
        late, late_next = times[1 - first][at[1 - first] : at[1 - first] + 2]
        rival = abs(late - early_next)
        if late - early <= tolerance and (late - early < rival or abs(late_next - early_next) < rival):
            partner[at[0]] = at[1]
            at[1 - first] += 1
        at[first] += 1
    return partner


@dataclass(frozen=True)
class Alignment:
    """How a record's peaks relate to its reference beats.

    `rows` gives each reference beat's peak, or −1 if it was missed. `extra` lists the peaks that match no
    beat, outside ventricular flutter; each is tested along with its `owner`, the nearest reference beat.
    """

    peaks: Array
    rows: Array
    extra: Array
    owner: Array


def align(beats: Beats, peaks: Array | None = None) -> Alignment:
    """With no `peaks`, the reference positions themselves."""
    if peaks is None or not len(beats.samples):
        none = np.zeros(0, dtype=int)
        return Alignment(beats.samples, np.arange(len(beats.samples)), none, none)
    rows = pair(beats.samples, peaks, window(beats.fs))
    extra = np.setdiff1d(np.flatnonzero(~within(peaks, beats.flutter)), rows)
    return Alignment(peaks, rows, extra, np.searchsorted((beats.samples[1:] + beats.samples[:-1]) / 2, peaks[extra]))
