"""The values that pass between the harness and its plugins."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from benchecg.messages.errors import InputError

Array: TypeAlias = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Record:
    """One recording's signals, in millivolts, by lead name. It holds no label."""

    name: str
    fs: float
    signals: Mapping[str, Array]

    @property
    def leads(self) -> tuple[str, ...]:
        """Lead names. In a record given to a plugin, the protocol's lead comes first."""
        return tuple(self.signals)

    def __len__(self) -> int:
        return len(self.lead())

    def lead(self, name: str | None = None) -> Array:
        """The samples of the named lead, by default of the protocol's."""
        if name is None:
            return next(iter(self.signals.values()))
        if name not in self.signals:
            raise InputError(f"record {self.name} has no lead {name}; it has {', '.join(self.leads)}")
        return self.signals[name]

    def first_leads(self, count: int) -> list[Array]:
        """The samples of the protocol's lead and of the next `count` − 1 leads."""
        if not 1 <= count <= len(self.signals):
            raise InputError(f"{count} leads are needed, and record {self.name} has {', '.join(self.leads)}")
        return list(self.signals.values())[:count]


@dataclass(frozen=True, eq=False)
class Annotations:
    """WFDB annotations in time order: beats, and marks such as rhythm changes.

    `notes` holds each annotation's text, such as `(AFIB` on a rhythm change.
    """

    samples: Array
    symbols: Array
    subtypes: Array | None = None
    notes: Array | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """A dataset's promise of one annotated record, loaded when it is needed.

    `files` identify the content for the cache. Without them the record is loaded and hashed on every run.
    """

    name: str
    load: Callable[[], tuple[Record, Annotations]]
    _: KW_ONLY
    patient: str | None = None
    files: Sequence[Path] = ()


@dataclass(frozen=True, eq=False)
class Dataset:
    """Records, and the named groups of them that protocols refer to (`DS1`, `DS2`, `paced`).

    `prepare` is called with the names of the records that a run needs, before any is read: the place to
    download. `skipped` says why records were left out.
    """

    sources: Sequence[Source]
    _: KW_ONLY
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    lead: str = "first"
    synthetic: bool = False
    prepare: Callable[[Sequence[str]], None] | None = None
    skipped: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Features:
    """An extractor's rows, and what the harness should know of them.

    `leads` says that the columns are a waveform of that many leads, one after another. `steps` names the
    default fitted steps, as `--reduce` does. `offline` says that a row depends on samples more than a few
    seconds after its beat.
    """

    values: Array
    _: KW_ONLY
    leads: int = 0
    steps: str = "none"
    offline: bool = False


@dataclass(frozen=True)
class Part:
    """One extractor's columns in the matrix that a classifier gets; `leads` is 0 unless they are a waveform."""

    name: str
    start: int
    stop: int
    leads: int
    fs: float
    shape: tuple[int, ...] = ()

    @property
    def columns(self) -> slice:
        return slice(self.start, self.stop)

    def array(self, rows: Array) -> Array:
        """This part of `rows` in the shape that its extractor gave it."""
        if self.shape:
            return rows[:, self.columns].reshape(len(rows), *self.shape)
        return self.waveform(rows) if self.leads else rows[:, self.columns]

    def waveform(self, rows: Array) -> Array:
        """This part of `rows` as (beat, lead, sample)."""
        return np.ascontiguousarray(rows[:, self.columns]).reshape(len(rows), max(self.leads, 1), -1)
