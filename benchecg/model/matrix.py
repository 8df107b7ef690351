"""Feature rows that are read or computed only when they are needed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from benchecg.contract.types import Array
from benchecg.model import memory

_CHUNK_VALUES = 2**20  # read at a time


@dataclass(frozen=True, eq=False)
class LazyMatrix:
    """A matrix that holds no values. `matrix[rows]` reads those rows, and `np.asarray(matrix)` all of them.

    `read` takes an array of row numbers. `parts` are the matrices that this one sets side by side, if any.
    `widest` is the most columns that a row has on its way through `read`.
    """

    read: Callable[[Array], Array]
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    parts: tuple["LazyMatrix", ...] = ()
    widest: int = 1

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def nbytes(self) -> int:
        return self.shape[0] * self.shape[1] * self.dtype.itemsize

    def __getitem__(self, rows: Array | slice) -> Array:
        return np.asarray(self.take(rows))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        wanted = np.dtype(dtype or self.dtype)
        count, width = self.shape
        memory.require(count * width * wanted.itemsize, f"{count:,} beats of {width:,} {wanted.name} columns")
        values = np.empty(self.shape, wanted)
        start = 0
        for chunk in self.chunks():
            values[start : start + len(chunk)] = chunk
            start += len(chunk)
        return values

    def chunks(self) -> Iterator[Array]:
        """All rows, a few megabytes at a time."""
        step = max(_CHUNK_VALUES // max(self.widest, self.shape[1]), 1)
        for start in range(0, len(self), step):
            yield self.read(np.arange(start, min(start + step, len(self))))

    def take(self, rows: Array | slice) -> "LazyMatrix":
        """Some rows, by number, mask or slice, still unread."""
        is_numbers = isinstance(rows, np.ndarray) and rows.dtype.kind in "iu"
        numbers = np.asarray(rows) if is_numbers else np.arange(len(self))[rows]
        return replace(
            self,
            read=lambda wanted: self.read(numbers[wanted]),
            shape=(len(numbers), self.shape[1]),
            parts=tuple(part.take(numbers) for part in self.parts),
        )

    def columns(self, wanted: slice) -> "LazyMatrix":
        """Some columns, still unread. Those of one part come in that part's own precision."""
        if (wanted.start, wanted.stop) == (0, self.shape[1]):
            return self
        start = 0
        for part in self.parts:
            if (wanted.start, wanted.stop) == (start, start + part.shape[1]):
                return part
            start += part.shape[1]
        return self.map(lambda chunk: chunk[:, wanted], width=wanted.stop - wanted.start, dtype=self.dtype)

    def map(self, function: Callable[[Array], Array], *, width: int, dtype: DTypeLike) -> "LazyMatrix":
        """What `function`, which works row by row, makes of this matrix."""
        widest = max(self.widest, self.shape[1])
        return LazyMatrix(lambda rows: function(self.read(rows)), (len(self), width), np.dtype(dtype), widest=widest)


def lazy(values: Array | LazyMatrix) -> LazyMatrix:
    if isinstance(values, LazyMatrix):
        return values
    return LazyMatrix(values.__getitem__, (values.shape[0], values.shape[1]), values.dtype)


def side_by_side(matrices: Sequence[Array | LazyMatrix], dtype: DTypeLike | None = None) -> LazyMatrix:
    """The columns of all `matrices`, by default in the highest precision among them."""
    parts = tuple(lazy(matrix) for matrix in matrices)
    common = np.dtype(dtype or np.result_type(*(part.dtype for part in parts)))
    if len(parts) == 1 and parts[0].dtype == common:
        return parts[0]
    return LazyMatrix(
        read=lambda rows: np.hstack([part.read(rows) for part in parts], dtype=common),
        shape=(len(parts[0]), sum(part.shape[1] for part in parts)),
        dtype=common,
        parts=parts,
        widest=max(max(part.widest, part.shape[1]) for part in parts),
    )
