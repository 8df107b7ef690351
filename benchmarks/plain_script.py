"""`detl` × `knn` × `interpatient` as a competent plain script would do it. Prints the confusion matrix."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import wfdb
from numpy.typing import NDArray
from scipy.ndimage import convolve1d, median_filter
from scipy.signal import firwin
from sklearn.decomposition import PCA
from sklearn.metrics import confusion_matrix
from sklearn.neighbors import KNeighborsClassifier

CLASSES = {symbol: label for label, symbols in enumerate(("NLRej", "AaJS", "VE", "F")) for symbol in symbols}


def dynamics(beats: NDArray[Any], step: float = 1 / 360) -> NDArray[Any]:
    """Vectorised over the beats of a record, with the Gaussians computed once."""
    states = np.ascontiguousarray(beats.T)
    basis = np.exp(-((states[:, :, None] - np.arange(-8.0, 9)) ** 2) / 1.5**2)
    weights, total = np.zeros((2, *basis.shape[1:]))
    for repeat in range(10):
        estimate = states[0].copy()
        for state, s in zip(states, basis, strict=True):
            error = estimate - state
            estimate += step * (np.einsum("bj,bj->b", weights, s) - 5 * error)
            weights *= 1 - 0.01 * 20 * step
            weights -= (20 * step * error)[:, None] * s
            if repeat == 9:
                total += weights
    return np.asarray(np.einsum("tbj,bj->bt", basis, total / len(states)))


def load(folder: Path, names: list[str]) -> tuple[NDArray[Any], NDArray[Any]]:
    rows, labels = [], []
    for name in names:
        x = wfdb.rdrecord(str(folder / name), channel_names=["MLII"]).p_signal[:, 0]
        x = x - median_filter(median_filter(x, 73, mode="nearest"), 217, mode="nearest")
        x = convolve1d(x, firwin(13, 35, fs=360), mode="nearest")
        annotations = wfdb.rdann(str(folder / name), "atr")
        peaks = annotations.sample[np.isin(annotations.symbol, list(CLASSES))]
        beats = x.take(peaks[:, None] + np.arange(-108, 144), mode="clip")
        rows.append(dynamics((beats - beats.mean(axis=1, keepdims=True)) / beats.std(axis=1, keepdims=True)))
        labels += [CLASSES[symbol] for symbol in annotations.symbol if symbol in CLASSES]
    return np.vstack(rows), np.array(labels)


if __name__ == "__main__":
    (train, known), (test, truth) = (load(Path(sys.argv[1]), names.split(",")) for names in sys.argv[2:])
    pca = PCA(15).fit(train)
    letters = np.array(list("NSVF"))
    predicted = KNeighborsClassifier().fit(pca.transform(train), letters[known]).predict(pca.transform(test))
    print(json.dumps(confusion_matrix(letters[truth], predicted, labels=letters).tolist()))
