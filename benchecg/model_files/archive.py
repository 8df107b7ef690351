"""The container of a model file: a ZIP archive of JSON texts, `.npy` arrays and, if need be, pickles."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from benchecg.caching.digests import digest
from benchecg.contract.types import Array
from benchecg.files.reading import refuse_placeholder
from benchecg.files.writing import atomic
from benchecg.messages.errors import InputError

FORMAT = 1
DESCRIPTION = "model.json"
_MAX_UNPACKED_BYTES = 2**33
_FIRST_NAME_OFFSET = 30  # bytes into a ZIP file
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError, RuntimeError)


@dataclass(frozen=True, eq=False)
class Archive:
    """The `entries` of a model file by name. `place` is what messages call it."""

    place: str
    entries: Mapping[str, bytes]

    @cached_property
    def digest(self) -> str:
        return digest(*(part for name in sorted(self.entries) for part in (name, self.entries[name])))

    def damaged(self, cause: str) -> InputError:
        return InputError(f"{self.place}: the model file is damaged ({cause}); copy it again, or train it again")

    def content(self, name: str) -> bytes:
        if name not in self.entries:
            raise self.damaged(f"{name} is missing")
        return self.entries[name]

    def json(self, name: str) -> Any:
        content = self.content(name)
        try:
            return json.loads(content)
        except (ValueError, RecursionError):
            raise self.damaged(f"{name} is not valid JSON") from None

    def array(self, name: str) -> Array:
        content = self.content(name)
        try:
            array: Array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
        except (ValueError, EOFError, MemoryError):
            raise self.damaged(f"{name} is not an array of numbers or text") from None
        return array

    def write(self, path: Path) -> None:
        """The same entries always give the same bytes: no time is stored."""
        with atomic(path) as file, zipfile.ZipFile(file, "w") as packed:
            for name in sorted(self.entries, key=lambda name: name != DESCRIPTION):
                packed.writestr(zipfile.ZipInfo(name), self.entries[name], zipfile.ZIP_DEFLATED)


def json_bytes(value: Any, *, indent: int | None = None) -> bytes:
    return json.dumps(value, indent=indent, allow_nan=False).encode()


def array_bytes(array: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def read_archive(path: Path) -> Archive:
    """Read a model file whole, checking every entry's checksum and the format version."""
    if not path.is_file():
        raise InputError(f"{path}: {'a folder, not a model file' if path.is_dir() else 'no such model file'}")
    refuse_placeholder(path)
    not_a_model = InputError(f"{path}: not a benchecg model; `benchecg train` writes one")
    content = path.read_bytes()
    if not content.startswith(b"PK"):
        raise not_a_model
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as packed:
            is_model = DESCRIPTION in packed.namelist()
            if sum(entry.file_size for entry in packed.infolist()) > _MAX_UNPACKED_BYTES:
                raise ValueError("it unpacks to more than 8 GB")
            archive = Archive(str(path), {name: packed.read(name) for name in packed.namelist() if is_model})
    except _ZIP_FAULTS as error:
        cause = "it is cut short" if "not a zip file" in str(error) else str(error)
        raise Archive(str(path), {}).damaged(cause) from None
    if not is_model:
        raise not_a_model
    description = archive.json(DESCRIPTION)
    version = description.get("format") if isinstance(description, dict) else None
    if type(version) is not int or version < 1:
        raise archive.damaged("it has no format number")
    if version > FORMAT:
        raise InputError(f"{path}: model format {version} is newer than this benchecg reads ({FORMAT}); upgrade")
    return archive


def require_replaceable(path: Path) -> None:
    """A model is written over an earlier model, and over nothing else."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file for the model, such as {path / 'mine.model'}")
    if not path.exists() or not path.stat().st_size:
        return
    with path.open("rb") as file:
        start = file.read(_FIRST_NAME_OFFSET + len(DESCRIPTION))
    if not (start.startswith(b"PK") and start.endswith(DESCRIPTION.encode())):
        raise InputError(f"{path} exists and is not a model, so it is left as it is; choose another name")
