"""Instantaneous frequencies from the adaptive Fourier decomposition (Tan, Zhang, Wu and Qian)."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import benchecg
from benchecg import Array, Features, Record, signal

RATE = 360  # Hz; the paper counts in samples at this rate, and so do the duration features

# In seconds from the R peak.
BEFORE = 100 / RATE
AFTER = 200 / RATE
P_WAVE_BEFORE = 50 / RATE

P_WAVE_LEVELS = 6  # at the P wave, only the first levels' frequencies are used


@benchecg.tuned_on("mitdb/DS1")
def afd(
    record: Record, peaks: Array, *, leads: int = 1, levels: int = 10, radii: int = 20, max_radius: float = 0.95
) -> Features:
    """Instantaneous frequencies of the beat's AFD, with QRS width, R amplitude and RR (Tan et al.)."""
    from benchecg_afd.decomposition import decompose, instantaneous_frequency

    fs = record.fs
    pre, post = signal.rr_intervals(peaks, fs)
    local = signal.local_rr(peaks, fs, before=10)
    columns = []
    for lead in record.first_leads(leads):
        beats = signal.windows(lead, peaks, fs, before=BEFORE, after=AFTER)
        poles, _ = decompose(beats, levels, np.linspace(0, max_radius, radii))
        r_angle = 2 * np.pi * round(BEFORE * fs) / beats.shape[1]
        p_angle = 2 * np.pi * round((BEFORE - P_WAVE_BEFORE) * fs) / beats.shape[1]
        onset, offset = signal.qrs_bounds(lead, peaks, fs)
        columns += [
            instantaneous_frequency(poles, r_angle)[:, 1:],  # the first level's is always 0
            instantaneous_frequency(poles, p_angle)[:, 1:P_WAVE_LEVELS],
            RATE * (offset - onset),
            lead.take(peaks, mode="clip"),
            RATE * pre,
            RATE * post,
            RATE * local,
        ]
    return Features(np.column_stack(columns), steps="standardise")


@benchecg.hookimpl
def benchecg_extractors() -> dict[str, Callable[..., Features]]:
    return {"afd": afd}


@benchecg.hookimpl
def benchecg_papers() -> dict[str, Path]:
    return {"tan-afd": Path(__file__).with_name("tan-afd.toml")}
