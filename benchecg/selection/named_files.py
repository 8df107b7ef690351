"""Option values that name files: their content counts, and their place on this machine is nobody's business."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from benchecg.caching.digests import digest, file_sha256
from benchecg.selection.selector import is_path


def is_file_path(value: object) -> bool:
    """Whether this is text or a path that names an existing file."""
    return isinstance(value, str | Path) and is_path(str(value)) and Path(value).expanduser().is_file()


def digests(value: object) -> list[str]:
    """Of every file that this value, or an item of it, names."""
    if isinstance(value, Mapping):
        return digests(list(value.values()))
    if isinstance(value, list | tuple):
        return [found for item in value for found in digests(item)]
    if is_file_path(value) and os.access(Path(str(value)).expanduser(), os.R_OK):
        return [file_sha256(Path(str(value)).expanduser())]
    return []


def without_local_paths(value: Any) -> Any:
    """An absolute path becomes relative to the working directory or, outside that, its name and a short digest."""
    if isinstance(value, Mapping):
        return {key: without_local_paths(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(without_local_paths, value))
    if not isinstance(value, str | Path):
        return value
    path = Path(value)
    if not path.is_absolute() or not path.name or not is_path(str(path.parent)):
        return value
    if path.is_relative_to(Path.cwd()):
        return path.relative_to(Path.cwd()).as_posix()
    return f"{path.name}#{digest(digests(path) or str(path))[:6]}"
