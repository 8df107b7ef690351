"""A signal file in any format, opened: its channels, before anything is decided about them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchecg.contract.types import Annotations, Array

BLOCK_SAMPLES = 2**20  # read at a time, so that a day-long record needs little memory beyond its own


@dataclass(frozen=True, eq=False)
class Channel:
    """One channel or column. `read(start, stop)` gives the values as stored, as floats with NaN for missing ones."""

    name: str
    unit: str
    length: int
    read: Callable[[int, int], Array]
    fs: float = 0.0  # 0 until a table's rate is known
    gain: float | None = None  # stored units per `unit`, where a header states it
    baseline: float = 0.0
    texts: Mapping[int, str] = field(default_factory=dict)  # the cells that are no numbers, by row
    is_clock: bool = False  # the cells were clock times, and the values are seconds

    def values(self) -> Array:
        """All the stored values, in a new array."""
        values = np.empty(self.length)
        for start in range(0, self.length, BLOCK_SAMPLES):
            stop = min(start + BLOCK_SAMPLES, self.length)
            values[start:stop] = self.read(start, stop)
        return values


def array_reader(values: Array) -> Callable[[int, int], Array]:
    return lambda start, stop: np.asarray(values[start:stop], dtype=np.float64)


@dataclass(frozen=True, eq=False)
class SignalFile:
    """`start_seconds` and `start_sample` are what the file calls its first row, which is not always 0."""

    path: Path
    channels: Sequence[Channel]
    companions: Sequence[Path] = ()  # the other files that it is read from
    problems: Sequence[str] = ()
    frame_rate: float | None = None  # what WFDB annotations count in, if it is not the leads' rate
    start_seconds: float = 0.0
    start_sample: int = 0
    annotations: Callable[[float], Annotations] | None = None  # those inside the file, at a given rate
