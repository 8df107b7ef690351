"""The commands about plugins: list, and plugin new and check."""

from pathlib import Path
from typing import Annotated, Any

import typer

from benchecg.cli import options, terminal
from benchecg.core.errors import InputError, unknown
from benchecg.publish.tables import Table

plugin = typer.Typer(help="Start a plugin package, or check a plugin against the contract.", no_args_is_help=True)


def list_plugins(
    kind: Annotated[str | None, typer.Argument(help="Only this kind, such as protocols.")] = None,
    plugin: options.Plugins = None,
    json: options.Json = False,
) -> None:
    """Show every plugin and protocol, with its options."""
    from benchecg.engine.listing import listing
    from benchecg.engine.registry import Registry

    registry = Registry(plugin or [])
    found = listing(registry)
    if kind is not None:
        if (kind := kind.removesuffix("s") + "s") not in found:
            raise unknown("kind", kind, found)
        found = {kind: found[kind]}
    if json:
        terminal.print_json(found)
    for title, plugins in () if json else found.items():
        if rows := [[each["name"], _about(each)] for each in plugins]:
            terminal.show(Table("", [title.capitalize(), "Description and options"], rows), text_columns=(0, 1))
    if registry.clashes:
        raise InputError("\n".join(registry.clashes))


def _about(plugin: dict[str, Any]) -> str:
    defaults = " ".join(f"{key}={value}" for key, value in plugin["options"].items())
    return "\n".join(filter(None, (plugin["description"], defaults, plugin["problem"])))


@plugin.command()
def new(
    name: str,
    kind: Annotated[str, typer.Option(help="extractor, classifier, detector or dataset.")] = "extractor",
    directory: Annotated[Path, typer.Option(help="Where to create the package.")] = Path(),
) -> None:
    """Write a small installable package with an entry point and a test."""
    from benchecg.authoring.scaffold import scaffold

    folder = scaffold(name, kind, directory)
    print(f"Created {folder}. Next:\n  pip install -e {folder.absolute()}\n  benchecg plugin check {name}")


@plugin.command()
def check(
    name: Annotated[
        str,
        typer.Argument(
            help="A selector.", autocompletion=options.completer("extractor", "classifier", "detector", "dataset")
        ),
    ],
    kind: Annotated[str | None, typer.Option(help="Only the plugin of this kind, if several share the name.")] = None,
    data_dir: options.DataDir = None,
    plugin: options.Plugins = None,
) -> None:
    """Check a plugin against the contract, and say what to change."""
    from benchecg.authoring.contract import outcomes
    from benchecg.engine.settings import Settings

    found = outcomes(name, kind, Settings(data_dir=data_dir, plugins=plugin or [], jobs=1))
    rows = [[each.kind, each.check, f"FAILED: {each.problem}" if each.problem else "ok"] for each in found]
    terminal.show(Table(name, ["Kind", "Check", "Outcome"], rows), text_columns=(0, 1, 2))
    raise typer.Exit(any(each.problem for each in found))
