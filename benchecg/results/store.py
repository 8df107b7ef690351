"""Result files: one JSON file per run, with its per-beat predictions in a `.npz` file beside it."""

import json
import re
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchecg.caching.digests import digest
from benchecg.contract.types import Array
from benchecg.files import StrPath
from benchecg.files.reading import read_text
from benchecg.files.writing import atomic, write_text
from benchecg.messages.errors import InputError
from benchecg.messages.progress import say
from benchecg.results.schema import SELECTORS, NewerFormatError, Result, validated


@dataclass(frozen=True)
class Predictions:
    """`rows` is of dtype `PREDICTION`; its record numbers index `records` and `fs`.

    `scores` has a row for each of `rows` and a column for each class, if the classifier gives scores.
    """

    rows: Array
    records: Array
    fs: Array
    scores: Array | None = None


def file_name(identity: Mapping[str, Any], *distinct: object) -> str:
    """A name that is readable and safe everywhere. Its tail is a digest of the cell's whole identity."""
    names = (re.sub(r":[^+]*", "", identity[key]) for key in ("dataset", "protocol", "features", "classifier"))
    words = (re.sub(r"[^a-z0-9+]+", "-", name.lower()).strip("-")[:36] or "x" for name in names)
    return f"{'_'.join(words)}_{digest([identity[key] for key in (*SELECTORS, 'seed')], *distinct)[:8]}.json"


def dumps(value: Any, indent: str = "") -> str:
    """JSON with one line for each matrix, record or class."""
    nested = isinstance(value, dict | list) and any(
        isinstance(item, dict) for item in (value.values() if isinstance(value, dict) else value)
    )
    if not nested:
        return json.dumps(value, default=repr)
    inner = indent + " "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + dumps(item, inner) for item in value) + f"\n{indent}]"
    lines = (f"{inner}{json.dumps(str(key))}: {dumps(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def save(path: Path, result: Result, predictions: Predictions | None = None) -> Result:
    """A failure gets a file of its own, so that it never replaces a good result. Returns what was stored."""
    text, failed = dumps(result) + "\n", path.with_suffix(".failed.json")
    if predictions is not None:
        arrays = {name: array for name, array in vars(predictions).items() if array is not None}
        with atomic(path.with_suffix(".npz")) as file:
            np.savez_compressed(file, key=result["digests"]["run"], **arrays)
    write_text(path if result["status"] == "ok" else failed, text)
    if result["status"] == "ok":
        failed.unlink(missing_ok=True)
    return dict(json.loads(text))


def read(path: Path) -> Result:
    try:
        return validated(json.loads(read_text(path)), str(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: corrupt result; not valid JSON ({error})") from None


def finished(path: Path, key: str) -> Result | None:
    """The result at `path` if this very run made it. One of a newer format is refused, not replaced."""
    if not path.exists():
        return None
    try:
        result = read(path)
    except NewerFormatError:
        raise
    except InputError as error:
        say(f"{error}; running it again")
        return None
    if result["status"] != "ok" or result["digests"].get("run") != key:
        return None
    path.with_suffix(".failed.json").unlink(missing_ok=True)
    return result


def read_all(places: StrPath | Iterable[StrPath]) -> dict[Path, Result]:
    """Every result in these files and folders. All unreadable files are named in one error."""
    found, faults = {}, []
    for place in map(Path, places if isinstance(places, Iterable) and not isinstance(places, str) else [places]):
        if not place.exists():
            raise InputError(f"{place}: no such file or folder")
        for path in sorted(place.rglob("[!.]*.json")) if place.is_dir() else [place]:
            try:
                found[path] = read(path)
            except InputError as error:
                faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))
    return found


def read_some(places: StrPath | Iterable[StrPath]) -> dict[Path, Result]:
    """As `read_all`, where finding nothing is an error."""
    if not (found := read_all(places)):
        raise InputError(f"no result files in {places if isinstance(places, str | Path) else 'these folders'}")
    return found


def read_predictions(path: Path, result: Result) -> Predictions:
    """The predictions beside the result file `path`."""
    file = path.with_suffix(".npz")
    try:
        with file.open("rb") as handle, np.load(handle, allow_pickle=False) as stored:
            if str(stored["key"]) == result["digests"]["run"]:
                return Predictions(stored["rows"], stored["records"], stored["fs"], stored.get("scores"))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        pass
    raise InputError(f"{file}: the predictions are missing, damaged or of another run; run the cell again with --force")
