"""How much memory is free, and what may be put in it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from benchecg.messages.errors import InputError

SMALL_BYTES = 256 * 10**6  # a matrix of this size is simply held in memory
_UNCHECKED_BYTES = 32 * 10**6
_SHARED_BYTES = 10**9  # folds whose training rows add up to this may always run together
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def size_text(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def free_bytes() -> int:
    """What this process can still allocate, under the limits of the machine, its container and `ulimit -v`."""
    import psutil

    limits = [psutil.virtual_memory().available, *_free_in_cgroups()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - process.memory_info().vms)
    return max(int(min(limits)), 0)


def require(size: int, what: str) -> None:
    """Refuse an allocation that cannot succeed, before the system kills the process for it."""
    if size <= _UNCHECKED_BYTES:
        return
    free = free_bytes()
    if size > free:
        raise InputError(
            f"{what} need {size_text(size)} of memory, and {size_text(free)} is free; use fewer records or columns, "
            "or a torch module, which reads its batches from the cache"
        )


def _free_in_cgroups() -> Iterator[int]:
    """The room under each limit from this process's control group up to the root. Cached files count as room."""
    try:
        memberships = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if not controllers:
            root, limit_file, used_key = _CGROUP_ROOT, "memory.max", "anon"
        elif "memory" in controllers.split(","):  # version 1
            root, limit_file, used_key = _CGROUP_ROOT / "memory", "memory.limit_in_bytes", "total_rss"
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError, KeyError):  # not mounted, or the limit is "max"
                limit = int((root / folder / limit_file).read_text())
                usage = dict(line.split() for line in (root / folder / "memory.stat").read_text().splitlines())
                yield limit - int(usage[used_key])


class Budget:
    """Makes large folds take turns, so that memory does not grow with the number of jobs."""

    def __init__(self) -> None:
        self._reserved = 0
        self._changed = threading.Condition()

    @contextmanager
    def reserve(self, size: int, features_size: int) -> Iterator[None]:
        """Wait until `size` bytes and those of the running folds are no more than the features, or none is running."""
        limit = max(features_size, _SHARED_BYTES)

        def fits() -> bool:
            together = self._reserved + size
            return not self._reserved or (together <= limit and together <= free_bytes())

        with self._changed:
            self._changed.wait_for(fits)
            self._reserved += size
        try:
            yield
        finally:
            with self._changed:
                self._reserved -= size
                self._changed.notify_all()
