"""The `annotate` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from benchecg.cli import options, terminal
from benchecg.cli.options import selector
from benchecg.messages.progress import say, warn_all
from benchecg.publish.tables import Table

if TYPE_CHECKING:
    from benchecg.inference.batch import Batch
    from benchecg.model_files.description import Description

AllowCode = Annotated[bool, typer.Option("--allow-code", help="Let the model file run the Python code that it holds.")]
Debug = Annotated[bool, typer.Option("--debug", help="Work in this process, and show full tracebacks.")]
Lead = Annotated[str | None, typer.Option(metavar="NAME", help="A lead's name, first or second.")]


def annotate(
    places: Annotated[list[Path], typer.Argument(metavar="FILE_OR_FOLDER...", help="Recordings without labels.")],
    output: Annotated[
        list[Path] | None,
        typer.Option(
            "--output", "-o", help="A .csv file, an .html page, or a folder for WFDB annotations; may be repeated."
        ),
    ] = None,
    model: Annotated[
        str | None, selector("--model", "model", "A file that train wrote, or a name. [default: the reference model]")
    ] = None,
    fs: Annotated[float | None, typer.Option(metavar="HZ", help="The sampling rate, if the file has none.")] = None,
    units: Annotated[str | None, typer.Option(metavar="UNIT", help="mV, uV or V, if the file does not say.")] = None,
    gain: Annotated[float | None, typer.Option(help="ADC units per millivolt, for raw counts.")] = None,
    baseline: Annotated[float | None, typer.Option(help="The ADC value of zero volts.")] = None,
    lead: Lead = None,
    records: options.Records = None,
    detector: Annotated[str | None, selector("--detector", "detector", "[default: the model's own]")] = None,
    invert: Annotated[bool, typer.Option("--invert", help="Turn the signal upside down first.")] = False,
    check_quality: Annotated[bool, typer.Option(help="Leave flat, clipped and noisy stretches unlabelled.")] = True,
    annotator: Annotated[
        str | None, typer.Option(metavar="SUFFIX", help="The suffix of WFDB annotation files. [default: pred]")
    ] = None,
    allow_code: AllowCode = False,
    plugin: options.Plugins = None,
    debug: Debug = False,
    json: options.Json = False,
) -> None:
    """Find and label the beats of your own recordings.

    This is research software, and no medical device.
    """
    from benchecg.inference import batch, outputs, wording
    from benchecg.inference.model import annotator_for, load_model
    from benchecg.readers.options import ReadOptions

    only = [name.strip() for name in records.split(",")] if records else []
    recordings = batch.list_recordings(places, only)
    planned = outputs.plan_outputs(output or [], annotator, list(recordings))
    opened = load_model(model, allow_code=allow_code, plugins=plugin or [])
    chosen = annotator_for(opened, lead=lead, detector=detector, invert=invert, check_quality=check_quality)
    reading = ReadOptions(fs=fs, units=units, gain=gain, baseline=baseline, lead=lead, flags=True)
    done = batch.annotate_all(recordings, chosen, reading, planned, debug=debug)

    warn_all(f"record {found.name}: {warning}" for found in done.recordings for warning in found.warnings)
    if json:
        summaries = [found.summary() for found in done.recordings]
        terminal.print_json({"records": summaries, "failures": done.failures, "notice": wording.NOT_A_MEDICAL_DEVICE})
    else:
        _show(done)
    for name, why in done.failures.items():
        say(f"FAILED {name}: {why}")
    if done.written:
        named = done.written if len(done.written) <= 4 else done.written[-3:]
        more = f" and {len(done.written) - len(named)} more files" if named != done.written else ""
        say(f"Wrote {', '.join(map(str, named))}{more}")
    else:
        say("Nothing was written; add -o beats.csv or -o report.html")
    raise typer.Exit(bool(done.failures))


def show_model(name: str, description: "Description", detector: str | None = None) -> None:
    from benchecg.inference import wording

    lines = wording.model_lines(description, detector)
    if description.measurements:
        terminal.show(Table(f"Model {name}", *wording.measurement_table(description), lines))
    else:
        _print(f"Model {name}", *lines, "")


def _show(done: "Batch") -> None:
    from benchecg.inference import wording

    if len(done.recordings) == 1:
        (found,) = done.recordings
        header = ["Class", "Beats", "Burden"]
        terminal.show(Table(found.name, header, wording.class_rows(found), wording.recording_lines(found)))
    else:
        beats = sum(len(found.samples) for found in done.recordings)
        title = f"{len(done.recordings)} recordings, {beats:,} beats"
        terminal.show(Table(title, *wording.overview(done.recordings), ["Beats, and burden in brackets."]))
    for name, found in {found.model_name: found for found in done.recordings}.items():
        show_model(name, found.model, found.detector)
    _print(wording.NOT_A_MEDICAL_DEVICE)


def _print(*lines: str) -> None:
    from rich.console import Console

    from benchecg.messages.text import printable

    Console(markup=False, emoji=False, highlight=False).print(printable("\n".join(lines)))
