"""What is installed, for `benchecg list`."""

import inspect
from collections.abc import Mapping
from typing import Any, TypedDict

from benchecg.data.folder import folder
from benchecg.data.physionet import any_database
from benchecg.messages.errors import describe
from benchecg.planning.registry import Registry
from benchecg.protocol.spec import from_mapping
from benchecg.selection import values
from benchecg.selection.plugins import REQUIRED, Option, Plugin

# The values of protocol keys that are not in use. Such keys are options too, but only the detail lists them.
_UNUSED: tuple[object, ...] = (None, (), {}, 0, False, ("all",))
_BY_PATTERN = (Plugin("dataset", "physionet/NAME/VERSION", any_database), Plugin("dataset", "FOLDER", folder))


class Listed(TypedDict):
    """`options` holds the defaults as selector text. `problem` says why the plugin cannot be used."""

    name: str
    description: str
    options: dict[str, str]
    origin: str
    problem: str | None


class Detail(Listed):
    """`accepts` says in words what each option takes."""

    documentation: str
    accepts: dict[str, str]
    tuned_on: dict[str, list[str]]


def plugins_by_kind(registry: Registry) -> dict[str, list[Plugin]]:
    """Every plugin under the plural of its kind, both of two that claim one name included."""
    found = {
        f"{kind}s": [plugin for name in names for plugin in names.claims[name]]
        for kind, names in registry.kinds.items()
    }
    found["datasets"] += _BY_PATTERN
    return found


def listed(plugin: Plugin) -> Listed:
    return _listed(plugin, every_option=False)[0]


def detail(plugin: Plugin) -> Detail:
    summary, options = _listed(plugin, every_option=True)
    has_docstring = plugin.kind not in ("protocol", "paper")
    documentation = (inspect.getdoc(plugin.function) or "") if has_docstring else ""
    return {
        **summary,
        "documentation": documentation.partition("\n")[2].strip(),
        "accepts": {key: values.expected(option.hint) for key, option in options.items() if _is_typed(option)},
        "tuned_on": {how: list(data) for how, data in plugin.tuned_on.items()},
    }


def _is_typed(option: Option) -> bool:
    return option.hint not in (Any, inspect.Parameter.empty)


def _listed(plugin: Plugin, *, every_option: bool) -> tuple[Listed, Mapping[str, Option]]:
    description, options, problem = plugin.description, plugin.options, plugin.missing
    try:
        if plugin.kind == "paper":
            description = plugin.function()["citation"]
        elif plugin.kind == "protocol" and all(option.default is not REQUIRED for option in options.values()):
            spec = from_mapping(plugin.function(), plugin.name)
            description = spec.description or description
            options = _protocol_options(spec.options, every_option=every_option) | options
    except Exception as error:
        problem = describe(error)
    summary: Listed = {
        "name": plugin.name,
        "description": description,
        "options": {key: _default_text(option) for key, option in options.items()},
        "origin": plugin.origin,
        "problem": problem,
    }
    return summary, options


def _protocol_options(options: Mapping[str, Option], *, every_option: bool) -> dict[str, Option]:
    return {
        key: option
        for key, option in options.items()
        if every_option or option.default not in _UNUSED or key == "split_seed"
    }


def _default_text(option: Option) -> str:
    return "(required)" if option.default is REQUIRED else values.canonical(option.default, option.hint)
