"""A beat's waveform against the record's own dominant beat."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchecg import Array
from benchecg_relative.rhythm import around

RATE = 120  # every record is described at this rate
BEFORE, AFTER = 0.3, 0.4
WAVES = {"p": (-0.26, -0.07), "qrs": (-0.08, 0.1), "t": (0.1, 0.36)}
ALIKE = np.log(0.1)  # of 1 − correlation
CANDIDATES = 200


@dataclass(frozen=True)
class Beats:
    """`samples` is (lead, beat, time)."""

    samples: Array

    @classmethod
    def cut(cls, leads: Sequence[Array], peaks: Array, fs: float) -> "Beats":
        times = peaks[:, None] + np.arange(-round(BEFORE * RATE), round(AFTER * RATE)) * fs / RATE
        return cls(np.stack([np.interp(times, np.arange(len(x)), x) for x in leads]))

    def wave(self, name: str) -> Array:
        """One wave's samples, less their mean."""
        start, stop = (round((BEFORE + time) * RATE) for time in WAVES[name])
        found: Array = self.samples[..., start:stop] - self.samples[..., start:stop].mean(axis=-1, keepdims=True)
        return found


def unit(rows: Array) -> Array:
    scaled: Array = rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-9)
    return scaled


def reference_beats(beats: Beats, pre: Array, post: Array) -> Array:
    """A mask of the beats that stand for the patient's normal one: the commonest shape that does not come early."""
    qrs = unit(beats.wave("qrs")[0])
    timely = np.log(pre / post) > -0.1
    chosen = np.unique(np.linspace(0, len(qrs) - 1, CANDIDATES).astype(int))
    alike = qrs[chosen] @ qrs.T > 0.93
    members = alike[np.argmax(alike @ (timely + 0.1))]
    for mask in (members & timely & (pre >= np.median(pre[members] if members.any() else pre) * 0.95), members):
        if mask.any():
            return np.asarray(mask)
    return np.ones(len(qrs), dtype=bool)


def describe(beats: Beats, reference: Array) -> dict[str, Array]:
    """Each wave against the median of the reference beats, both of the whole record and of the 30 nearest in time."""
    found = {}
    known = np.flatnonzero(reference)
    place = np.minimum(np.searchsorted(known, np.arange(len(reference))), len(known) - 1)
    for name in WAVES:
        for lead, wave in enumerate(beats.wave(name)):
            template = np.median(wave[known], axis=0)
            blocks = np.array_split(known, max(len(known) // 30, 1))
            local = np.repeat(
                [np.median(wave[block], axis=0) for block in blocks], [len(block) for block in blocks], axis=0
            )[place]
            distance = np.linalg.norm(wave - local, axis=1) + 1e-3
            scatter = np.median(around(distance[known], 30, 30), axis=1)[place]
            correlation = np.maximum((unit(wave) * unit(local)).sum(axis=1), unit(wave) @ unit(template))
            found[f"{name} correlation {lead}"] = np.log(1.001 - correlation)
            found[f"{name} surprise {lead}"] = np.log(distance / scatter)
            if name == "p":
                found[f"p steadiness {lead}"] = np.log(scatter / (np.linalg.norm(local, axis=1) + 1e-3))
                found[f"p overall {lead}"] = unit(wave) @ unit(template)
            if name == "qrs":
                slowness = np.log(
                    (np.linalg.norm(wave, axis=1) + 1e-3) / (np.linalg.norm(np.diff(wave), axis=1) + 1e-3)
                )
                found[f"qrs width {lead}"] = slowness - np.median(slowness[known])
                if lead == 0:
                    found["qrs slowness"] = slowness
    return found


def p_wave_origin(beats: Beats, usual: Array, pre: Array) -> dict[str, Array]:
    """Is the P wave like those that follow long intervals, which are sinus, or like those that come early?"""
    usual = usual if usual.any() else ~usual
    short, long = np.quantile(pre[usual], [0.05, 0.85])
    waves = np.hstack(list(beats.wave("p")))
    late, early = (np.median(waves[usual & mask], axis=0) for mask in (pre >= long, pre <= short))
    scatter = np.median(np.linalg.norm(waves[usual & (pre >= long)] - late, axis=1)) + 1e-3
    to_late, to_early = (np.linalg.norm(waves - template, axis=1) + 1e-3 for template in (late, early))
    return {
        "p like late": unit(waves) @ unit(late),
        "p surprise, late": np.log(to_late / scatter),
        "p late / early": np.log(to_late / to_early),
        "p projection": waves @ unit(late) / (np.linalg.norm(late) + scatter / 4),
    }


def context(beats: Beats, found: dict[str, Array]) -> dict[str, Array]:
    """What is typical of the 16 beats that look most like this one: a clustering that needs no labels."""
    qrs = unit(np.hstack([unit(wave) for wave in beats.wave("qrs")]))
    whole = unit(np.hstack([*(unit(wave) for wave in beats.wave("p")), 2 * qrs]))
    added: dict[str, Array] = {}
    for name, shapes, keys in (
        ("shape", qrs, ("pre / upper", "post / pre", "p correlation 0", "qrs width 0", "t surprise 0")),
        ("p", whole, ("pre / upper", "post / pre", "prematurity in jitters", "pre / closed 41", "p surprise, late")),
    ):
        values, count = np.column_stack([found[key] for key in keys]), min(16, len(shapes))
        means = np.empty_like(values)
        for start in range(0, len(shapes), 500):  # against the beats nearby, so that time grows linearly
            own, others = slice(start, start + 500), slice(max(start - 1500, 0), start + 2000)
            likeness = (shapes[own] @ shapes[others].T).astype(np.float32)
            nearest = np.argpartition(likeness, -count, axis=1)[:, -count:]
            means[own] = values[others][nearest].mean(axis=1)
        added |= {f"{key} of like {name}": means[:, column] for column, key in enumerate(keys)}
    return added
