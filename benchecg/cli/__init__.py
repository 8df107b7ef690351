"""The command line: a thin shell over the Python API. Commands import what they need when they run."""

import sys

import typer

from benchecg.cli import browse, judge, plugins, running, storage
from benchecg.core.errors import InputError
from benchecg.core.progress import say

app = typer.Typer(
    help="Benchmark ECG heartbeat classifiers on the same beats, on unseen patients, with error bars.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(running.run)
app.command("list")(plugins.list_plugins)
app.command()(storage.data)
app.command()(browse.leaderboard)
app.command()(running.check)
app.command()(running.reproduce)
app.command()(browse.compare)
app.command()(judge.score)
app.command()(judge.detect)
app.add_typer(judge.export, name="export")
app.command()(browse.report)
app.add_typer(plugins.plugin, name="plugin")
app.command()(storage.cache)


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"benchecg {version('benchecg')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_version, is_eager=True, help="Show the version."),
) -> None:
    pass


def main() -> None:
    """Exit status: 0 done, 1 a run failed or a score regressed, 2 wrong usage or unusable input."""
    for stream in (sys.stdout, sys.stderr):  # a legacy console shows ? for what it cannot encode
        getattr(stream, "reconfigure", dict)(errors="replace")
    try:
        app(prog_name="benchecg")
    except (InputError, OSError) as error:
        if "--debug" in sys.argv:
            raise
        cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
        for line in cause.splitlines():
            say(f"error: {line}")
        sys.exit(2)
