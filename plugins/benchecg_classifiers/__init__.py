"""General-purpose classifiers and resamplers."""

from collections.abc import Callable
from typing import Any

import benchecg
from benchecg_classifiers.classifiers import adaboost, bagging, gb, knn, lda, lgbm, logistic, majority, rf, svm, xgb
from benchecg_classifiers.resamplers import enn, smote, smote_enn


@benchecg.hookimpl
def benchecg_resamplers() -> dict[str, Callable[..., Any]]:
    return {"enn": enn, "smote": smote, "smote-enn": smote_enn}


@benchecg.hookimpl
def benchecg_classifiers() -> dict[str, Callable[..., Any]]:
    offered = (adaboost, bagging, gb, knn, lda, lgbm, logistic, majority, rf, svm, xgb)
    return {function.__name__: function for function in offered}
