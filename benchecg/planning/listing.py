"""What is installed, for `benchecg list`."""

from typing import Any

from benchecg.data.folder import folder
from benchecg.messages.errors import describe
from benchecg.planning.registry import Registry
from benchecg.protocol.spec import from_mapping
from benchecg.selection import values
from benchecg.selection.plugins import REQUIRED, Plugin

# The values of protocol keys that are not in use. Such keys are options too, but are not listed.
_RARE: tuple[object, ...] = (None, (), {}, 0, False, ("all",))


def listing(registry: Registry) -> dict[str, list[dict[str, Any]]]:
    found = {
        f"{kind}s": [_describe(plugin) for name in names for plugin in names.claims[name]]
        for kind, names in registry.kinds.items()
    }
    found["datasets"].append(_describe(Plugin("dataset", "FOLDER", folder)))
    return found


def _describe(plugin: Plugin) -> dict[str, Any]:
    description, options, problem = plugin.description, plugin.options, plugin.missing
    try:
        if plugin.kind == "paper":
            description = plugin.function()["citation"]
        elif plugin.kind == "protocol" and all(option.default is not REQUIRED for option in options.values()):
            spec = from_mapping(plugin.function(), plugin.name)
            usual = {k: o for k, o in spec.options.items() if o.default not in _RARE or k == "split_seed"}
            description, options = spec.description or description, usual | options
    except Exception as error:
        problem = describe(error)
    written = {
        key: "(required)" if o.default is REQUIRED else values.canonical(o.default, o.hint)
        for key, o in options.items()
    }
    return {
        "name": plugin.name,
        "description": description,
        "options": written,
        "origin": plugin.origin,
        "problem": problem,
    }
