"""A record's beats, cut out and lined up on its own normal beat."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchecg import Array

RATE = 120  # every record is described at this rate
BEFORE, AFTER = 0.3, 0.4
WAVES = {"p": (-0.26, -0.07), "qrs": (-0.08, 0.1), "t": (0.1, 0.36)}
CANDIDATES = 200
FINE, REACH = 240, 12  # alignment tries this many steps each way, at this rate


def unit(rows: Array) -> Array:
    scaled: Array = rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-9)
    return scaled


def _sample(leads: Sequence[Array], peaks: Array, offsets: Array) -> Array:
    return np.stack([np.interp(peaks[:, None] + offsets, np.arange(len(x)), x) for x in leads])


@dataclass(frozen=True)
class Beats:
    """`samples` is (lead, beat, time)."""

    samples: Array

    @classmethod
    def cut(cls, leads: Sequence[Array], peaks: Array, fs: float) -> "Beats":
        return cls(_sample(leads, peaks, np.arange(-round(BEFORE * RATE), round(AFTER * RATE)) * fs / RATE))

    def wave(self, name: str) -> Array:
        """One wave's samples, less their mean."""
        start, stop = (round((BEFORE + time) * RATE) for time in WAVES[name])
        found: Array = self.samples[..., start:stop] - self.samples[..., start:stop].mean(axis=-1, keepdims=True)
        return found

    def reference(self, pre: Array, post: Array) -> Array:
        """A mask of the beats that stand for the normal one: the commonest shape that does not come early."""
        qrs = unit(self.wave("qrs")[0])
        timely = np.log(pre / post) > -0.1
        chosen = np.unique(np.linspace(0, len(qrs) - 1, CANDIDATES).astype(int))
        alike = qrs[chosen] @ qrs.T > 0.93
        members = alike[np.argmax(alike @ (timely + 0.1))]
        for mask in (members & timely & (pre >= np.median(pre[members] if members.any() else pre) * 0.95), members):
            if mask.any():
                return np.asarray(mask)
        return np.ones(len(qrs), dtype=bool)


def align(leads: Sequence[Array], peaks: Array, fs: float, reference: Array) -> Array:
    """Each peak moved, by fractions of a sample, to where its QRS best fits that of the reference beats.

    The cleaner lead counts for more. A beat that fits nowhere stays.
    """
    start, stop = (round(time * FINE) for time in WAVES["qrs"])
    wide = _sample(leads, peaks, np.arange(start - REACH, stop + REACH + 1) * fs / FINE)
    known = wide[:, reference, REACH:-REACH]
    known = known - known.mean(axis=-1, keepdims=True)
    template = np.median(known, axis=1, keepdims=True)
    size = np.linalg.norm(template, axis=-1, keepdims=True)
    noise = np.median(np.linalg.norm(known - template, axis=-1, keepdims=True), axis=1, keepdims=True) + size / 10
    target = unit(np.hstack(list(template / (noise + 1e-6)))[0])
    tried = np.moveaxis(sliding_window_view(wide / (noise + 1e-6), stop - start + 1, axis=-1), 2, 0)
    fit = np.array([unit(np.hstack(list(qrs - qrs.mean(axis=-1, keepdims=True)))) @ target for qrs in tried])
    best = np.clip(fit.argmax(axis=0), 1, 2 * REACH - 1)
    left, top, right = (fit[best + step, np.arange(len(peaks))] for step in (-1, 0, 1))
    vertex = np.clip((right - left) / (2 * np.abs(2 * top - left - right) + 1e-9), -0.5, 0.5)
    moved: Array = peaks + np.where(top > 0.7, best - REACH + vertex, 0) * fs / FINE
    return moved
