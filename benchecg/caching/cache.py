"""The disposable store of arrays that were expensive to compute.

An entry is one `.npy` file, so workers can map it, followed by its metadata and a checksum of both.
"""

import io
import json
import os
import time
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from benchecg.contract.types import Array
from benchecg.files.writing import atomic


def root() -> Path:
    return Path(os.environ.get("BENCHECG_CACHE") or platformdirs.user_cache_dir("benchecg")).expanduser().absolute()


@dataclass(frozen=True)
class Entry:
    path: Path
    meta: dict[str, Any]

    @property
    def array(self) -> Array:
        mapped: Array = np.load(self.path, mmap_mode="r")
        return mapped


def get(key: str) -> Entry | None:
    """The entry, unless it is absent or damaged."""
    path = root() / "arrays" / f"{key}.npy"
    try:
        data = memoryview(path.read_bytes())
    except OSError:
        return None
    if len(data) < 8 or zlib.crc32(data[:-4]) != int.from_bytes(data[-4:], "little"):
        return None
    with suppress(OSError):
        path.touch()  # pruning goes by last use
    size = int.from_bytes(data[-8:-4], "little")
    return Entry(path, json.loads(bytes(data[-8 - size : -8])))


def put(key: str, array: Array, meta: dict[str, Any]) -> Entry:
    path = root() / "arrays" / f"{key}.npy"
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    text = json.dumps(meta).encode()
    buffer.write(text + len(text).to_bytes(4, "little"))
    with atomic(path) as file:
        file.write(buffer.getbuffer())
        file.write(zlib.crc32(buffer.getbuffer()).to_bytes(4, "little"))
    return Entry(path, meta)


def usage() -> dict[str, tuple[int, int]]:
    """Files and bytes in each part of the cache."""
    parts = {part: _files(part) for part in ("arrays", "unpacked", "kernels", "data")}
    return {part: (len(files), sum(file.stat().st_size for file in files)) for part, files in parts.items()}


def prune(days: float = 0) -> tuple[int, int]:
    """Delete what was not used for `days`, except downloads. Returns the files and bytes freed."""
    files = [file for part in ("arrays", "unpacked") for file in _files(part)]
    sizes = []
    for file in files:
        with suppress(FileNotFoundError):
            if time.time() - (status := file.stat()).st_mtime >= days * 86400:
                file.unlink()
                sizes.append(status.st_size)
    return len(sizes), sum(sizes)


def _files(part: str) -> list[Path]:
    return [file for file in (root() / part).rglob("*") if file.is_file()]
