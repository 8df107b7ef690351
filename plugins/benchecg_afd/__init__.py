"""Instantaneous frequencies from the adaptive Fourier decomposition (Tan, Zhang, Wu and Qian)."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import benchecg
from benchecg import Array, Features, Record, signal

RATE = 360  # the paper counts in samples at this rate, and so do the duration features
BEFORE, AFTER, P_WAVE = 100 / RATE, 200 / RATE, 50 / RATE


def afd(
    record: Record, peaks: Array, *, leads: int = 1, levels: int = 10, radii: int = 20, max_radius: float = 0.95
) -> Features:
    """Instantaneous frequencies of the beat's AFD, with QRS width, R amplitude and RR (Tan et al.)."""
    from benchecg_afd.decomposition import decompose, instantaneous_frequency

    fs = record.fs
    intervals = [RATE * rr for rr in (*signal.rr_intervals(peaks, fs), signal.local_rr(peaks, fs, before=10))]
    columns = []
    for x in record.first_leads(leads):
        beats = signal.windows(x, peaks, fs, before=BEFORE, after=AFTER)
        poles = decompose(beats, levels, np.linspace(0, max_radius, radii))[0]
        at_r, at_p = (2 * np.pi * round(time * fs) / beats.shape[1] for time in (BEFORE, BEFORE - P_WAVE))
        onset, offset = signal.qrs_bounds(x, peaks, fs)
        columns += [instantaneous_frequency(poles, at_r)[:, 1:], instantaneous_frequency(poles, at_p)[:, 1:6]]
        columns += [RATE * (offset - onset), x.take(peaks, mode="clip"), *intervals]
    return Features(np.column_stack(columns), steps="standardise")


@benchecg.hookimpl
def benchecg_extractors() -> dict[str, Callable[..., Features]]:
    return {"afd": afd}


@benchecg.hookimpl
def benchecg_papers() -> dict[str, Path]:
    return {"tan-afd": Path(__file__).with_name("tan-afd.toml")}
