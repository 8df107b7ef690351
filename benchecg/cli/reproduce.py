"""The `reproduce` command."""

from pathlib import Path
from typing import Annotated

import typer

from benchecg.cli import options, terminal
from benchecg.cli.options import selector


def reproduce(
    paper: Annotated[
        str, typer.Argument(help="See `benchecg list papers`.", autocompletion=options.completer("paper"))
    ],
    full: Annotated[bool, typer.Option("--full", help="Run the paper's whole grid.")] = False,
    dataset: Annotated[
        str | None, selector("--dataset", "dataset", "Try the recipe on other data, with no verdict.")
    ] = None,
    results: options.Results = Path("results"),
    data_dir: options.DataDir = None,
    plugin: options.Plugins = None,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Run a paper's recipe, and set its claims against what is measured."""
    from dataclasses import replace

    from benchecg.papers import reproduce
    from benchecg.publish import claims

    found = reproduce(
        paper, full=full, dataset=dataset, results=results, data_dir=data_dir, plugins=plugin or [], jobs=jobs
    )
    if json:
        terminal.print_json(found)
    else:
        headline = replace(
            claims.headline_table(found), title=found["citation"], notes=[" ".join(found["notes"].split())]
        )
        for table in [headline, *([claims.grid_table(found)] if full else [])]:
            terminal.show(table, text_columns=(0, 1, 4))
    raise typer.Exit(any(run["status"] != "ok" for run in found["runs"]))
