"""Clocks, processes and the row that each benchmark reports."""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import psutil

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """`baseline` is None where the figure is absolute. `agrees` says that both sides gave the same answer."""

    work: str
    baseline: float | None
    ours: float
    check: str = ""
    agrees: bool = True
    unit: str = "s"

    def __str__(self) -> str:
        theirs = f"{self.baseline:.3g} {self.unit}" if self.baseline else "–"
        ratio = f"{self.baseline / self.ours:.1f}×" if self.baseline else "–"
        note = self.check if self.agrees else f"DISAGREE: {self.check}"
        return f"| {self.work} | {theirs} | {self.ours:.3g} {self.unit} | {ratio} | {note} |"


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The shortest wall time of `repeats` calls, and the value."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - started)
    return min(times), value


@dataclass(frozen=True)
class Finished:
    """Memory is in MB: `total` is the peak sum over the process tree, `largest` that of any one process."""

    seconds: float
    output: str
    total: float
    largest: float


def process(*arguments: object, cache: Path | None = None, cores: int = 2) -> Finished:
    """Run Python with these arguments, held to `cores` cores where the system allows it."""
    environment = os.environ | ({"BENCHECG_CACHE": str(cache)} if cache else {})
    total = largest = 0
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        child = psutil.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=errors, env=environment)
        if hasattr(child, "cpu_affinity"):
            child.cpu_affinity(child.cpu_affinity()[:cores])
        while True:
            try:
                status = child.wait(0.05)
                break
            except psutil.TimeoutExpired:
                sizes = _sizes(child)
                total, largest = max(total, sum(sizes)), max([largest, *sizes])
        seconds = time.perf_counter() - started
        output.seek(0)
        errors.seek(0)
        if status:
            raise RuntimeError(errors.read())
        return Finished(seconds, output.read(), total / 1e6, largest / 1e6)


def _sizes(root: psutil.Process) -> list[int]:
    try:
        return [each.memory_info().rss for each in (root, *root.children(recursive=True))]
    except psutil.NoSuchProcess:
        return []
