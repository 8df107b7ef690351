"""The `list` command."""

from typing import Annotated, Any

import typer

from benchecg.cli import options, terminal
from benchecg.messages.errors import InputError, unknown
from benchecg.publish.tables import Table


def list_plugins(
    kind: Annotated[str | None, typer.Argument(help="Only this kind, such as protocols.")] = None,
    plugin: options.Plugins = None,
    json: options.Json = False,
) -> None:
    """Show every plugin and protocol, with its options."""
    from benchecg.planning.listing import listing
    from benchecg.planning.registry import Registry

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
