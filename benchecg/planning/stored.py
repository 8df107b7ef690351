"""The benchmark of a stored result, built again from the names of its folders and the places that the user gives."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchecg.data import listed
from benchecg.data.catalog import find_folder
from benchecg.data.locate import folder_name
from benchecg.files import StrPath
from benchecg.messages.errors import InputError
from benchecg.planning.benchmark import Benchmark
from benchecg.planning.planner import Planner
from benchecg.protocol import catalog
from benchecg.protocol.catalog import Protocol
from benchecg.protocol.spec import DATASET_KEYS, LIST_KEYS, from_mapping
from benchecg.selection import values
from benchecg.selection.selector import Selector, parse


def benchmarks_of(result: Mapping[str, Any], planner: Planner, folders: Sequence[StrPath] = ()) -> list[Benchmark]:
    """The result's benchmark. Where several of `folders` have the right name, there is one for each choice.

    Raises InputError with the name of a folder that is neither among `folders` nor in the working directory.
    """
    dataset = result["dataset"]
    name = parse(dataset).name
    if name not in planner.registry["dataset"] and not name.startswith(listed.PREFIX):
        dataset = f"./{dataset}"
    settings = result.get("options", {}).get("protocol", {})
    stored = {key: list(settings[key]) for key in LIST_KEYS if key in settings}
    stored |= {key: [settings[key]] for key in DATASET_KEYS if key in settings}

    texts = [dataset, *itertools.chain(*stored.values())]
    needed = list(dict.fromkeys(_folder_in(text) for text in texts if text.startswith("./")))
    candidates = [_places(name, folders, planner, only_one=len(needed) == 1) for name in needed]
    choices = [places for places in itertools.product(*candidates) if len(set(places)) == len(places)]
    if not choices:
        raise InputError(f"it needs the folders {', '.join(needed)}; say where each is with --dataset")

    benchmarks = []
    for places in choices:
        where = dict(zip(needed, places, strict=True))
        data = {key: [_placed(text, where) for text in found] for key, found in stored.items()}
        benchmarks.append(planner.benchmark(_placed(dataset, where), _protocol(result, data, planner)))
    return benchmarks


def _protocol(result: Mapping[str, Any], data: Mapping[str, list[str]], planner: Planner) -> Protocol:
    """A protocol file is rebuilt from the result, which holds all of it that matters; a plugin is asked again."""
    given = {key: texts[0] if key in DATASET_KEYS else tuple(texts) for key, texts in data.items()}
    name = result["protocol"].partition(":")[0]
    if catalog.is_file_name(name):
        spec = from_mapping(result["options"]["protocol"], result["protocol"])
        return Protocol(result["protocol"], replace(spec, **given))  # type: ignore[arg-type]
    options = parse(result["protocol"]).options
    # Earlier releases kept a folder's whole path in the selector, and that path is then the best that is known.
    whole_paths = {key for key in DATASET_KEYS if options.get(key, "").startswith("%2F")}
    overrides = {key: values.write(given[key]) for key in given.keys() & options.keys() - whole_paths}
    return catalog.resolve(result["protocol"], planner.registry["protocol"], overrides)


def _folder_in(text: str) -> str:
    """`holter` for `./holter/17:fs=250`."""
    return parse(text).name.split("/")[1]


def _placed(text: str, where: Mapping[str, Path]) -> str:
    if not text.startswith("./"):
        return text
    selector = parse(text)
    _, name, *part = selector.name.split("/")
    return str(Selector("/".join([str(where[name]), *part]), selector.options))


def _places(name: str, folders: Sequence[StrPath], planner: Planner, *, only_one: bool) -> list[Path]:
    """Where the folder of this name may be. A result with only one folder also accepts it under a new name."""
    plain = re.sub(r"#\d+$", "", name)
    spellings = (plain, plain.removesuffix("-folder"))
    given = list(dict.fromkeys(Path(folder).expanduser().resolve() for folder in folders))
    named = [place for place in given if folder_name(place) in spellings]
    if named or (given and only_one):
        return named or given
    for spelling in spellings:
        nearby = find_folder(spelling, planner.data_dir)
        if nearby:
            return [nearby.resolve()]
    raise InputError(f"it needs the folder {plain}; say where that is with --dataset")
