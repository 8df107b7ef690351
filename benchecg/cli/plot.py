"""The `plot` command."""

from pathlib import Path
from typing import Annotated

import typer

import benchecg
from benchecg.cli import options
from benchecg.cli.leaderboard import Published
from benchecg.messages.progress import say


def plot(
    kind: Annotated[str, typer.Argument(help="confusion, curves, patients, fall or scores.")],
    places: options.Places = None,
    results: options.Results = Path("results"),
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .pdf, .svg or .png file. [default: KIND.pdf]")
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="An entry's name, or features/classifier; may be repeated."),
    ] = None,
    protocol: Annotated[str | None, typer.Option(metavar="NAME", help="The protocol, if several were run.")] = None,
    published: Published = False,
) -> None:
    """Draw a figure of the results, for a paper."""
    output = output or Path(f"{kind}.pdf")
    benchecg.plot(kind, places or results, output, method=method, protocol=protocol, published=published)
    say(f"Wrote {output}")
