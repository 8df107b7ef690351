"""Readable names and families for methods. Both are data, in the `methods.toml` beside the published results."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from benchecg.files.reading import read_toml
from benchecg.results.entries import Board, Entry, method_name
from benchecg.results.schema import StoredResult


@cache
def _described() -> dict[str, Any]:
    return read_toml(Path(str(resources.files("benchecg_leaderboard") / "methods.toml")))


def readable_name(selectors: Mapping[str, Any]) -> str | None:
    name: str | None = _described()["names"].get(method_name({**selectors, "detector": "reference"}))
    if name is None or selectors["detector"] == "reference":
        return name
    return f"{name} (detector {selectors['detector']})"


def with_readable_name(result: StoredResult) -> StoredResult:
    """The result, under its method's readable name if it has no name of its own."""
    name = None if result.get("name") or result.get("external") else readable_name(result)
    if name is None:
        return result
    named = result.copy()
    named["name"] = name
    return named


def family(entry: Entry) -> str:
    """The first family with a pattern that fits the entry. An entry that fits none is a family of its own."""
    if not entry.first["external"]:
        method = f"{entry.first['features']} × {entry.first['classifier']}"
        for candidate in _described()["family"]:
            if any(fnmatchcase(method, pattern) for pattern in candidate["methods"]):
                return str(candidate["name"])
    return entry.name


def best_of_each_family(entries: Sequence[Entry]) -> Board:
    """`entries` are best first. Those that stand beside published ones are the reader's own, and all stay."""
    beside_published = any(entry.published for entry in entries)
    kept: dict[object, Entry] = {}
    for entry in entries:
        is_own = beside_published and not entry.published
        kept.setdefault(entry if is_own else family(entry), entry)
    return Board(list(kept.values()))
