"""The `export` command."""

from pathlib import Path
from typing import Annotated

import typer

import benchecg
from benchecg.cli import options
from benchecg.cli.options import selector

export = typer.Typer(help="Write a protocol's folds or a run's predictions to files.", no_args_is_help=True)


Output = Annotated[Path, typer.Option("--output", "-o", help="The file, or folder of annotation files, to write.")]
Train = Annotated[str | None, typer.Option(metavar="DATA", help="The data to train on, in place of the protocol's.")]
Test = Annotated[str | None, typer.Option(metavar="DATA", help="The data to test on, in place of the protocol's.")]


@export.command()
def folds(
    protocol: Annotated[str, selector("--protocol", "protocol", "A name or a TOML file.")],
    output: Output,
    dataset: options.Dataset = "mitdb",
    records: options.Records = None,
    train: Train = None,
    test: Test = None,
    data_dir: options.DataDir = None,
    plugin: options.Plugins = None,
) -> None:
    """Write the training and test beats of every fold as CSV."""
    benchecg.export_folds(
        protocol,
        output,
        dataset=dataset,
        records=records,
        train=train,
        test=test,
        data_dir=data_dir,
        plugins=plugin or [],
    )


@export.command()
def predictions(
    result: Annotated[Path, typer.Argument(help="A result file.")],
    output: Output,
    annotator: Annotated[
        str | None, typer.Option(help="Write WFDB annotation files with this extension, not CSV.")
    ] = None,
) -> None:
    """Write a run's predictions and class scores as CSV, or as WFDB annotations."""
    benchecg.export_predictions(result, output, annotator=annotator)
