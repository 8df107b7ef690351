"""The `compare` command."""

from pathlib import Path
from typing import Annotated

import typer

import benchecg
from benchecg.cli import options, terminal
from benchecg.messages.text import dataset_name
from benchecg.publish.tables import Table, number, span


def compare(
    a: Annotated[str, typer.Argument(help="A result file, or features/classifier/protocol.")],
    b: Annotated[str, typer.Argument(help="Another, from the same folds.")],
    results: options.Results = Path("results"),
    json: options.Json = False,
) -> None:
    """Test whether two methods differ, patient by patient."""
    found = benchecg.compare(a, b, results=results)
    if json:
        terminal.print_json(found)
        return
    notes = [
        *(f"{side.upper()}: {found[side]['name']}, score {number(found[side]['score'])}" for side in "ab"),
        f"A − B = {found['difference']:+.3f}; 95% interval {span(found['interval'])}",
        f"Permutation test over {found['patients']} patients: p = {found['p_value']:.3g}",
        "The records that drive it:",
    ]
    rows = [
        [r["record"], f"{r['contribution']:+.4f}", str(r["errors_a"]), str(r["errors_b"])] for r in found["records"][:5]
    ]
    title = f"{dataset_name(found)}, {found['protocol']}"
    terminal.show(Table(title, ["Record", "Contribution", "Errors of A", "Errors of B"], rows, notes))
