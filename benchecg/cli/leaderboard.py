"""The `leaderboard` command."""

from pathlib import Path
from typing import Annotated

import typer

import benchecg
from benchecg.cli import options
from benchecg.files.writing import write_text
from benchecg.messages.errors import InputError
from benchecg.messages.progress import say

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
    from benchecg.publish import site as pages
    from benchecg.workers.settings import Settings

    settings = Settings(data_dir=data_dir, plugins=plugin or [], jobs=jobs)
    failed = run and any(result["status"] != "ok" for result in pages.rebuild(site, settings))
    stale = pages.stale(site, settings) if check else []
    for name in stale:
        say(f"{site / name} is stale; run `benchecg leaderboard --site {site}`")
    if not check:
        pages.write(site, settings)
    raise typer.Exit(bool(failed or stale))
