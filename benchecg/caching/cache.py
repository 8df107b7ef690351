"""The disposable store of arrays that were expensive to compute.

An array is a `.npy` file that is named after its content, so workers can map it, damage is noticed, and no run
can change what another is reading. A small JSON file leads from a key to the array and its metadata.
"""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from benchecg.caching.digests import digest
from benchecg.contract.types import Array
from benchecg.files.writing import atomic


def root() -> Path:
    folder = os.environ.get("BENCHECG_CACHE") or platformdirs.user_cache_dir("benchecg")
    return Path(folder).expanduser().absolute()


def kernel_folders() -> list[Path]:
    """Where machine code is kept, by preference. It belongs to the machine, so it outlives a change of `root`."""
    if os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(os.environ["NUMBA_CACHE_DIR"]) / "benchecg"]
    folders = [Path(platformdirs.user_cache_dir("benchecg")) / "kernels", root() / "kernels"]
    return list(dict.fromkeys(folders))


@dataclass(frozen=True)
class Entry:
    path: Path
    meta: dict[str, Any]

    @property
    def array(self) -> Array:
        mapped: Array = np.load(self.path, mmap_mode="r")
        return mapped

    @property
    def digest(self) -> str:
        """Of the array's type, shape and values."""
        return self.path.stem


def get(key: str) -> Entry | None:
    """The entry, unless it is absent or damaged."""
    index = get_json(key)
    if index is None:
        return None
    entry = Entry(_path(index["array"], ".npy"), index["meta"])
    _mark_used(entry.path)
    try:
        intact = digest(entry.array) == entry.digest
    except Exception:  # NumPy has no one error for a damaged header
        return None
    return entry if intact else None


def put(key: str, array: Array, meta: dict[str, Any]) -> Entry:
    entry = Entry(_path(digest(array), ".npy"), meta)
    with atomic(entry.path) as file:
        np.save(file, np.ascontiguousarray(array), allow_pickle=False)
    put_json(key, {"array": entry.digest, "meta": meta})
    return entry


def get_json(key: str) -> Any:
    """The value that `put_json` stored, or None if it is absent or damaged."""
    path = _path(key, ".json")
    _mark_used(path)
    try:
        checksum, _, text = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    return json.loads(text) if checksum == digest(text).encode() else None


def put_json(key: str, value: object) -> None:
    text = json.dumps(value).encode()
    with atomic(_path(key, ".json")) as file:
        file.write(digest(text).encode() + b"\n" + text)


def _path(name: str, suffix: str) -> Path:
    return root() / "arrays" / f"{name}{suffix}"


def _mark_used(path: Path) -> None:
    """Pruning goes by last use."""
    with suppress(OSError):
        os.utime(path)
