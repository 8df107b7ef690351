"""The selector language: `knn:n_neighbors=3,rf` is two choices, and `raw+rr` joins two extractors."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from benchecg.messages.errors import InputError

_OPTION_START = re.compile(r":(?=[A-Za-z_][\w-]*=)")
_JOIN = re.compile(r"\+(?![\d.])")  # the plus of 1e+3 joins nothing


@dataclass(frozen=True)
class Selector:
    """A name and its options, still as text. `str()` gives the form with sorted options."""

    name: str
    options: Mapping[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        options = [f"{key}={value}" for key, value in sorted(self.options.items())]
        return ":".join([self.name, *options])


def is_path(text: str) -> bool:
    """Whether a file or folder has this name."""
    try:
        return bool(text) and Path(text).expanduser().exists()
    except (OSError, ValueError, RuntimeError):
        return False


def parse(text: str) -> Selector:
    """Read `name:key=value:key=value`. The name may be a path, with a drive letter too."""
    name, *pairs = _OPTION_START.split(text.strip())
    if not name:
        raise InputError(f"a name is missing in {text!r}")
    if not is_path(name) and re.search(r"=|:(?![\\/])", name):
        raise InputError(f"cannot read {text!r}; write options as name:key=value:key=value")
    options: dict[str, str] = {}
    for pair in pairs:
        key, _, value = pair.partition("=")
        key = key.replace("-", "_")
        if key in options:
            raise InputError(f"option {key!r} is set twice in {text!r}")
        if ":" in value and not is_path(value):
            raise InputError(f"cannot read {text!r}; write options as name:key=value:key=value")
        options[key] = value
    return Selector(name, options)


def choices(text: str) -> list[str]:
    """Split at commas, unless the commas belong to an existing path."""
    name = _OPTION_START.split(text)[0]
    if "," in name and is_path(name):
        return [text]
    return [choice.strip() for choice in text.split(",")]


def joined(text: str) -> list[str]:
    """Split at the plus signs that join."""
    return _JOIN.split(text)
