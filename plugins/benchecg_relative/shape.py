"""A beat's waveform against the record's own dominant beat."""

import numpy as np

from benchecg import Array
from benchecg_relative.beats import WAVES, Beats, unit
from benchecg_relative.rhythm import around, places

ALIKE = np.log(0.1)  # of 1 − correlation


def describe(beats: Beats, reference: Array) -> dict[str, Array]:
    """Each wave against the median of the reference beats, both of the whole record and of the 30 nearest in time."""
    found = {}
    known = np.flatnonzero(reference)
    place = places(reference)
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


def context(beats: Beats, found: dict[str, Array]) -> dict[str, Array]:
    """What is typical of the 16 beats whose QRS is most like this one's: a clustering that needs no labels."""
    shapes = unit(np.hstack([unit(wave) for wave in beats.wave("qrs")]))
    keys = ("pre / upper", "post / pre", "p correlation 0", "qrs width 0", "t surprise 0")
    values, count = np.column_stack([found[key] for key in keys]), min(16, len(shapes))
    means = np.empty_like(values)
    for start in range(0, len(shapes), 500):  # against the beats nearby, so that time grows linearly
        own, others = slice(start, start + 500), slice(max(start - 1500, 0), start + 2000)
        likeness = (shapes[own] @ shapes[others].T).astype(np.float32)
        means[own] = values[others][np.argpartition(likeness, -count, axis=1)[:, -count:]].mean(axis=1)
    return {f"{key} of like shape": means[:, column] for column, key in enumerate(keys)}
