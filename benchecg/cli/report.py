"""The `report` command."""

from pathlib import Path
from typing import Annotated

import typer

import benchecg
from benchecg.cli import options
from benchecg.cli.leaderboard import Published
from benchecg.messages.progress import say


def report(
    places: options.Places = None,
    results: options.Results = Path("results"),
    output: Annotated[Path, typer.Option("--output", "-o", help="The .html page to write.")] = Path("report.html"),
    published: Published = False,
    dataset: options.FolderDataset = None,
    data_dir: options.DataDir = None,
) -> None:
    """Write one self-contained HTML page of the results."""
    page = benchecg.report(places or results, output, published=published, dataset=dataset, data_dir=data_dir)
    say(f"Wrote {page}")
