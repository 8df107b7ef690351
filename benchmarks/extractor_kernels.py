"""The extractors' numeric kernels against their baselines, on record 208. One thread on both sides."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import benchecg
from benchecg import Array, signal
from benchecg_afd.decomposition import analytic, decompose
from benchecg_eemd.decomposition import eemd
from benchmarks.measure import Row, timed

FS = 360
AFD_LEVELS = 10
BEATS_A_BATCH = 32


def _afd_by_fft(beats: Array, radii: Array) -> Array:
    """The poles by maximal selection, with one batched FFT per level and radius."""
    length = beats.shape[1]
    circle = np.exp(2j * np.pi * np.arange(length) / length)
    taylor = analytic(beats)
    terms = taylor.shape[1]
    weights = np.sqrt(1 - radii**2)[:, None] * radii[:, None] ** np.arange(terms)
    taylor = np.roll(taylor * (np.arange(terms) > 0), -1, axis=1)  # the first pole is 0
    poles = np.zeros((len(beats), AFD_LEVELS), complex)
    for level in range(1, AFD_LEVELS):
        products = np.fft.ifft(taylor[:, None] * weights, length, norm="forward").reshape(len(beats), -1)
        best = (products.real**2 + products.imag**2).argmax(axis=1)
        pole = radii[best // length] * circle[best % length]
        poles[:, level] = pole
        removed = products[np.arange(len(beats)), best] * np.sqrt(1 - np.abs(pole) ** 2)
        on_circle = np.fft.ifft(taylor, length, norm="forward")
        remainder = on_circle * (1 - pole.conj()[:, None] * circle) - removed[:, None]
        taylor = np.fft.fft(remainder / (circle - pole[:, None]), norm="forward")[:, :terms]
    return poles


def fourier(_: Path) -> Iterator[Row]:
    record, beats = benchecg.load_record("208")
    rows = signal.windows(record.lead(), beats.samples, FS, before=100 / FS, after=200 / FS)
    radii = np.linspace(0, 0.95, 20)
    batches = [rows[start : start + BEATS_A_BATCH] for start in range(0, len(rows), BEATS_A_BATCH)]
    theirs, expected = timed(lambda: np.vstack([_afd_by_fft(batch, radii) for batch in batches]), repeats=3)
    ours, found = timed(lambda: decompose(rows, AFD_LEVELS, radii)[0], repeats=3)
    same = np.isclose(found, expected).all(axis=1).mean()
    yield Row(
        work="AFD per beat, against batched FFTs",
        baseline=1e3 * theirs / len(rows),
        ours=1e3 * ours / len(rows),
        check=f"same poles for {same:.2%} of beats",
        agrees=same > 0.999,
        unit="ms",
    )


def modes(_: Path) -> Iterator[Row]:
    from PyEMD import EEMD

    whole = signal.bandpass(benchecg.load_record("208")[0].lead(), FS, 0.5, 35, order=5)
    ten_seconds = whole[: 10 * FS]
    eemd(ten_seconds)
    for noise, x in ((0.005, whole), (0.2, whole), (0.005, ten_seconds)):
        baseline = EEMD(trials=20, noise_width=noise * x.std() / np.ptp(x), parallel=False, FIXE=10)
        baseline.noise_seed(0)
        theirs, expected = timed(partial(baseline.eemd, x, max_imf=3))
        ours, found = timed(partial(eemd, x, noise=noise), repeats=2)
        likeness = np.corrcoef(found.sum(axis=0), expected[:3].sum(axis=0))[0, 1]
        yield Row(
            work=f"EEMD of {len(x) / FS:.0f} s, noise {noise}, against `EMD-signal`",
            baseline=theirs,
            ours=ours,
            check=f"sums of the IMFs correlate at {likeness:.3f}; the noise draws differ",
            agrees=likeness > 0.9,
        )
