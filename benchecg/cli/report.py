"""The `report` command."""

from pathlib import Path
from typing import Annotated

import typer

import benchecg
from benchecg.cli import options
from benchecg.messages.progress import say


def report(
    places: options.Places = None,
    results: options.Results = Path("results"),
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path("report.html"),
    dataset: options.FolderDataset = None,
    data_dir: options.DataDir = None,
) -> None:
    """Write one self-contained HTML page of the results."""
    say(f"Wrote {benchecg.report(places or results, output, dataset=dataset, data_dir=data_dir)}")
