"""The commands that read results: leaderboard, compare and report."""

from pathlib import Path
from typing import Annotated

import typer

import benchecg
from benchecg.cli import options, terminal
from benchecg.core.errors import InputError
from benchecg.core.files import write_text
from benchecg.core.progress import say
from benchecg.core.text import dataset_name
from benchecg.publish.tables import Table, number, span

_FORMATS = {".csv": "csv", ".tex": "latex"}


def leaderboard(
    places: options.Places = None,
    results: options.Results = Path("results"),
    format: Annotated[
        str | None, typer.Option(metavar="NAME", help="markdown, csv or latex. [default: by --output, or markdown]")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write to this file. [default: print]")] = None,
    site: Annotated[
        Path | None, typer.Option(help="Generate the pages of a folder that holds suites/ and results/.")
    ] = None,
    run: Annotated[bool, typer.Option("--run", help="With --site: first run whatever is unfinished.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="With --site: write nothing, and exit with 1 if a page is stale.")
    ] = False,
    data_dir: options.DataDir = None,
    plugin: options.Plugins = None,
    jobs: options.Jobs = None,
) -> None:
    """Rank stored results: one table for each dataset and protocol."""
    if site is None:
        if run or check:
            raise InputError("--run and --check go with --site")
        text = benchecg.leaderboard(
            places or results, format=format or _FORMATS.get(output.suffix if output else "", "markdown")
        )
        if output:
            write_text(output, text)
        else:
            print(text, end="")
        return
    from benchecg.engine.settings import Settings
    from benchecg.publish import site as pages

    settings = Settings(data_dir=data_dir, plugins=plugin or [], jobs=jobs)
    failed = run and any(result["status"] != "ok" for result in pages.rebuild(site, settings))
    stale = pages.stale(site, settings) if check else []
    for name in stale:
        say(f"{site / name} is stale; run `benchecg leaderboard --site {site}`")
    if not check:
        pages.write(site, settings)
    raise typer.Exit(bool(failed or stale))


def compare(
    a: Annotated[str, typer.Argument(help="A result file, or features/classifier/protocol.")],
    b: Annotated[str, typer.Argument(help="Another, from the same folds.")],
    results: options.Results = Path("results"),
    json: options.Json = False,
) -> None:
    """Test whether two methods differ, patient by patient."""
    found = benchecg.compare(a, b, results=results)
    if json:
        terminal.print_json(found)
        return
    notes = [
        *(f"{side.upper()}: {found[side]['name']}, score {number(found[side]['score'])}" for side in "ab"),
        f"A − B = {found['difference']:+.3f}; 95% interval {span(found['interval'])}",
        f"Permutation test over {found['patients']} patients: p = {found['p_value']:.3g}",
        "The records that drive it:",
    ]
    rows = [
        [r["record"], f"{r['contribution']:+.4f}", str(r["errors_a"]), str(r["errors_b"])] for r in found["records"][:5]
    ]
    title = f"{dataset_name(found)}, {found['protocol']}"
    terminal.show(Table(title, ["Record", "Contribution", "Errors of A", "Errors of B"], rows, notes))


def report(
    places: options.Places = None,
    results: options.Results = Path("results"),
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path("report.html"),
    dataset: options.FolderDataset = None,
    data_dir: options.DataDir = None,
) -> None:
    """Write one self-contained HTML page of the results."""
    say(f"Wrote {benchecg.report(places or results, output, dataset=dataset, data_dir=data_dir)}")
