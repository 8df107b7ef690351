"""The commands for work done outside benchecg, and for detectors: score, export and detect."""

from pathlib import Path
from typing import Annotated

import typer

import benchecg
from benchecg.cli import options, terminal
from benchecg.cli.options import selector
from benchecg.core.errors import InputError
from benchecg.core.progress import say
from benchecg.core.text import dataset_name
from benchecg.publish.tables import Table, percent

export = typer.Typer(help="Write a protocol's folds or a run's predictions to files.", no_args_is_help=True)
Output = Annotated[Path, typer.Option("--output", "-o", help="The file, or folder of annotation files, to write.")]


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


def detect(
    detector: Annotated[str | None, selector("--detector", "detector", "[default: all]")] = None,
    dataset: options.Dataset = "mitdb",
    records: options.Records = None,
    lead: Annotated[str | None, typer.Option(metavar="NAME", help="A lead's name, first or second.")] = None,
    data_dir: options.DataDir = None,
    plugin: options.Plugins = None,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Score beat detectors on their own."""
    from benchecg.publish.leaderboard import detection_table

    found = benchecg.score_detectors(
        detector, dataset=dataset, records=records, lead=lead, data_dir=data_dir, plugins=plugin or [], jobs=jobs
    )
    if json:
        terminal.print_json(found)
    else:
        terminal.show(detection_table(found))
    errors = [each["error"] for each in found if each["status"] != "ok"]
    for error in errors:
        say(f"FAILED {error}")
    raise typer.Exit(bool(errors))


@export.command()
def folds(
    protocol: Annotated[str, selector("--protocol", "protocol", "A name or a TOML file.")],
    output: Output,
    dataset: options.Dataset = "mitdb",
    records: options.Records = None,
    data_dir: options.DataDir = None,
    plugin: options.Plugins = None,
) -> None:
    """Write the training and test beats of every fold as CSV."""
    benchecg.export_folds(protocol, output, dataset=dataset, records=records, data_dir=data_dir, plugins=plugin or [])


@export.command()
def predictions(
    result: Annotated[Path, typer.Argument(help="A result file.")],
    output: Output,
    annotator: Annotated[
        str | None, typer.Option(help="Write WFDB annotation files with this extension, not CSV.")
    ] = None,
) -> None:
    """Write a run's predictions as CSV or as WFDB annotations."""
    benchecg.export_predictions(result, output, annotator=annotator)
