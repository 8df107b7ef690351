"""A beat's waveform against the record's own dominant beat."""

import numpy as np

from benchecg import Array
from benchecg_relative.rhythm import moving_quantile, places
from benchecg_relative.waves import beat_blocks, dot, length, median_row, unit

USUAL_LOG_MISMATCH = np.log(0.1)  # a QRS has the dominant shape if log(1 − correlation) is below this
LOCAL_TEMPLATE_BEATS = 30
SCATTER_REACH_BEATS = 30  # reference beats on either side
LEAST_SIZE_MV = 1e-3  # added to lengths and distances, so that their ratios stay finite


def describe(waves: dict[str, Array], reference: Array) -> dict[str, Array]:
    """Each wave against the median of the reference beats, both of the whole record and of those nearest in time."""
    found = {}
    place = places(reference)
    for name, leads in waves.items():
        for lead, wave in enumerate((leads[0], leads[-1])):
            templates, template_of_reference = _local_templates(wave, reference)
            template_of_beat = template_of_reference[place]
            overall = unit(median_row(wave, reference))
            measures = np.empty((4, len(wave)))
            distance, local_correlation, overall_correlation, template_size = measures
            for block in beat_blocks(len(wave)):
                local = templates[template_of_beat[block]]
                shapes = unit(wave[block])
                distance[block] = length(wave[block] - local) + LEAST_SIZE_MV
                local_correlation[block] = dot(shapes, unit(local))
                overall_correlation[block] = shapes @ overall
                template_size[block] = length(local) + LEAST_SIZE_MV
            scatter = moving_quantile(distance[reference], 0.5, SCATTER_REACH_BEATS, SCATTER_REACH_BEATS)[place]

            found[f"{name} correlation {lead}"] = log_mismatch(np.maximum(local_correlation, overall_correlation))
            found[f"{name} surprise {lead}"] = np.log(distance / scatter)
            if name == "p":
                found[f"p steadiness {lead}"] = np.log(scatter / template_size)
                found[f"p overall {lead}"] = overall_correlation.copy()
            if name == "qrs":
                slowness = log_slowness(wave)
                found[f"qrs width {lead}"] = slowness - np.median(slowness[reference])
                if lead == 0:
                    found["qrs slowness"] = slowness
    return found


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
    templates = np.array([median_of_few(wave[group]) for group in groups])
    return templates, np.repeat(np.arange(len(groups)), [len(group) for group in groups])


def median_of_few(rows: Array) -> Array:
    """`np.median(rows, axis=-2)`, which is several times slower on a few dozen rows."""
    ordered = np.sort(rows, axis=-2)
    count = rows.shape[-2]
    median: Array = (ordered[..., (count - 1) // 2, :] + ordered[..., count // 2, :]) / 2
    return median
