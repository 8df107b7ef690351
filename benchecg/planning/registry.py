"""Finds plugins, and turns selectors into choices of them."""

import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import pluggy

from benchecg.caching.fingerprint import PluginPackage
from benchecg.contract import hooks
from benchecg.data.catalog import BUILT_IN
from benchecg.files import StrPath
from benchecg.files.reading import read_toml
from benchecg.messages.errors import InputError, describe, unknown
from benchecg.messages.progress import say
from benchecg.model import estimators
from benchecg.model.resampling import RESAMPLERS
from benchecg.model.steps import STEPS
from benchecg.selection.plugins import Choice, Plugin
from benchecg.selection.selector import parse
from benchecg.workers import plugin_files

HOOK_KINDS = ("extractor", "classifier", "resampler", "detector", "dataset", "protocol", "metric", "paper", "model")


def reference(record: object) -> None:
    """The annotated beat positions: no detection."""


REFERENCE = Plugin("detector", "reference", reference)


class Names(Mapping[str, Plugin]):
    """The plugins of one kind. Asking for a name that two of them claim is an error."""

    def __init__(self, plugins: Iterable[Plugin] = ()) -> None:
        self.claims: dict[str, list[Plugin]] = defaultdict(list, {plugin.name: [plugin] for plugin in plugins})

    def __getitem__(self, name: str) -> Plugin:
        if name not in self:
            raise KeyError(name)
        if clash := self.clash(name):
            raise InputError(clash)
        return self.claims[name][0]

    def __contains__(self, name: object) -> bool:
        return name in self.claims

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self.claims))

    def __len__(self) -> int:
        return len(self.claims)

    def clash(self, name: str) -> str | None:
        first, *others = self.claims[name]
        origins = " and ".join(plugin.origin for plugin in (first, *others))
        return f"the {first.kind} name {name!r} is claimed by both {origins}; rename or remove one" if others else None


class Registry:
    """Installed plugins and those in `files`. A broken installed plugin is reported and passed over."""

    def __init__(self, files: Iterable[StrPath] = (), *, debug: bool = False) -> None:
        self.kinds = {kind: Names() for kind in HOOK_KINDS} | {
            "dataset": Names(BUILT_IN.values()),
            "detector": Names([REFERENCE]),
            "step": Names(STEPS.values()),
            "resampler": Names(RESAMPLERS.values()),
        }
        self.sources: dict[str, tuple[str, bytes]] = {}
        self._debug = debug
        for entry in sorted(set(metadata.entry_points(group="benchecg")), key=lambda entry: entry.value):
            with self._guard(entry.module, fatal=False):
                self._add(entry.load(), entry.module, entry.module)
        paths = dict.fromkeys(Path(file).expanduser().resolve() for file in files)
        for number, path in enumerate(paths):
            if not path.is_file():
                raise InputError(f"{path}: no such plugin file")
            with self._guard(str(path), fatal=True):
                self._add_file(path, number)

    def __getitem__(self, kind: str) -> Names:
        return self.kinds[kind]

    @property
    def clashes(self) -> list[str]:
        return [clash for names in self.kinds.values() for name in names if (clash := names.clash(name))]

    def choose(self, kind: str, wanted: Any, *, imports: bool = True) -> Choice:
        """A selector, or a function or estimator handed over in Python."""
        if not isinstance(wanted, str):
            return Choice(self._adopt(kind, wanted))
        selector = parse(wanted)
        if selector.name in self[kind]:
            return self[kind][selector.name].choose(selector.options)
        if kind == "classifier" and re.fullmatch(r"\w+(\.\w+)+", selector.name):
            if not imports:
                raise InputError(
                    f"{selector.name} is an import path, not an installed plugin; allow it with --allow-imports"
                )
            return estimators.from_path(selector.name).choose(selector.options)
        raise unknown(kind, selector.name, self[kind])

    def _adopt(self, kind: str, thing: Any) -> Plugin:
        inner = thing.func if isinstance(thing, partial) else thing
        name = getattr(inner, "__name__", type(inner).__name__).strip("<>")
        _pickle_by_value_if_need_be(inner)
        if kind == "classifier" and hasattr(thing, "fit"):
            return estimators.from_class(thing, name) if isinstance(thing, type) else estimators.from_object(thing)
        if not callable(thing):
            raise InputError(f"the {kind} must be a selector or a function, not {type(thing).__name__}")
        plugin = Plugin(kind, f"{name}-local" if name in self[kind] else name, thing)
        if name == "lambda" or inner is not thing:  # the name alone would not tell two of them apart
            return Plugin(kind, f"{name}-{plugin.digest[:6]}", thing)
        return plugin

    @contextmanager
    def _guard(self, origin: str, *, fatal: bool) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            if self._debug and fatal:
                raise
            message = f"plugin {origin} is broken: {describe(error)}"
            if fatal:
                raise InputError(message) from error
            say(f"warning: {message}")

    def _add_file(self, path: Path, number: int) -> None:
        name = re.sub(r"\W", "_", f"benchecg_file{number}_{path.stem}")
        self.sources |= plugin_files.collect(name, path)
        plugin_files.install(self.sources)
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        if not self._add(import_module(name), name, str(path)):
            raise InputError("it implements no hook; mark one, such as benchecg_extractors, with @benchecg.hookimpl")

    def _add(self, plugin: object, module: str, origin: str) -> int:
        manager = pluggy.PluginManager("benchecg")
        manager.add_hookspecs(hooks)
        manager.register(plugin, origin)
        valid = [f"benchecg_{kind}s" for kind in HOOK_KINDS]
        for caller in manager.get_hookcallers(plugin) or ():
            if caller.name not in valid:
                raise unknown("hook", caller.name, valid)
        found = [
            Plugin(kind, _checked_name(name), _function(name, function), origin, (PluginPackage(module),))
            for kind, hook in zip(HOOK_KINDS, valid, strict=True)
            for offered in getattr(manager.hook, hook)()
            for name, function in offered.items()
        ]
        for each in found:
            self[each.kind].claims[each.name].append(each)
        return len(found)


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not name or name != name.strip() or re.search(r"[,+:=\n]", name):
        raise InputError(f"{name!r} cannot be a name: selectors give a meaning to , + : and =")
    return name


def _function(name: str, offered: object) -> Callable[..., Any]:
    if isinstance(offered, Path):
        return partial(read_toml, offered)
    if not callable(offered):
        raise InputError(f"{name} must be a function, not {type(offered).__name__}")
    return offered


def _pickle_by_value_if_need_be(thing: object) -> None:
    """Workers cannot import a module that was loaded by hand, as test runners do."""
    import cloudpickle

    name = getattr(thing, "__module__", None) or "__main__"
    if name != "__main__" and name in sys.modules and not plugin_files.importable(name.partition(".")[0]):
        cloudpickle.register_pickle_by_value(sys.modules[name])
