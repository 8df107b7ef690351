"""Result files: one JSON file per run, with its per-beat predictions in a `.npz` file beside it."""

import json
import re
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from benchecg.caching.digests import digest
from benchecg.contract.types import Array
from benchecg.files import StrPath
from benchecg.files.reading import read_text
from benchecg.files.writing import atomic, write_text
from benchecg.messages.errors import InputError
from benchecg.messages.progress import say
from benchecg.results.paths import without_paths
from benchecg.results.schema import SELECTORS, FailedResult, Identity, Result, Selectors, StoredResult, successful
from benchecg.results.validation import NewerFormatError, validated

AnyResult = TypeVar("AnyResult", Result, FailedResult)


@dataclass(frozen=True)
class Predictions:
    """`rows` is of dtype `PREDICTION`; its record numbers index `records` and `fs`.

    `scores` has a row for each of `rows` and a column for each class, if the classifier gives scores.
    `rhythms` names each row's annotated rhythm, if the data has any.
    """

    rows: Array
    records: Array
    fs: Array
    scores: Array | None = None
    rhythms: Array | None = None


def file_name(identity: Selectors, *distinct: object) -> str:
    """A name that is readable and safe everywhere. Its tail is a digest of the cell's whole identity."""
    tail = digest([*(identity[key] for key in SELECTORS), identity["seed"]], *distinct)[:8]
    return f"{file_prefix(identity)}{_word(identity['features'])}_{_word(identity['classifier'])}_{tail}.json"


def file_prefix(identity: Selectors) -> str:
    """How the names of all the files of one table start."""
    return f"{_word(identity['dataset'])}_{_word(identity['protocol'])}_"


def _word(selector: str) -> str:
    without_options = re.sub(r":[^+]*", "", selector)
    return re.sub(r"[^a-z0-9+]+", "-", without_options.lower()).strip("-")[:36] or "x"


def dumps(value: Any, indent: str = "") -> str:
    """JSON with one line for each matrix, record or class."""
    inner = indent + " "
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        lines = [inner + dumps(item, inner) for item in value]
        return "[\n" + ",\n".join(lines) + f"\n{indent}]"
    if isinstance(value, dict) and any(isinstance(item, dict) for item in value.values()):
        lines = [f"{inner}{json.dumps(str(key))}: {dumps(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    return json.dumps(value, default=repr)


def save(path: Path, result: AnyResult, predictions: Predictions | None = None) -> AnyResult:
    """A failure gets a file of its own, so that it never replaces a good result. Returns what was stored."""
    text = dumps({"format": result["format"], "status": result["status"], **result}) + "\n"
    failure_path = path.with_suffix(".failed.json")
    if result["status"] == "ok":
        if predictions is not None:
            arrays = {name: array for name, array in vars(predictions).items() if array is not None}
            with atomic(path.with_suffix(".npz")) as file:
                np.savez_compressed(file, key=result["digests"]["run"], **arrays)
        write_text(path, text)
        failure_path.unlink(missing_ok=True)
    else:
        write_text(failure_path, text)
    return cast(AnyResult, json.loads(text))


def save_failure(path: Path, identity: Identity, message: str) -> FailedResult:
    failure: FailedResult = {**identity, "status": "failed", "error": without_paths(message)}
    return save(path, failure)


def read(path: Path) -> StoredResult:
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
    with suppress(OSError):  # a finished folder may be read-only
        path.with_suffix(".failed.json").unlink()
    return result


def read_all(places: StrPath | Iterable[StrPath]) -> dict[Path, StoredResult]:
    """Every result in these files and folders. All unreadable files are named in one error."""
    listed = places if isinstance(places, Iterable) and not isinstance(places, str) else [places]
    found, faults = {}, []
    for place in map(Path, listed):
        if not place.exists():
            raise InputError(f"{place}: no such file or folder")
        paths = sorted(place.rglob("[!.]*.json")) if place.is_dir() else [place]
        for path in paths:
            try:
                found[path] = read(path)
            except InputError as error:
                faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))
    return found


def read_some(places: StrPath | Iterable[StrPath]) -> dict[Path, StoredResult]:
    """As `read_all`, where finding nothing is an error."""
    found = read_all(places)
    if not found:
        raise InputError(f"no result files in {places if isinstance(places, str | Path) else 'these folders'}")
    return found


def read_published(prefix: str = "") -> list[Result]:
    """The results that ship with the package, or those whose file names start with `prefix`."""
    folder = Path(str(resources.files("benchecg_leaderboard") / "results"))
    found = successful(read(path) for path in sorted(folder.glob(f"{prefix}*.json")))
    for result in found:
        result["published"] = True
    return found


def read_predictions(path: Path, result: Result) -> Predictions:
    """The predictions beside the result file `path`."""
    file = path.with_suffix(".npz")
    try:
        with file.open("rb") as handle, np.load(handle, allow_pickle=False) as stored:
            if str(stored["key"]) == result["digests"]["run"]:
                return Predictions(
                    rows=stored["rows"],
                    records=stored["records"],
                    fs=stored["fs"],
                    scores=stored.get("scores"),
                    rhythms=stored.get("rhythms"),
                )
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        pass
    raise InputError(f"{file}: the predictions are missing, damaged or of another run; run the cell again with --force")
