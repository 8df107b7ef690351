"""Is one method really better than another? A paired comparison over patients."""

from pathlib import Path
from typing import Any

import numpy as np

from benchecg.core.errors import InputError
from benchecg.core.files import StrPath
from benchecg.core.selector import is_path
from benchecg.results import store
from benchecg.results.entries import Entry, board_key, boards, cell_name
from benchecg.results.schema import Result, full_matrix, ranked_indices
from benchecg.scoring import metrics, uncertainty


def compare(a: StrPath | Result, b: StrPath | Result, *, results: StrPath = "results") -> dict[str, Any]:
    """The score of `a` minus that of `b`, with its 95% interval and a permutation p-value over patients.

    Each is a result, a result file, a folder with one method's seeds, or `features/classifier[/protocol]` to
    look up in `results`. `records` lists, largest first, how much of the difference goes if `a` is given `b`'s
    answers on that one record.
    """
    ours, theirs = _entry(a, results), _entry(b, results)
    if any(ours.first["digests"][key] != theirs.first["digests"][key] for key in ("folds", "data")) or (
        board_key(ours.first)[-2:] != board_key(theirs.first)[-2:]
    ):
        raise InputError(
            f"these results come from different folds or data, so they cannot be paired: {cell_name(ours.first)}; "
            f"{cell_name(theirs.first)}"
        )
    ranked = ranked_indices(ours.first)
    names = sorted(ours.first["records"])
    first, second = (
        np.mean([[full_matrix(run["records"][name]) for name in names] for run in entry.runs], axis=0)
        for entry in (ours, theirs)
    )
    whole = first.sum(axis=0)
    shares = np.nan_to_num(metrics.score(whole, ranked) - metrics.score(whole - first + second, ranked))
    interval = uncertainty.interval(ours.replicates - theirs.replicates, ours.matrices.shape[1])
    return {
        "a": {"name": ours.name, "score": ours.score, "seeds": len(ours.runs)},
        "b": {"name": theirs.name, "score": theirs.score, "seeds": len(theirs.runs)},
        **{key: ours.first[key] for key in ("dataset", "protocol", "synthetic")},
        "patients": ours.matrices.shape[1],
        "difference": ours.score - theirs.score,
        "interval": interval and list(interval),
        "p_value": uncertainty.permutation_p(ours.matrices, theirs.matrices, ranked),
        "records": [
            {
                "record": names[i],
                "contribution": float(shares[i]),
                "errors_a": _errors(first[i]),
                "errors_b": _errors(second[i]),
            }
            for i in np.argsort(-np.abs(shares), kind="stable")
        ],
    }


def _errors(full: Any) -> int:
    return round(float(full.sum() - np.trace(full)))


def _entry(wanted: StrPath | Result, results: StrPath) -> Entry:
    if isinstance(wanted, dict):
        found = [wanted]
    elif is_path(str(wanted)) or str(wanted).endswith(".json"):
        found = list(store.read_all(Path(wanted)).values())
    else:
        forms = ("{features}/{classifier}", "{features}/{classifier}/{protocol}")
        found = [r for r in store.read_all(results).values() if str(wanted) in (form.format(**r) for form in forms)]
    entries = [entry for board in boards(found) for entry in board.entries]
    if not entries:
        raise InputError(
            f"{cell_name(found[0]) if found else wanted}: no finished result; "
            "give a result file, or features/classifier/protocol"
        )
    if len(entries) > 1:
        raise InputError(
            f"{wanted} fits {len(entries)} entries, such as {cell_name(entries[0].first)} and "
            f"{cell_name(entries[1].first)}; give one file"
        )
    return entries[0]
