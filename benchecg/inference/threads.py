"""Works on two slices of a long recording at once. Threads share the signal, and the numeric code lets them run."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Slice = TypeVar("Slice")
Outcome = TypeVar("Outcome")

THREADS = 2  # each holds a slice's working copies, so more would cost memory


def in_threads(work: Callable[[Slice], Outcome], slices: Sequence[Slice]) -> Iterator[Outcome]:
    """The outcomes in order. After an error or Ctrl-C, no further slice is begun."""
    if len(slices) == 1:
        yield work(slices[0])
        return
    pool = ThreadPoolExecutor(THREADS)
    try:
        yield from pool.map(work, slices)
    finally:
        pool.shutdown(cancel_futures=True)
