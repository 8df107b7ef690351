"""The cache's size, and deleting from it without harm to runs that are under way."""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from benchecg.caching.cache import kernel_folders, root
from benchecg.files.writing import require_writable

DISPOSABLE = ("arrays", "unpacked", "kernels")
SECONDS_A_DAY = 86_400


@contextmanager
def cache_in_use() -> Iterator[None]:
    """Keeps `prune` away from whatever is read or written until the block ends."""
    require_writable(root() / "arrays")
    marker = root() / "runs" / f"{uuid.uuid4().hex}.lock"
    try:
        with FileLock(marker):
            yield
    finally:
        with suppress(OSError):
            marker.unlink()


def usage() -> dict[str, tuple[int, int]]:
    """Files and bytes in each part of the cache."""
    found = {}
    for part in (*DISPOSABLE, "data"):
        sizes = [size for _, size, _ in _files(part)]
        found[part] = (len(sizes), sum(sizes))
    return found


def prune(days: float = 0) -> tuple[int, int]:
    """Delete what was not used for `days`, except downloads and what a run is using. Returns files and bytes freed."""
    cutoff = min([time.time() - days * SECONDS_A_DAY, *_starts_of_live_runs()])
    freed = []
    for part in DISPOSABLE:
        for file, size, last_used in _files(part):
            if last_used < cutoff:
                file.unlink(missing_ok=True)
                freed.append(size)
    return len(freed), sum(freed)


def _starts_of_live_runs() -> list[float]:
    starts = []
    for marker in (root() / "runs").glob("*.lock"):
        with suppress(FileNotFoundError):
            started = marker.stat().st_mtime
            try:
                with FileLock(marker, timeout=0):
                    pass
            except Timeout:
                starts.append(started)
            else:  # its run was killed
                marker.unlink()
    return starts


def _files(part: str) -> Iterator[tuple[Path, int, float]]:
    """Each file with its size and the time of its last use."""
    folders = kernel_folders() if part == "kernels" else [root() / part]
    for file in [file for folder in folders for file in folder.rglob("*")]:
        try:
            status = file.stat()
        except FileNotFoundError:
            continue
        if file.is_file():
            yield file, status.st_size, status.st_mtime
