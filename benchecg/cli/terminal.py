"""Tables for a terminal of 80 columns. Nothing that a plugin or a file supplies is read as markup."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from benchecg.messages.text import printable
from benchecg.publish.tables import Table, number, percent, span

if TYPE_CHECKING:
    from benchecg.results.schema import Result

_PER_CLASS = {"Se": "sensitivity", "+P": "precision", "Spec": "specificity", "NPV": "npv", "F1": "f1"}


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=1))


def show(table: Table, *, text_columns: Sequence[int] = (0,)) -> None:
    from rich import box
    from rich import table as rich_table
    from rich.console import Console

    console = Console(markup=False, emoji=False, highlight=False)
    if table.title:
        console.print(printable(table.title), style="bold")
    for note in table.notes:
        console.print(printable(note))
    drawn = rich_table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(table.header):
        is_text = index in text_columns
        drawn.add_column(printable(name), justify="left" if is_text else "right", overflow="fold", no_wrap=not is_text)
    for row in table.rows:
        drawn.add_row(*map(printable, row))
    console.print(drawn)
    console.print()


def show_result(result: "Result") -> None:
    from benchecg.publish.leaderboard import exposure
    from benchecg.results.entries import cell_name

    found = result["metrics"]
    notes = [
        exposure(result),
        f"Score {number(found['score'])} (macro F1 of {', '.join(result['ranked'])}); "
        f"95% interval {span(result['interval'])}",
        f"Accuracy {percent(found['accuracy'], 2)}%, kappa {number(found['kappa'])}, "
        f"j-kappa {number(found['j_kappa'])}",
    ]
    if any(result["missed"]) or any(result["extra"]):
        notes.append(f"{sum(result['missed'])} missed and {sum(result['extra'])} extra beats count against it.")
    left_out = [f"{n:,} beats {why}" for why, n in result["left_out"]["beats"].items()]
    if left_out := left_out + [f"record {name}" for name in result["left_out"]["records"]]:
        notes.append(f"Left out: {', '.join(left_out)}.")
    rows = [
        [label, f"{figures['beats']:,}", *(percent(figures[name]) for name in _PER_CLASS.values())]
        for label, figures in result["per_class"].items()
    ]
    show(Table(cell_name(result), ["Class", "Beats", *_PER_CLASS], rows, notes))


def show_results(results: Sequence["Result"]) -> None:
    """A few runs class by class; several also, or many only, as rankings."""
    from benchecg.publish import leaderboard
    from benchecg.results.entries import boards

    good = [result for result in results if result["status"] == "ok"]
    for result in good if len(good) <= 3 else ():
        show_result(result)
    for board in boards(good) if len(good) > 1 else ():
        full = leaderboard.table(board)
        header = ["Method", "Score", "95% interval", *(f"F1 {label}" for label in board.first["ranked"])]
        rows = [
            [
                row[1],
                row[2].partition(" (")[0],
                row[3],
                *(percent(entry.mean("per_class", c, "f1"), 0) for c in board.first["ranked"]),
            ]
            for row, entry in zip(full.rows, board.entries, strict=False)
        ]
        show(Table(full.title, header, [*rows, full.rows[-1][1:3]], full.notes[:-1]))
    for table in leaderboard.failures(results):
        show(table, text_columns=(0, 1))
