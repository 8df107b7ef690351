"""The leaderboard: one table for each set of results that were scored on identical beats."""

from collections.abc import Iterable, Sequence
from typing import Any

from benchecg.exchange.export import to_csv
from benchecg.files import StrPath
from benchecg.messages.errors import unknown
from benchecg.messages.text import dataset_name
from benchecg.publish.tables import DASH, Code, Table, latex, markdown, number, percent, span
from benchecg.results import store
from benchecg.results.entries import Board, Entry, boards, cell_name
from benchecg.results.schema import SELECTORS, Result

LEGEND = (
    "Score is the macro F1 of the ranked classes, with a 95% bootstrap interval over patients; over several seeds "
    "it is the mean ± standard deviation. ≈ marks entries that a permutation test over patients, with Holm's "
    "correction, cannot tell from the leader. Se/+P and accuracy are in percent. An offline method uses samples "
    "from more than a few seconds after the beat."
)


def title(board: Board) -> str:
    return f"{dataset_name(board.first)}, {board.first['protocol']}" + (", detected beats" if board.detected else "")


def exposure(result: Result) -> str:
    """Whether test patients were seen in training, as a sentence."""
    if result["tested_on_training_beats"]:
        return "Test patients were seen in training, and THE TEST SET INCLUDES THE TRAINING BEATS."
    if result["test_patients_seen"]:
        return "Test patients were seen in training."
    shared = ", ".join(map(str, result["shared_patients"]))
    return "Test patients were not seen in training" + (f", except patient {shared}." if shared else ".")


def notes(board: Board) -> list[str]:
    first = board.first
    beats = sum(found["beats"] for found in first["per_class"].values())
    counts = f"{beats:,} test beats of {len(first['records'])} records; ranked on {', '.join(first['ranked'])}"
    return [
        *(["SYNTHETIC data: these scores say nothing about real ECGs."] if first["synthetic"] else []),
        exposure(first),
        *(["Missed and extra beats count against the score."] if board.detected else []),
        f"{counts}; folds {first['digests']['folds'][:8]}, data {first['digests']['data'][:8]}.",
    ]


def marked_name(entry: Entry) -> str:
    return entry.name + "".join(f" ({mark})" for mark in ("offline", "external") if entry.first[mark])


def table(board: Board, *, commands: bool = True, not_run: Sequence[str] = ()) -> Table:
    labels = board.first["labels"]
    rows: list[list[str]] = []
    for rank, (entry, tied) in enumerate(zip(board.entries, board.tied, strict=True), 1):
        spread = "" if entry.spread is None else f" ± {entry.spread:.3f} ({len(entry.runs)} seeds)"
        pairs = (
            "/".join(percent(entry.mean("per_class", c, name)) for name in ("sensitivity", "precision")) for c in labels
        )
        rows.append([
            f"{rank}{' ≈' * tied}", marked_name(entry), number(entry.score) + spread, span(entry.interval),
            percent(entry.mean("metrics", "accuracy")), *pairs, number(entry.seconds, 0),
            Code(entry.command) if entry.command else DASH,
        ])  # fmt: skip
    label, always = board.majority
    pairs = (f"100.0/{percent(always['accuracy'])}" if c == label else f"0.0/{DASH}" for c in labels)
    figures = (number(always["score"]), DASH, percent(always["accuracy"]))
    rows.append(["", f"majority baseline: always {label}", *figures, *pairs, DASH, DASH])
    rows += [["", name, "not run", *[DASH] * (len(labels) + 4)] for name in not_run]
    by_class = (f"{c} Se/+P" for c in labels)
    header = ["Rank", "Method", "Score", "95% interval", "Accuracy", *by_class, "CPU s", "Command"]
    keep = len(header) - (not commands)
    return Table(title(board), header[:keep], [row[:keep] for row in rows], notes(board))


def failures(results: Iterable[Result]) -> list[Table]:
    rows = sorted([cell_name(result), result["error"]] for result in results if result["status"] != "ok")
    return [Table("Failed runs", ["Run", "Error"], rows)] if rows else []


def detection_table(detectors: Sequence[dict[str, Any]]) -> Table:
    done = [found for found in detectors if found["status"] == "ok"]
    rows = []
    for found in done:
        rates = (percent(found[key], 2) for key in ("sensitivity", "precision"))
        rows.append([found["detector"], *rates, str(found["missed"]), str(found["extra"]), number(found["seconds"], 0)])
    notes = [
        f"{found['beats']:,} beats in {len(found['records'])} whole records of {dataset_name(found)}, "
        "matched within 150 ms."
        for found in done[:1]
    ]
    return Table("Beat detection", ["Detector", "Se", "+P", "Missed", "Extra", "CPU s"], rows, notes)


def _csv_row(entry: Entry, rank: int, tied: bool) -> dict[str, Any]:
    first, (low, high) = entry.first, entry.interval or (None, None)
    per_class = ((label, name) for label in first["labels"] for name in ("sensitivity", "precision", "f1"))
    return {
        **{key: first[key] for key in (*SELECTORS, "synthetic", "external", "offline", "test_patients_seen")},
        "folds": f"folds-{first['digests']['folds'][:8]}",
        "rank": rank,
        "tied_with_leader": tied,
        "seeds": len(entry.runs),
        "score": entry.score,
        "score_sd": entry.spread,
        "score_low": low,
        "score_high": high,
        "cpu_seconds": entry.seconds,
        **{name: entry.mean("metrics", name) for name in first["metrics"]},
        **{f"{name}_{label}": entry.mean("per_class", label, name) for label, name in per_class},
    }


def _csv(found: Sequence[Board]) -> str:
    rows = [
        _csv_row(entry, rank, tied)
        for board in found
        for rank, (entry, tied) in enumerate(zip(board.entries, board.tied, strict=True), 1)
    ]
    header = list(dict.fromkeys(key for row in rows for key in row))
    return to_csv([header, *([row.get(key) for key in header] for row in rows)])


def leaderboard(results: StrPath | Iterable[StrPath] = "results", *, format: str = "markdown") -> str:
    """The leaderboard of these result files and folders, as `markdown`, `csv` or `latex`."""
    if format not in ("markdown", "csv", "latex"):
        raise unknown("format", format, ("markdown", "csv", "latex"))
    stored = list(store.read_some(results).values())
    found = boards(stored)
    if format == "csv":
        return _csv(found)
    if format == "latex":
        return "\n".join(latex(table(board, commands=False)) for board in found)
    return "\n".join([f"# Leaderboard\n\n{LEGEND}\n", *map(markdown, [*map(table, found), *failures(stored)])])
