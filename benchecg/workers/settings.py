"""How to run, as opposed to what: nothing here can change a score."""

from collections.abc import Sequence
from dataclasses import dataclass

from benchecg.files import StrPath
from benchecg.messages.errors import InputError, unknown


@dataclass(frozen=True, kw_only=True)
class Settings:
    results: StrPath = "results"
    data_dir: StrPath | None = None
    plugins: Sequence[StrPath] = ()
    jobs: int | None = None
    backend: str = "local"
    scheduler: str | None = None
    timeout: float | None = None
    force: bool = False
    resume: bool = False
    debug: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.plugins, list | tuple):
            object.__setattr__(self, "plugins", [self.plugins])
        if self.backend not in ("local", "dask"):
            raise unknown("backend", self.backend, ("local", "dask"))
        if self.scheduler and self.backend != "dask":
            raise InputError("--scheduler goes with --backend dask")
        if self.jobs is not None and self.jobs < 1 and self.jobs != -1:
            raise InputError("--jobs must be 1 or more, or -1 for all cores")
        if self.timeout is not None and not 0 < self.timeout < 1e9:
            raise InputError("--timeout must be above 0 seconds")
        if self.force and self.resume:
            raise InputError("--force computes everything anew, and --resume as little as it can; choose one")
        if self.debug and self.timeout:
            raise InputError("--debug runs in this process, where --timeout cannot stop a task")
