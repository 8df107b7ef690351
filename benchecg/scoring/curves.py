"""One-against-rest ROC and precision-recall curves, small enough to store in a result."""

from typing import Any

import numpy as np

from benchecg.contract.types import Array

POINTS = 16


def curves(positive: Array, scores: Array) -> dict[str, Any] | None:
    """The areas are exact; the curves are thinned to points evenly spaced along them."""
    order = np.argsort(-scores, kind="stable")
    last = np.flatnonzero(np.diff(scores[order], append=-np.inf))
    hits = np.cumsum(positive[order])[last]
    false = last + 1 - hits
    if not len(hits) or not hits[-1] or not false[-1]:
        return None
    recall, fallout, precision = np.r_[0, hits / hits[-1]], np.r_[0, false / false[-1]], hits / (last + 1)
    return {
        "roc_auc": round(float(np.trapezoid(recall, fallout)), 5),
        "average_precision": round(float((np.diff(recall) * precision).sum()), 5),
        "roc": _thin(fallout, recall),
        "precision_recall": _thin(recall, np.r_[precision[0], precision]),
    }


def _thin(x: Array, y: Array) -> list[list[float]]:
    along = np.r_[0, np.cumsum(np.hypot(np.diff(x), np.diff(y)))]
    kept = np.unique(np.searchsorted(along, np.linspace(0, along[-1], POINTS)))
    return [x[kept].round(3).tolist(), y[kept].round(3).tolist()]
