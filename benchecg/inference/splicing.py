"""A recording with its unreadable stretches cut out, so that plugins see beats that follow one another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchecg.contract.types import Array, Record

BLEND_SECONDS = 1.0
SHARE_AFTER_PEAK = 0.6  # of an interval: the beat before a cut keeps its T wave, and the next one its P wave
NEARBY_INTERVALS = 8

Span = tuple[int, int]


@dataclass(frozen=True)
class Splice:
    """The spans of a recording that are `kept`, one row of (start, stop) each, in time order."""

    kept: Array

    @classmethod
    def without(cls, cuts: Sequence[Span], length: int) -> "Splice":
        """All of `length` samples but the `cuts`, which are in time order."""
        edges = np.array([0, *(edge for cut in cuts for edge in cut), length]).clip(0, length).reshape(-1, 2)
        return cls(edges[edges[:, 1] > edges[:, 0]])

    @property
    def length(self) -> int:
        return int(np.diff(self.kept).sum())

    @property
    def _new_starts(self) -> Array:
        return np.concatenate([[0], np.cumsum(np.diff(self.kept))[:-1]])

    def apply(self, record: Record) -> Record:
        """The kept spans one after another. The step at each joint is spread over the next second."""
        if self.length == len(record):
            return record
        fade = np.linspace(1, 0, round(BLEND_SECONDS * record.fs))
        signals = {}
        for lead, x in record.signals.items():
            joined = np.concatenate([x[start:stop] for start, stop in self.kept])
            for joint in self._new_starts[1:]:
                following = joined[joint : joint + len(fade)]
                following += (joined[joint - 1] - joined[joint]) * fade[: len(following)]
            signals[lead] = joined
        return replace(record, signals=signals)

    def to_original(self, samples: Array) -> Array:
        """Sample numbers of the spliced recording as those of the whole one."""
        span = np.searchsorted(self._new_starts, samples, side="right") - 1
        original: Array = samples - self._new_starts[span] + self.kept[span, 0]
        return original

    def to_spliced(self, samples: Array) -> Array:
        """The reverse, for samples that are kept."""
        span = np.searchsorted(self.kept[:, 0], samples, side="right") - 1
        spliced: Array = samples - self.kept[span, 0] + self._new_starts[span]
        return spliced

    def far_from_cuts(self, samples: Array, margin: int, length: int) -> Array:
        """Which kept samples of a recording of this `length` lie more than `margin` from every cut."""
        start, stop = self.kept[np.searchsorted(self.kept[:, 0], samples, side="right") - 1].T
        is_far: Array = ((start == 0) | (samples - start > margin)) & ((stop == length) | (stop - samples > margin))
        return is_far


def cuts_in_rhythm(cuts: Sequence[Span], peaks: Array) -> list[Span]:
    """The `cuts`, moved so that the beats on either side of each end up one usual interval apart.

    The true interval is unknown. One of a minute, or of a tenth of a second, would make both beats look abnormal.
    """
    intervals = np.diff(peaks)
    following = np.searchsorted(peaks, [start for start, _ in cuts])
    is_inner = (following > 0) & (following < len(peaks))
    whole = np.setdiff1d(np.arange(len(intervals)), following[is_inner] - 1)
    moved = [cut for cut, inner in zip(cuts, is_inner, strict=True) if not inner]
    for beat in np.unique(following[is_inner]).tolist():
        place = np.searchsorted(whole, beat)
        nearby = intervals[whole[max(place - NEARBY_INTERVALS, 0) : place + NEARBY_INTERVALS]]
        usual = int(np.median(nearby if len(nearby) else intervals))
        start = int(peaks[beat - 1]) + round(SHARE_AFTER_PEAK * usual)
        if intervals[beat - 1] > usual:
            moved.append((start, start + int(intervals[beat - 1]) - usual))
    return sorted(moved)
