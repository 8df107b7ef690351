"""The `score` command."""

from pathlib import Path
from typing import Annotated

import typer

import benchecg
from benchecg.cli import options, terminal
from benchecg.cli.options import selector
from benchecg.messages.errors import InputError
from benchecg.messages.text import dataset_name
from benchecg.publish.tables import Table, percent


def score(
    predictions: Annotated[
        Path, typer.Argument(help="A CSV of record, sample and label, or a folder of WFDB annotations.")
    ],
    protocol: Annotated[
        str | None, selector("--protocol", "protocol", "For a CSV: the protocol to score it under.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="For a CSV: its name on the leaderboard. [default: the file's]")
    ] = None,
    annotator: Annotated[str, typer.Option(help="For a folder: the files' extension.")] = "test",
    ec57: Annotated[
        bool, typer.Option("--ec57", help="Compare as ANSI/AAMI EC57 and WFDB's bxb do; implied by a folder.")
    ] = False,
    start: Annotated[float, typer.Option(help="For a folder: the second at which scoring starts.")] = 300,
    dataset: options.Dataset = "mitdb",
    records: options.Records = None,
    results: options.Results = Path("results"),
    data_dir: options.DataDir = None,
    plugin: options.Plugins = None,
    json: options.Json = False,
) -> None:
    """Score predictions that were made anywhere."""
    if not predictions.exists():
        raise InputError(f"{predictions}: no such file or folder")
    if predictions.is_dir() == (protocol is not None) or (ec57 and protocol):
        raise InputError("score either a CSV file with --protocol, or a folder of WFDB annotation files with --ec57")
    if protocol:
        result = benchecg.score_predictions(
            predictions,
            protocol,
            name=name,
            dataset=dataset,
            records=records,
            results=results,
            data_dir=data_dir,
            plugins=plugin or [],
        )
        (terminal.print_json if json else terminal.show_results)([result])
        return
    found = benchecg.score_annotations(
        predictions, annotator, records=records, dataset=dataset, start=start, data_dir=data_dir, plugins=plugin or []
    )
    if json:
        terminal.print_json(found)
        return
    lines = {**found["records"], "gross": found["gross"], "average": found["average"]}
    rows = [[line, *(percent(figures[key], 2) for key in found["average"])] for line, figures in lines.items()]
    header = ["Record", *(f"{beats} {figure}" for beats in ("QRS", "V", "S") for figure in ("Se", "+P"))]
    terminal.show(Table(f"EC57 comparison with {dataset_name(found)}, from {start:g} s", header, rows))
    matrix = [[label, *map(str, row)] for label, row in zip(found["labels"], found["gross"]["confusion"], strict=True)]
    terminal.show(Table("Gross confusion; rows are the reference", ["", *found["labels"]], matrix))
