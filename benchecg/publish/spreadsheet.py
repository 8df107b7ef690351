"""The leaderboard as CSV: one row for each entry, with every figure unrounded."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from benchecg.exchange.export import to_csv
from benchecg.results.entries import Board, Entry
from benchecg.results.schema import SELECTORS

_STORED_KEYS = (*SELECTORS, "synthetic", "external", "offline", "test_patients_seen")


def spreadsheet(tables: Iterable[tuple[Board, Sequence[Entry]]]) -> str:
    rows = [_row(board, entry) for board, entries in tables for entry in entries]
    header = list(dict.fromkeys(key for row in rows for key in row))
    return to_csv([header, *([row.get(key) for key in header] for row in rows)])


def _row(board: Board, entry: Entry) -> dict[str, Any]:
    first: Mapping[str, Any] = entry.first
    place = board.entries.index(entry)
    row = {key: first[key] for key in _STORED_KEYS}
    row["folds"] = f"folds-{first['digests']['folds'][:8]}"
    row["rank"] = place + 1
    row["tied_with_leader"] = board.tied[place]
    row["seeds"] = len(entry.runs)
    row["score"] = entry.score
    row["score_sd"] = entry.spread
    row["score_low"], row["score_high"] = entry.interval or (None, None)
    row["cpu_seconds"] = entry.seconds
    for metric in first["metrics"]:
        row[metric] = entry.mean("metrics", metric)
    for label in first["labels"]:
        for figure in ("sensitivity", "precision", "f1"):
            row[f"{figure}_{label}"] = entry.mean("per_class", label, figure)

    row |= {"name": entry.name, "published": entry.published, "tuned": entry.tuned}
    difference = board.differences[place]
    row["difference"] = difference.value if difference else None
    row["difference_low"], row["difference_high"] = (difference and difference.interval) or (None, None)
    if len(board.databases) > 1:
        row |= {f"score_{database}": found.score for database, found in entry.by_database.items()}
    row |= {f"false_{label}_per_hour": rate for label, rate in entry.false_alarms.items()}
    row |= {f"burden_error_{label}": burden.mean_error for label, burden in entry.burden.items()}
    return row
