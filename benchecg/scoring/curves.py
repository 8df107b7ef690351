"""One-against-rest ROC and precision-recall curves, small enough to store in a result."""

from typing import TypedDict

import numpy as np

from benchecg.contract.types import Array

POINTS = 16


class Curves(TypedDict):
    """Each curve is a list of x and a list of y."""

    roc_auc: float
    average_precision: float
    roc: list[list[float]]
    precision_recall: list[list[float]]


def curves(positive: Array, scores: Array) -> Curves | None:
    """The areas are exact; the curves are thinned to points evenly spaced along them. None without both kinds."""
    if positive.all() or not positive.any():
        return None
    order = np.argsort(-scores, kind="stable")
    last_of_each_score = np.flatnonzero(np.diff(scores[order], append=-np.inf))
    accepted = last_of_each_score + 1
    true_positives = np.cumsum(positive[order])[last_of_each_score]
    false_positives = accepted - true_positives
    recall = np.r_[0, true_positives / true_positives[-1]]
    false_positive_rate = np.r_[0, false_positives / false_positives[-1]]
    precision = true_positives / accepted
    return {
        "roc_auc": round(float(np.trapezoid(recall, false_positive_rate)), 5),
        "average_precision": round(float((np.diff(recall) * precision).sum()), 5),
        "roc": _thin(false_positive_rate, recall),
        "precision_recall": _thin(recall, np.r_[precision[0], precision]),
    }


def _thin(x: Array, y: Array) -> list[list[float]]:
    distance = np.r_[0, np.cumsum(np.hypot(np.diff(x), np.diff(y)))]
    kept = np.unique(np.searchsorted(distance, np.linspace(0, distance[-1], POINTS)))
    return [x[kept].round(3).tolist(), y[kept].round(3).tolist()]
