"""Peak memory on 1.8 GB of features: a 100 × 100 float32 image for each of about 45,000 synthetic beats.

`python -m benchmarks.large_features CLASSIFIER PROTOCOL RESULTS` is the run that is measured.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import benchecg
from benchecg import Array, Record, signal
from benchmarks.measure import Row, process

DATASET = "synthetic:minutes=15:patients=44"
SIDE = 100  # pixels
LARGEST_RATIO = 1.5
RUNS = {  # each run's classifier and protocol
    "a torch module": ("network", "interpatient"),
    "an estimator that takes one array, in 3 folds": ("centroid", "kfold:folds=3"),
}


def image(record: Record, peaks: Array) -> Array:
    """The outer product of the beat with itself."""
    windows = signal.windows(record.lead(), peaks, record.fs, before=SIDE / 2 / record.fs, after=SIDE / 2 / record.fs)
    beats = signal.zscore(windows).astype(np.float32)
    return beats[:, :, None] * beats[:, None, :]


class NearestMean:
    """Takes all training rows as one array, and makes no copy of it."""

    def fit(self, rows: Array, labels: Array) -> "NearestMean":
        self.classes_ = np.unique(labels)
        in_class = (labels == self.classes_[:, None]).astype(rows.dtype)
        self.means_ = in_class @ rows / in_class.sum(axis=1, keepdims=True)
        return self

    def predict(self, rows: Array) -> Array:
        closeness = rows @ self.means_.T - np.square(self.means_).sum(axis=1) / 2
        labels: Array = self.classes_[closeness.argmax(axis=1)]
        return labels


def _classifier(name: str) -> Any:
    if name != "network":
        return NearestMean if name == "centroid" else name
    from torch import nn

    module = nn.Sequential(nn.AvgPool2d(5), nn.Flatten(), nn.LazyLinear(4))
    return benchecg.TorchClassifier(module, epochs=1)


def peak_memory(scratch: Path) -> Iterator[Row]:
    """Each run starts from an empty cache. The peak is the sum over all processes."""
    for number, (title, (classifier, protocol)) in enumerate(RUNS.items()):
        cache = scratch / f"cache{number}"
        finished = process("-m", "benchmarks.large_features", classifier, protocol, scratch / "results", cache=cache)
        megabytes = sum(file.stat().st_size for file in cache.rglob("*.npy")) / 1e6
        ratio = finished.total / megabytes
        check = f"{ratio:.2f} times the {megabytes:,.0f} MB of features"
        yield Row(f"Peak memory: {title}", None, finished.total / 1000, check, ratio <= LARGEST_RATIO, unit="GB")


if __name__ == "__main__":
    classifier_name, protocol_name, folder = sys.argv[1:]
    results = benchecg.run(image, _classifier(classifier_name), protocol_name, dataset=DATASET, results=folder)
    sys.exit(results["status"].item() != "ok")
