"""Messages and progress, on standard error: a bar on a terminal, plain lines elsewhere."""

import re
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from benchecg.messages.text import printable

T = TypeVar("T")


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def track(items: Iterable[T], description: str, total: int) -> Iterator[T]:
    if total and sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn())
        title = progress.TextColumn("{task.description}", markup=False)
        with progress.Progress(title, *columns, console=Console(stderr=True), transient=True) as bar:
            yield from bar.track(items, total=total, description=description)
        return
    shown = time.monotonic()
    for done, item in enumerate(items, 1):
        if done == total or time.monotonic() - shown > 10:
            say(f"{description}: {done}/{total}")
            shown = time.monotonic()
        yield item


def report_stage(text: str) -> None:
    """Say how far the task that this process is running has got, such as "epoch 3/20"."""


def warn_all(problems: Iterable[str]) -> None:
    """Print warnings. Those that differ only in their numbers, or in the place before the first ": ", share a line."""
    alike: dict[str, list[str]] = {}
    for problem in dict.fromkeys(problems):
        cause = problem.partition(": ")[2] or problem
        alike.setdefault(re.sub(r"\d[\d,.]*", "#", cause), []).append(problem)
    for first, *others in alike.values():
        say(f"warning: {first}" + (f" (and {len(others)} more like it)" if others else ""))
