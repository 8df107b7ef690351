"""The `train` command."""

from pathlib import Path
from typing import Annotated

import typer

from benchecg.cli import options
from benchecg.cli.annotate import AllowCode, Debug, Lead, show_model
from benchecg.cli.options import selector
from benchecg.messages.progress import say


def train(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL", help="The model file to write.")],
    features: Annotated[str | None, selector("--features", "extractor", "Extractors, such as raw+rr.")] = None,
    clf: Annotated[str | None, selector("--clf", "classifier", "A classifier, or an import path.")] = None,
    dataset: Annotated[str | None, selector("--dataset", "dataset", "A name or a folder. [default: mitdb]")] = None,
    protocol: Annotated[
        str | None, selector("--protocol", "protocol", "Train on its training side. [default: all the data]")
    ] = None,
    train: Annotated[
        list[str] | None, typer.Option(metavar="DATA", help="Train on these, such as mitdb/DS1,svdb.")
    ] = None,
    test: Annotated[
        list[str] | None, typer.Option(metavar="DATA", help="Measure Se and +P on these, and keep the figures.")
    ] = None,
    detector: Annotated[
        str | None, selector("--detector", "detector", "Finds the beats. [default: that of the reference model]")
    ] = None,
    resample: Annotated[str | None, selector("--resample", "resampler", "A sampler for the training rows.")] = None,
    reduce: Annotated[str | None, selector("--reduce", "step", "In place of the extractors' own steps.")] = None,
    lead: Lead = None,
    seed: Annotated[int | None, typer.Option(help="[default: 0]")] = None,
    records: options.Records = None,
    refit: Annotated[
        str | None, typer.Option(metavar="MODEL", help="Take whatever is not given from this model's recipe.")
    ] = None,
    allow_code: AllowCode = False,
    data_dir: options.DataDir = None,
    plugin: options.Plugins = None,
    jobs: options.Jobs = None,
    debug: Debug = False,
) -> None:
    """Fit one method on annotated records, and write a model for annotate."""
    from benchecg.inference import training

    model = training.train(
        features,
        clf,
        protocol,
        dataset=dataset,
        train=train or None,
        test=test or None,
        detector=detector,
        reduce=reduce,
        resample=resample,
        lead=lead,
        seed=seed,
        records=records,
        output=output,
        refit=refit,
        allow_code=allow_code,
        data_dir=data_dir,
        plugins=plugin or [],
        jobs=jobs,
        debug=debug,
    )
    show_model(str(output), model._trained.description)
    say(f"Wrote {output} ({output.stat().st_size / 1e6:.2f} MB)")
    if model._trained.runs_code:
        say("It holds Python code of yours, so whoever opens it has to pass --allow-code")
