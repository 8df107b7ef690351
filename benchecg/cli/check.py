"""The `check` command."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from benchecg.cli import options, terminal
from benchecg.publish.tables import DASH, Table, markdown, number


def check(
    baseline: Annotated[Path, typer.Option(help="The folder of accepted results.")],
    suite: Annotated[Path | None, typer.Option(help="Run this suite's cells, not the baseline's.")] = None,
    tolerance: Annotated[float, typer.Option(help="How far a score or F1 may fall.")] = 0.005,
    update: Annotated[bool, typer.Option("--update", help="Accept the new scores as the baseline.")] = False,
    summary: Annotated[
        Path | None, typer.Option("--markdown", help="Append the table to this file as Markdown.")
    ] = None,
    allow_imports: Annotated[
        bool, typer.Option("--allow-imports", help="Let the baseline name classes by import path.")
    ] = False,
    dataset: options.FolderDataset = None,
    data_dir: options.DataDir = None,
    plugin: options.Plugins = None,
    jobs: options.Jobs = None,
    timeout: options.Timeout = None,
    json: options.Json = False,
) -> None:
    """Run a baseline's cells again, and exit with 1 if a score has fallen."""
    from benchecg.gate import check

    verdict = check(
        baseline, suite=suite, tolerance=tolerance, update=update, dataset=dataset, data_dir=data_dir,
        plugins=plugin or [], allow_imports=allow_imports, jobs=jobs, timeout=timeout,
    )  # fmt: skip
    rows = [
        [
            f.cell,
            f.metric,
            number(f.old, 4),
            number(f.new, 4),
            DASH if f.old is None or f.new is None else f"{f.new - f.old:+.4f}",
            f.problem or "ok",
        ]
        for f in verdict.findings
        if f.problem or f.metric == "score"
    ]
    outcome = "FAILED" if not verdict.passed else "baseline updated" if update else "passed"
    table = Table(f"benchecg check: {outcome}", ["Cell", "Metric", "Old", "New", "Difference", "Status"], rows)
    if summary:
        with summary.open("a", encoding="utf-8") as file:
            file.write(markdown(table) + "\n")
    if json:
        terminal.print_json(asdict(verdict))
    else:
        terminal.show(table, text_columns=(0, 5))
    raise typer.Exit(not verdict.passed)
