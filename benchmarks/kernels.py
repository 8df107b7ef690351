"""The numeric kernels against their baselines, on real beats. One thread on both sides, unless a row says two."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from sklearn.decomposition import PCA
from sklearn.metrics import f1_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import benchecg
from benchecg import Array, Features, Part, signal
from benchecg.data.physionet import databases
from benchecg.protocol.labels import SCHEMES
from benchecg_afd import afd
from benchecg_afd.decomposition import analytic, decompose
from benchecg_baselines import raw
from benchecg_classifiers.neighbours import NearestNeighbours
from benchecg_classifiers.support_vectors import RbfSvm
from benchecg_detl import detl, estimator
from benchecg_eemd.decomposition import eemd
from benchmarks.measure import Row, timed


@cache
def _rows(extractor: Callable[..., Features], group: str) -> tuple[Array, Array]:
    rows, labels = [], []
    for name in databases()["mitdb"].groups[group]:
        record, beats = benchecg.load_record(name)
        codes = SCHEMES["aami"].encode(beats.symbols)
        rows.append(extractor(record, beats.samples).values[codes >= 0].astype(float))
        labels.append(np.array(list("NSVF"))[codes[codes >= 0]])
    return np.vstack(rows), np.concatenate(labels)


def _afd_by_fft(beats: Array, levels: int, radii: Array) -> Array:
    """Maximal selection with one batched FFT per level and radius."""
    length, taylor = beats.shape[1], analytic(beats)
    circle, kept = np.exp(2j * np.pi * np.arange(length) / length), taylor.shape[1]
    weights = np.sqrt(1 - radii**2)[:, None] * radii[:, None] ** np.arange(kept)
    poles, taylor = np.zeros((len(beats), levels), complex), np.roll(taylor * (np.arange(kept) > 0), -1, axis=1)
    for level in range(1, levels):
        products = np.fft.ifft(taylor[:, None] * weights, length, norm="forward").reshape(len(beats), -1)
        best = (products.real**2 + products.imag**2).argmax(axis=1)
        a = poles[:, level] = radii[best // length] * circle[best % length]
        removed = products[np.arange(len(beats)), best] * np.sqrt(1 - np.abs(a) ** 2)
        values = np.fft.ifft(taylor, length, norm="forward") * (1 - a.conj()[:, None] * circle) - removed[:, None]
        taylor = np.fft.fft(values / (circle - a[:, None]), norm="forward")[:, :kept]
    return poles


def fourier(_: Path) -> Iterator[Row]:
    record, beats = benchecg.load_record("208")
    rows, radii = (
        signal.windows(record.lead(), beats.samples, 360, before=100 / 360, after=200 / 360),
        np.linspace(0, 0.95, 20),
    )
    theirs, expected = timed(
        lambda: np.vstack([_afd_by_fft(rows[i : i + 32], 10, radii) for i in range(0, len(rows), 32)]), 3
    )
    ours, found = timed(lambda: decompose(rows, 10, radii)[0], 3)
    same = np.isclose(found, expected).all(axis=1).mean()
    yield Row(
        "AFD per beat, against batched FFTs",
        1e3 * theirs / len(rows),
        1e3 * ours / len(rows),
        f"same poles for {same:.2%} of beats",
        same > 0.999,
        "ms",
    )


def modes(_: Path) -> Iterator[Row]:
    from PyEMD import EEMD

    x = signal.bandpass(benchecg.load_record("208")[0].lead(), 360, 0.5, 35, order=5)
    eemd(x[:3600])
    for noise, length in ((0.005, len(x)), (0.2, len(x)), (0.005, 3600)):
        piece = x[:length]
        baseline = EEMD(20, noise * piece.std() / np.ptp(piece), parallel=False, FIXE=10)
        baseline.noise_seed(0)
        theirs, expected = timed(partial(baseline.eemd, piece, max_imf=3))
        ours, found = timed(partial(eemd, piece, noise=noise), 2)
        likeness = np.corrcoef(found.sum(axis=0), expected[:3].sum(axis=0))[0, 1]
        work = f"EEMD of {length / 360:.0f} s, noise {noise}, against `EMD-signal`"
        yield Row(
            work, theirs, ours, f"sums of the IMFs correlate at {likeness:.3f}; the noise draws differ", likeness > 0.9
        )
    if find_spec("pyemd_rs"):
        import pyemd_rs

        noisy = x + 0.005 * x.std() * np.random.default_rng(0).normal(size=len(x))
        theirs, ours = (
            timed(lambda: pyemd_rs.emd(noisy[:36_000], max_imf=3))[0],
            timed(lambda: eemd(noisy[:36_000], noise=0), 3)[0],
        )
        yield Row(
            "One EMD of 100 s, against `pyemd-rs`", theirs, ours, "not compared: it has a stopping rule of its own"
        )


def neighbours(_: Path) -> Iterator[Row]:
    (train, labels), (test, _truth) = _rows(detl, "DS1"), _rows(detl, "DS2")
    pca = PCA(15).fit(train)
    train, test = pca.transform(train), pca.transform(test)
    NearestNeighbours().fit(train, labels).predict(test[:5])
    theirs, expected = timed(lambda: KNeighborsClassifier().fit(train, labels).predict(test))
    ours, found = timed(lambda: NearestNeighbours().fit(train, labels).predict(test))
    differing = int((found != expected).sum())
    yield Row(
        f"KNN, {len(train):,} × {len(test):,} × 15, against scikit-learn",
        theirs,
        ours,
        f"{differing} labels differ",
        differing <= 5,
    )


def support_vectors(_: Path) -> Iterator[Row]:
    (train, labels), (test, truth) = _rows(afd, "DS1"), _rows(afd, "DS2")
    scaler = StandardScaler().fit(train)
    train, test = scaler.transform(train), scaler.transform(test)
    weights = {"N": 0.4, "S": 39.0, "V": 2.9, "F": 1.71}
    RbfSvm().fit(train[::100], labels[::100])
    their_fit, libsvm = timed(lambda: SVC(C=2.8, gamma=0.0005, class_weight=weights).fit(train, labels))
    their_predict, expected = timed(lambda: libsvm.predict(test))
    our_fit, model = timed(lambda: RbfSvm(2.8, 0.0005, weights).fit(train, labels))
    our_predict, found = timed(lambda: model.predict(test))
    gap = abs(np.subtract(*(f1_score(truth, p, labels=list("NSV"), average="macro") for p in (found, expected))))
    yield Row(
        "Weighted SVM on `afd`, fit and predict, against `SVC`",
        their_fit + their_predict,
        our_fit + our_predict,
        f"scores differ by {gap:.5f}",
        gap < 0.005,
    )

    # libsvm's own solution through our blocks, so that only the prediction is compared.
    starts, pairs = np.r_[0, libsvm.n_support_.cumsum()], [(i, j) for i in range(4) for j in range(i + 1, 4)]
    model.vectors_, model.intercepts_ = libsvm.support_vectors_, libsvm.intercept_
    model.dual_ = np.zeros((starts[-1], len(pairs)))
    for pair, (i, j) in enumerate(pairs):
        for own, row in ((i, j - 1), (j, i)):
            model.dual_[starts[own] : starts[own + 1], pair] = libsvm.dual_coef_[row, starts[own] : starts[own + 1]]
    seconds, found = timed(lambda: model.predict(test))
    differing = int((found != expected).sum())
    yield Row(
        f"RBF prediction, {starts[-1]:,} vectors, against libsvm",
        their_predict,
        seconds,
        f"{differing} labels differ",
        not differing,
    )


def estimators(_: Path) -> Iterator[Row]:
    two_leads = partial(raw, leads=2, zscore=False)
    rows, labels = (np.concatenate(side) for side in zip(_rows(two_leads, "DS1"), _rows(two_leads, "DS2"), strict=True))
    order = np.random.default_rng(0).permutation(len(rows))
    train, test = np.sort(order[:4500]), np.sort(order[4500:89_500])
    bank = estimator(layout=[Part("raw", 0, rows.shape[1], 2, 360)], threads=2)
    bank.fit(rows[:9], labels[:9]).predict(rows[:9])
    seconds, found = timed(lambda: bank.fit(rows[train], labels[train]).predict(rows[test]))
    accuracy = (found == labels[test]).mean()
    yield Row(
        "`detl-estimator`, 4,500 × 85,000 beats, two threads", None, seconds, f"accuracy {accuracy:.1%}", accuracy > 0.9
    )
