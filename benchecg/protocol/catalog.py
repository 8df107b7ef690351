"""Protocols by selector: a plugin's name, or a TOML file."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from benchecg.files.reading import read_toml
from benchecg.messages.errors import InputError, describe, unknown
from benchecg.protocol.spec import Spec, from_mapping
from benchecg.selection.plugins import Plugin
from benchecg.selection.selector import Selector, parse


@dataclass(frozen=True)
class Protocol:
    """A protocol under its canonical selector. That of a user's file keeps the `.toml`."""

    selector: str
    spec: Spec

    def __str__(self) -> str:
        return self.selector

    @property
    def own(self) -> bool:
        return is_file_name(self.selector.partition(":")[0])


def is_file_name(name: str) -> bool:
    return name.lower().endswith(".toml")


def resolve(text: str, plugins: Mapping[str, Plugin], overrides: Mapping[str, str] | None = None) -> Protocol:
    selector = parse(text)
    options = {**selector.options, **(overrides or {})}
    if is_file_name(selector.name):
        path = Path(selector.name).expanduser()
        plugin = Plugin("protocol", path.name, partial(read_toml, path))
    elif selector.name in plugins:
        plugin = plugins[selector.name]
    else:
        raise unknown("protocol", selector.name, plugins)
    choice = plugin.choose({key: options.pop(key) for key in plugin.options if key in options})
    try:
        spec = from_mapping(choice(), selector.name)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"protocol {plugin.name}: {describe(error)}") from error
    changes = Plugin("protocol", plugin.name, Spec, declared=spec.options).choose(options)
    changed = replace(spec, **changes.given).checked(plugin.name)
    return Protocol(str(Selector(plugin.name, choice.texts | changes.texts)), changed)
