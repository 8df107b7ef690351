"""A seeded generator of two-lead records, for trying the harness with no data. Its scores mean nothing."""

from functools import partial

import numpy as np

from benchecg.contract.types import Annotations, Array, Dataset, Record, Source
from benchecg.messages.errors import InputError

# P, Q, R, S and T as Gaussians: centre (s), width (s), and amplitude (mV) in each of the two leads.
_SINUS = np.array(
    [
        [-0.17, 0.025, 0.14, 0.06],
        [-0.03, 0.010, -0.12, 0.08],
        [0.00, 0.011, 1.20, -0.55],
        [0.03, 0.011, -0.28, -0.25],
        [0.26, 0.050, 0.30, -0.12],
    ]
)
_VENTRICULAR = np.array(
    [
        [-0.17, 0.025, 0.00, 0.00],
        [-0.05, 0.020, -0.10, 0.20],
        [0.00, 0.032, 1.30, 0.90],
        [0.07, 0.030, -0.70, -0.40],
        [0.29, 0.070, -0.50, -0.30],
    ]
)
# Each beat type's interval before and after it, in sinus intervals.
_TIMING = {"N": (1.0, 1.0), "A": (0.7, 1.1), "V": (0.65, 1.35), "F": (0.93, 1.05)}


def synthetic(*, patients: int = 12, minutes: float = 7.0, fs: float = 360.0, seed: int = 0) -> Dataset:
    """SYNTHETIC two-lead records with N, S, V and F beats; needs no download."""
    if patients < 2 or seed < 0 or not (0.1 <= minutes <= 2880 and 50 <= fs <= 2000):
        raise InputError("synthetic needs 2 or more patients, 0.1 to 2880 minutes, 50 to 2000 Hz and a seed ≥ 0")
    names = [f"syn{number:02d}" for number in range(1, patients + 1)]
    sources = [Source(name, partial(_record, name, (seed, i), minutes, fs)) for i, name in enumerate(names)]
    return Dataset(sources, groups={"DS1": names[::2], "DS2": names[1::2]}, lead="MLII", synthetic=True)


def _record(name: str, seed: tuple[int, int], minutes: float, fs: float) -> tuple[Record, Annotations]:
    random = np.random.RandomState(seed)  # its stream is frozen across NumPy versions
    sinus, ventricular = (_vary(shape, random) for shape in (_SINUS, _VENTRICULAR))
    atrial = sinus.copy()
    atrial[0] *= (0.8, 0.8, -0.6, 1.5)  # an ectopic P wave
    time = np.arange(-round(0.3 * fs), round(0.55 * fs)) / fs
    shapes = {"N": _draw(sinus, time), "A": _draw(atrial, time), "V": _draw(ventricular, time)}
    shapes["F"] = (shapes["N"] + shapes["V"]) / 2

    times, symbols = _rhythm(60 * minutes, random)
    samples = np.rint(times * fs).astype(np.int64)
    seconds = np.arange(round(60 * minutes * fs)) / fs
    leads = random.normal(0, random.uniform(0.01, 0.04), (2, len(seconds)))
    leads += random.uniform(0.03, 0.2, (2, 1)) * np.sin(2 * np.pi * random.uniform(0.15, 0.35) * seconds)
    for sample, symbol in zip(samples - round(0.3 * fs), symbols, strict=True):
        leads[:, sample : sample + len(time)] += random.normal(1, 0.06) * shapes[symbol]
    leads = np.rint(leads * 200) / 200
    return Record(name, fs, {"MLII": leads[0], "V1": leads[1]}), Annotations(samples, symbols)


def _vary(waves: Array, random: np.random.RandomState) -> Array:
    varied: Array = waves * random.lognormal(0, (0.1, 0.2, 0.35, 0.35), waves.shape)
    return varied


def _draw(waves: Array, time: Array) -> Array:
    drawn: Array = waves[:, 2:].T @ np.exp(-0.5 * ((time - waves[:, :1]) / waves[:, 1:2]) ** 2)
    return drawn


def _rhythm(seconds: float, random: np.random.RandomState) -> tuple[Array, Array]:
    count = int(seconds / 0.3)
    ectopic = random.uniform((0.03, 0.04, 0.01), (0.1, 0.12, 0.03))
    symbols = random.choice(list(_TIMING), count, p=[1 - ectopic.sum(), *ectopic])
    before, after = np.array([_TIMING[symbol] for symbol in symbols]).T
    sinus = random.uniform(0.65, 1.05) * (1 + 0.04 * np.sin(np.arange(count) / 0.7))
    intervals = sinus * np.where(symbols == "N", np.roll(after, 1), before) * random.lognormal(0, 0.035, count)
    times = 0.3 + np.cumsum(intervals)
    return times[times < seconds - 0.6], symbols[times < seconds - 0.6]
