"""A plugin function, its options, and a user's choice of values for them."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib.util import find_spec
from typing import Any

from benchecg.caching.digests import digest
from benchecg.caching.fingerprint import code_digest
from benchecg.messages.errors import InputError, unknown
from benchecg.selection import values
from benchecg.selection.selector import Selector

# Parameters that the harness fills in. Of these, only `seed` can also be set as an option.
CONTEXT = {
    "classifier": ("seed", "layout", "classes", "threads"),
    "dataset": ("data_dir",),
    "detector": ("seed",),
    "extractor": ("seed",),
    "model": ("leads",),
    "resampler": ("seed",),
    "step": ("seed",),
}
REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class Option:
    default: Any
    hint: Any

    def read(self, key: str, text: str, owner: str) -> Any:
        try:
            return values.read(text, self.hint)
        except ValueError:
            raise InputError(f"{owner}: {key} must be {values.expected(self.hint)}, not {text!r}") from None


def keyword_options(function: Callable[..., Any]) -> dict[str, Option]:
    """The keyword-only parameters of `function`."""
    options = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            hint = parameter.annotation
            if isinstance(hint, str):  # postponed; a name that is imported lazily cannot be resolved
                try:
                    hint = eval(hint, getattr(inspect.unwrap(function), "__globals__", {}))
                except (NameError, AttributeError, TypeError):
                    hint = Any
            options[name] = Option(parameter.default, hint)
    return options


@dataclass(frozen=True, eq=False)
class Plugin:
    """A named function. `code` lists what its behaviour depends on besides the function itself."""

    kind: str
    name: str
    function: Callable[..., Any]
    origin: str = "benchecg"
    code: tuple[object, ...] = ()
    declared: Mapping[str, Option] | None = None  # the options, where the signature does not tell them
    built_in: bool = False  # ships with benchecg, so its source and the library versions are all that it depends on

    @property
    def description(self) -> str:
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    @cached_property
    def parameters(self) -> dict[str, Option]:
        return keyword_options(self.function) if self.declared is None else dict(self.declared)

    @property
    def options(self) -> dict[str, Option]:
        hidden = set(CONTEXT.get(self.kind, ())) - {"seed"}
        return {name: option for name, option in self.parameters.items() if name not in hidden}

    @property
    def tuned_on(self) -> Mapping[str, tuple[str, ...]]:
        """What `benchecg.tuned_on` declared: the data that it was `tuned` on, and that was `known` to its author."""
        return getattr(self.function, "benchecg_tuned_on", {"tuned": (), "known": ()})

    @cached_property
    def digest(self) -> str:
        return code_digest(*self.code, self.function)

    @property
    def missing(self) -> str | None:
        """How to install what this plugin lacks."""
        for module, install in getattr(self.function, "benchecg_needs", {}).items():
            if find_spec(module) is None:
                return f'{self.kind} {self.name} needs {module}: pip install "{install}"'
        return None

    def choose(self, texts: Mapping[str, str]) -> "Choice":
        """Check and convert a selector's options. A classifier's `1~3~5` asks for a grid search."""
        given, search = {}, {}
        for key, text in texts.items():
            if key not in self.options:
                raise unknown(f"{self.name} option", key, self.options)
            option = self.options[key]
            candidates = text.split("~") if self.kind == "classifier" else [text]
            read = [option.read(key, candidate, self.name) for candidate in candidates]
            if len(read) > 1:
                search[key] = read
            elif values.write(read[0]) != values.write(option.default) or self._fills(key):
                given[key] = read[0]
        for key, option in self.options.items():
            if option.default is REQUIRED and key not in texts and not self._fills(key):
                raise InputError(f"{self.kind} {self.name} needs a value: {self.name}:{key}=...")
        return Choice(self, given, search)

    def _fills(self, key: str) -> bool:
        return key in CONTEXT.get(self.kind, ())


@dataclass(frozen=True, eq=False)
class Choice:
    """A plugin with the options that differ from its defaults. `str()` is the canonical selector."""

    plugin: Plugin
    given: Mapping[str, Any] = field(default_factory=dict)
    search: Mapping[str, list[Any]] = field(default_factory=dict)

    def __str__(self) -> str:
        return str(Selector(self.plugin.name, self.texts))

    @property
    def texts(self) -> dict[str, str]:
        candidates = {key: [value] for key, value in self.given.items()} | dict(self.search)
        return {
            key: "~".join(values.canonical(value, self.plugin.options[key].hint) for value in found)
            for key, found in candidates.items()
        }

    def __call__(self, *arguments: Any, **context: Any) -> Any:
        asked = {key: value for key, value in context.items() if key in self.plugin.parameters}
        return self.plugin.function(*arguments, **asked | dict(self.given))

    @property
    def resolved(self) -> dict[str, Any]:
        """Every option's value, defaults included."""
        options = self.plugin.options
        defaults = {key: option.default for key, option in options.items() if not self.plugin._fills(key)}
        return defaults | dict(self.given) | dict(self.search)

    def key(self, seed: int) -> str:
        """Changes whenever the outcome of a call could."""
        seeded = "seed" in self.plugin.parameters and "seed" not in self.given
        return digest(str(self), self.plugin.digest, seed if seeded else None)
