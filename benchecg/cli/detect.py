"""The `detect` command."""

from typing import Annotated

import typer

import benchecg
from benchecg.cli import options, terminal
from benchecg.cli.options import selector
from benchecg.messages.progress import say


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
    from benchecg.publish.sections import detection_table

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
