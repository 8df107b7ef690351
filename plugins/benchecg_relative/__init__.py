"""Features that describe a beat against the rest of its own record, for patients never seen in training."""

from collections.abc import Callable
from typing import Any

import numpy as np

import benchecg
from benchecg import Array, Features, Record
from benchecg_relative.shipped import benchecg_models as benchecg_models
from benchecg_relative.shipped import small_networks


@benchecg.tuned_on("mitdb/DS1", "svdb", knowing=["mitdb/DS2"])
def patient_relative(record: Record, peaks: Array, *, second_lead: bool = True, causal: bool = False) -> Features:
    """Timing and shape of the beat against the record's own rhythm and dominant beat; uses no label.

    With `causal`, a row depends on nothing later than 3 s after its beat; without, on the whole record.
    """
    if causal:
        from benchecg_relative.causal import columns
    else:
        from benchecg_relative.columns import columns

    found = columns(record, peaks, second_lead=second_lead)
    return Features(np.column_stack(list(found.values())), steps="standardise", offline=not causal)


@benchecg.tuned_on("mitdb/DS1", "svdb", knowing=["mitdb/DS2"])
def balanced_trees(
    *,
    threads: int,
    seed: int = 0,
    n_estimators: int = 150,
    per_record: int = 200,
    own_record: float = 0.7,
    best_column: float = 0.7,
    f_weight: float = 0.3,
) -> Any:
    """Extra trees and boosting in which no record dominates, plus a vote of the record's own labelled beats."""
    from benchecg_relative.ensemble import BalancedTrees

    return BalancedTrees(
        n_estimators=n_estimators,
        per_record=per_record,
        own_record=own_record,
        best_column=best_column,
        f_weight=f_weight,
        seed=seed,
        threads=threads,
    )


@benchecg.hookimpl
def benchecg_classifiers() -> dict[str, Callable[..., Any]]:
    return {"balanced-trees": balanced_trees, "small-networks": small_networks}


@benchecg.hookimpl
def benchecg_extractors() -> dict[str, Callable[..., Features]]:
    return {"patient-relative": patient_relative}
