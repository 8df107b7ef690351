"""Which beats stand for a record's normal one, and how far each peak must move to line up with them."""

import numpy as np

from benchecg import Array
from benchecg_relative.waves import WAVE_SECONDS, beat_blocks, centred, length, median, median_row, unit

CANDIDATE_BEATS = 200  # this many, evenly spread, are tried as the commonest shape
SAME_SHAPE_CORRELATION = 0.93
TIMELY_LOG_RATIO = -0.1  # a beat is not early if log(interval before / interval after) is above this
EARLY_BEAT_VOTE = 0.1  # what every beat counts for its shape; a timely one counts 1 more
TIMELY_SHARE_OF_MEDIAN = 0.95  # a reference beat's interval is at least this share of the median of its shape

ALIGNMENT_RATE_HZ = 240
ALIGNMENT_STEPS = 12  # tried each way, at that rate: 50 ms
ALIGNMENT_CORRELATION = 0.7  # a beat that fits no better than this stays where it is
NOISE_FLOOR_SHARE = 0.1  # of the template's size, so that no lead counts as free of noise


def reference_beats(qrs: Array, pre: Array, post: Array, *, candidate_count: int = CANDIDATE_BEATS) -> Array:
    """A mask of the beats of the commonest shape that do not come early. `qrs` is [beat, time], of one lead."""
    shapes = unit(qrs)
    timely = np.log(pre / post) > TIMELY_LOG_RATIO
    candidates = shapes[np.unique(np.linspace(0, len(shapes) - 1, candidate_count).astype(int))]
    votes = np.zeros(len(candidates))
    for block in beat_blocks(len(shapes)):
        alike = candidates @ shapes[block].T > SAME_SHAPE_CORRELATION
        votes += alike @ (timely[block] + EARLY_BEAT_VOTE)
    commonest: Array = shapes @ candidates[votes.argmax()] > SAME_SHAPE_CORRELATION
    if not commonest.any():
        return np.ones(len(shapes), dtype=bool)
    reference: Array = commonest & timely & (pre >= TIMELY_SHARE_OF_MEDIAN * np.median(pre[commonest]))
    return reference if reference.any() else commonest


def alignment_times() -> Array:
    """The sampling times of a QRS and of the room to move it, in steps of 1 / ALIGNMENT_RATE_HZ from the R peak."""
    start, stop = (round(seconds * ALIGNMENT_RATE_HZ) for seconds in WAVE_SECONDS["qrs"])
    return np.arange(start - ALIGNMENT_STEPS, stop + ALIGNMENT_STEPS + 1)


def alignment_steps(stretches: Array, reference: Array) -> Array:
    """By how many steps, fractions included, each QRS must move to fit that of the reference beats best.

    `stretches` is [lead, beat, time] at `alignment_times`.
    """
    templates, noises = alignment_templates(stretches, reference)
    blocks = beat_blocks(stretches.shape[1])
    return np.concatenate([best_steps(stretches[:, block], templates, noises) for block in blocks])


def alignment_templates(stretches: Array, reference: Array) -> tuple[Array, Array]:
    """The median QRS of the reference beats in each lead, and each lead's noise in millivolts."""
    templates, noises = [], []
    for lead in stretches:
        known = lead[reference, ALIGNMENT_STEPS:-ALIGNMENT_STEPS]
        known -= known.mean(axis=1, keepdims=True)
        template = median_row(known, np.ones(len(known), dtype=bool))
        known -= template
        templates.append(template)
        noises.append(median(length(known)) + NOISE_FLOOR_SHARE * length(template) + 1e-6)
    return np.array(templates), np.array(noises)


def best_steps(stretches: Array, templates: Array, noises: Array) -> Array:
    """The shift at which each stretch correlates best with the templates. The cleaner lead counts for more."""
    width = templates.shape[1]
    shifts = np.arange(2 * ALIGNMENT_STEPS + 1)
    place = np.arange(stretches.shape[2])[:, None] - shifts  # [time, shift]: the place in the shifted template
    inside = (place >= 0) & (place < width)
    targets = unit((templates / noises[:, None]).ravel()).reshape(templates.shape)

    products = np.zeros((stretches.shape[1], len(shifts)))
    energies = np.zeros_like(products)
    for lead, target, noise in zip(stretches, centred(targets), noises, strict=True):
        scaled = lead / noise
        products += scaled @ (inside * target.take(place, mode="clip"))
        energies += scaled**2 @ inside - (scaled @ inside) ** 2 / width
    correlations = products / (np.sqrt(np.maximum(energies, 0)) + 1e-9)

    best = np.clip(correlations.argmax(axis=1), 1, len(shifts) - 2)
    left, top, right = (correlations[np.arange(len(best)), best + step] for step in (-1, 0, 1))
    parabola_vertex = (right - left) / (2 * np.abs(2 * top - left - right) + 1e-9)
    steps = best - ALIGNMENT_STEPS + np.clip(parabola_vertex, -0.5, 0.5)
    return np.where(top > ALIGNMENT_CORRELATION, steps, 0)
