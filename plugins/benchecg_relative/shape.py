"""A beat's waveform against the record's own dominant beat."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from benchecg import Array
from benchecg_relative.rhythm import moving_quantile, places
from benchecg_relative.waves import beat_blocks, dot, length, median_row, unit

USUAL_LOG_MISMATCH = np.log(0.1)  # a QRS has the dominant shape if log(1 − correlation) is below this
LOCAL_TEMPLATE_BEATS = 30
SCATTER_REACH_BEATS = 30  # reference beats on either side
LEAST_SIZE_MV = 1e-3  # added to lengths and distances, so that their ratios stay finite


@dataclass(frozen=True)
class Comparison:
    """One wave of one lead against the reference beats: one value a beat. Lengths are in millivolts."""

    distance: Array  # from the local template
    scatter: Array  # the typical such distance of reference beats
    template_size: Array
    local_correlation: Array
    overall_correlation: Array

    @classmethod
    def empty(cls, beats: int) -> Self:
        return cls(*(np.empty(beats) for _ in fields(cls)))

    def fill(self, block: slice, wave: Array, *, local: Array, overall: Array) -> None:
        """Compare a block of `wave` with its templates. `scatter` is left to the caller."""
        shapes = unit(wave[block])
        self.distance[block] = length(wave[block] - local) + LEAST_SIZE_MV
        self.template_size[block] = length(local) + LEAST_SIZE_MV
        self.local_correlation[block] = dot(shapes, unit(local))
        self.overall_correlation[block] = shapes @ unit(overall)

    def columns(self, name: str, lead: int) -> dict[str, Array]:
        correlation = np.maximum(self.local_correlation, self.overall_correlation)
        found = {
            f"{name} correlation {lead}": log_mismatch(correlation),
            f"{name} surprise {lead}": np.log(self.distance / self.scatter),
        }
        if name == "p":
            found[f"p steadiness {lead}"] = np.log(self.scatter / self.template_size)
            found[f"p overall {lead}"] = self.overall_correlation
        return found


def describe(waves: dict[str, Array], reference: Array) -> dict[str, Array]:
    """Each wave against the median of the reference beats, both of the whole record and of those nearest in time."""
    found: dict[str, Array] = {}
    for name, leads in waves.items():
        for lead, wave in enumerate((leads[0], leads[-1])):
            found |= _compare(wave, reference).columns(name, lead)
            if name == "qrs":
                slowness = log_slowness(wave)
                found |= width_columns(slowness, np.median(slowness[reference]), lead)
    return found


def width_columns(slowness: Array, normal_slowness: Array, lead: int) -> dict[str, Array]:
    """The QRS width against that of the reference beats, and in the first lead also by itself."""
    found = {f"qrs width {lead}": slowness - normal_slowness}
    if lead == 0:
        found["qrs slowness"] = slowness
    return found


def _compare(wave: Array, reference: Array) -> Comparison:
    place = places(reference)
    templates, template_of_reference = _local_templates(wave, reference)
    template_of_beat = template_of_reference[place]
    overall = median_row(wave, reference)
    comparison = Comparison.empty(len(wave))
    for block in beat_blocks(len(wave)):
        comparison.fill(block, wave, local=templates[template_of_beat[block]], overall=overall)
    scatter = moving_quantile(comparison.distance[reference], 0.5, SCATTER_REACH_BEATS, SCATTER_REACH_BEATS)
    comparison.scatter[:] = scatter[place]
    return comparison


def log_mismatch(correlation: Array) -> Array:
    """About log(1 − correlation), and finite for a perfect match."""
    mismatch: Array = np.log(1.001 - correlation)
    return mismatch


def log_slowness(wave: Array) -> Array:
    """The log of a wave's size over that of its slope: a measure of width that needs no onset and offset."""
    slowness: Array = np.log((length(wave) + LEAST_SIZE_MV) / (length(np.diff(wave)) + LEAST_SIZE_MV))
    return slowness


def _local_templates(wave: Array, reference: Array) -> tuple[Array, Array]:
    """The medians of groups of successive reference beats, and the group of each reference beat."""
    known = np.flatnonzero(reference)
    groups = np.array_split(known, max(len(known) // LOCAL_TEMPLATE_BEATS, 1))
    templates = np.array([median_row(wave, group) for group in groups])
    return templates, np.repeat(np.arange(len(groups)), [len(group) for group in groups])
