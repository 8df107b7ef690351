"""Messages and progress, on standard error: a bar on a terminal, plain lines elsewhere."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from benchecg.core.text import printable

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
