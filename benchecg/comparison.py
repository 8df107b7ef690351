"""Is one method really better than another? A paired comparison over patients."""

from pathlib import Path
from typing import Any

import numpy as np

from benchecg.files import StrPath
from benchecg.messages.errors import InputError
from benchecg.results import store
from benchecg.results.entries import Entry, board_key, boards, cell_name
from benchecg.results.schema import Result, full_matrix, ranked_indices
from benchecg.scoring import metrics, uncertainty
from benchecg.selection.selector import is_path


def compare(a: StrPath | Result, b: StrPath | Result, *, results: StrPath = "results") -> dict[str, Any]:
    """The score of `a` minus that of `b`, with its 95% interval and a permutation p-value over patients.

    Each is a result, a result file, a folder with one method's seeds, or `features/classifier[/protocol[/dataset]]`
    to look up in `results`. `records` lists, largest first, how much of the difference goes if `a` is given `b`'s
    answers on that one record.
    """
    ours, theirs = _pair(a, b, results)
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


def _pair(a: StrPath | Result, b: StrPath | Result, results: StrPath) -> tuple[Entry, Entry]:
    """The one pair of entries that these name and that share their test beats; real data goes before synthetic."""
    ours, theirs = _entries(a, results), _entries(b, results)
    pairs = [(x, y) for x in ours for y in theirs if board_key(x.first)[-4:] == board_key(y.first)[-4:]]
    pairs = [pair for pair in pairs if not pair[0].first["synthetic"]] or pairs
    if not pairs:
        raise InputError(
            "these results come from different folds or data, so they cannot be paired: "
            f"{cell_name(ours[0].first)}; {cell_name(theirs[0].first)}"
        )
    for wanted, side in zip((a, b), zip(*pairs, strict=True), strict=True):
        if len(entries := list(dict.fromkeys(side))) > 1:
            raise InputError(
                f"{wanted} fits {len(entries)} entries, such as {cell_name(entries[0].first)} and "
                f"{cell_name(entries[1].first)}; give features/classifier/protocol/dataset, or one file"
            )
    return pairs[0]


def _entries(wanted: StrPath | Result, results: StrPath) -> list[Entry]:
    if isinstance(wanted, dict):
        found = [wanted]
    elif is_path(str(wanted)) or str(wanted).endswith(".json"):
        found = list(store.read_all(Path(wanted)).values())
    else:
        found = [result for result in store.read_all(results).values() if str(wanted) in _names(result)]
    if not (entries := [entry for board in boards(found) for entry in board.entries]):
        raise InputError(
            f"{cell_name(found[0]) if found else wanted}: no finished result; "
            "give a result file, or features/classifier/protocol"
        )
    return entries


def _names(result: Result) -> list[str]:
    parts = [result[key] for key in ("features", "classifier", "protocol", "dataset")]
    return ["/".join(parts[:count]) for count in (2, 3, 4)]
