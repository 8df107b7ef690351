"""What to run, as the user wrote it: a grid of selectors, or a suite file of grids."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path, PurePath
from typing import Any

from benchecg.files import StrPath
from benchecg.files.reading import read_toml
from benchecg.messages.errors import InputError, unknown
from benchecg.protocol.catalog import is_file_name
from benchecg.selection.selector import Selector, choices, is_path, parse

SUITE_FORMAT = 1
_SHARED = ("records", "train", "test", "name")  # these hold for every cell of a grid, and are no axes


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Each axis is a selector, several of them, or Python objects. `records` narrows every cell."""

    features: Any
    clf: Any
    protocol: Any = "interpatient"
    dataset: Any = "mitdb"
    detector: Any = "reference"
    reduce: Any = "default"
    resample: Any = "none"
    lead: Any = None
    seed: Any = 0
    records: Any = None
    train: Any = None
    test: Any = None
    name: str | None = None

    def points(self) -> list["Grid"]:
        """Every combination, as a grid with one value on each axis."""
        axes = {key: alternatives(key, value) for key, value in vars(self).items() if key not in _SHARED}
        order = ("dataset", "protocol", *(key for key in axes if key not in ("dataset", "protocol")))
        combinations = itertools.product(*(axes[key] for key in order))
        return [replace(self, **dict(zip(order, values, strict=True))) for values in combinations]


def alternatives(axis: str, value: Any) -> list[Any]:
    if isinstance(value, PurePath):
        return [str(value)]
    if isinstance(value, str):
        return choices(value)
    if not isinstance(value, list | tuple | range):
        return [value]
    if not value:
        raise InputError(f"{axis} is empty")
    return [found for item in value for found in alternatives(axis, item)]


def grids_from(tables: Any, owner: str, shared: Mapping[str, Any] | None = None) -> list[Grid]:
    if not isinstance(tables, list) or not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{owner}: expected one or more [[grid]] tables")
    keys = [f.name for f in fields(Grid)]
    found = []
    for table in tables:
        given = {key.lower().replace("classifier", "clf"): v for key, v in {**(shared or {}), **table}.items()}
        for key, value in given.items():
            if key not in keys:
                raise InputError(f"{owner}: {unknown('key', key, keys)}")
            kind = int | str if key in ("seed", "records") else str
            if not all(isinstance(item, kind) for item in alternatives(key, value)):
                raise InputError(f"{owner}: {key} must be text or a list of texts")
        if not {"features", "clf"} <= given.keys():
            raise InputError(f"{owner}: every [[grid]] needs features and clf")
        found.append(Grid(**given))
    return found


def read_suite(path: StrPath) -> list[Grid]:
    """A suite file, or every one in a folder. Keys above the first [[grid]] hold for all of them."""
    path = Path(path)
    if path.is_dir():
        if not (files := sorted(path.glob("*.toml"))):
            raise InputError(f"{path}: no suite files in this folder")
        return [grid for file in files for grid in read_suite(file)]
    content = {key.lower(): value for key, value in read_toml(path).items() if key.lower() != "description"}
    if (version := content.pop("format", SUITE_FORMAT)) != SUITE_FORMAT:
        raise InputError(f"{path}: suite format {version} is not one that this benchecg reads; upgrade")
    return [
        replace(
            grid,
            protocol=[_beside(path, text) for text in alternatives("protocol", grid.protocol)],
            dataset=[_beside(path, text) for text in alternatives("dataset", grid.dataset)],
        )
        for grid in grids_from(content.pop("grid", [{}]), str(path), content)
    ]


def _beside(suite: Path, text: str) -> str:
    """A protocol file or data folder is looked for beside the suite first."""
    selector = parse(text)
    is_place = is_file_name(selector.name) or "/" in selector.name
    near = str(suite.parent / selector.name)
    return str(Selector(near, selector.options)) if is_place and is_path(near) else text
