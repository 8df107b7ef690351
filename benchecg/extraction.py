"""The work that is done once per record and cached: reading beats, detecting peaks, extracting features."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from benchecg.caching.cache import Entry
from benchecg.caching.digests import digest
from benchecg.caching.fingerprint import harness_digest
from benchecg.contract.types import Array, Features, Record, Source
from benchecg.messages.errors import InputError
from benchecg.records import beats
from benchecg.records.loader import RecordLoader, detach
from benchecg.selection.plugins import Choice

Output = tuple[Array, dict[str, Any]]


def _key(*parts: object) -> str:
    return digest(
        harness_digest("contract", "selection", "signal.py", "records", "readers", "data", "extraction.py"), *parts
    )


@dataclass(frozen=True, eq=False)
class ReadBeats:
    source: Source
    content_digest: str

    @cached_property
    def key(self) -> str:
        return _key("beats", self.content_digest)

    @property
    def blame(self) -> str:
        return f"reading record {self.source.name}"

    def detached(self) -> "ReadBeats":
        return replace(self, source=detach(self.source))

    def __call__(self) -> Output:
        facts = dict(vars(beats.load(self.source)[1]))
        return np.stack([facts.pop("samples"), facts.pop("symbols").view(np.uint32)]), facts

    @staticmethod
    def beats(entry: Entry) -> beats.Beats:
        samples, symbols = np.array(entry.array)
        return beats.Beats(samples, symbols.astype(np.uint32).view("U1"), **entry.meta)


@dataclass(frozen=True, eq=False)
class Detect:
    """`content_digest` identifies the view's content."""

    view: RecordLoader
    content_digest: str
    detector: Choice
    seed: int

    @cached_property
    def key(self) -> str:
        return _key("peaks", self.content_digest, self.detector.key(self.seed))

    @property
    def blame(self) -> str:
        return f"detector {self.detector} on record {self.view.source.name}"

    def detached(self) -> "Detect":
        return replace(self, view=self.view.detached())

    def __call__(self) -> Output:
        record = self.view.load()[0]
        started = time.process_time()
        peaks = detect(self.detector, record, self.seed)
        return peaks, {"seconds": time.process_time() - started}


@dataclass(frozen=True, eq=False)
class Extract:
    """`content_digest` identifies the view's content and the peaks; with no `peaks`, the reference beats are used."""

    view: RecordLoader
    content_digest: str
    extractor: Choice
    seed: int
    peaks: Array | None = None

    @cached_property
    def key(self) -> str:
        return _key("features", self.content_digest, self.extractor.key(self.seed))

    @property
    def blame(self) -> str:
        return f"extractor {self.extractor} on record {self.view.source.name}"

    def detached(self) -> "Extract":
        return replace(self, view=self.view.detached())

    def __call__(self) -> Output:
        record, reference = self.view.load()
        started = time.process_time()
        found = extract(self.extractor, record, reference if self.peaks is None else self.peaks.copy(), self.seed)
        facts = {"leads": found.leads, "steps": found.steps, "offline": found.offline, "fs": record.fs}
        return found.values, facts | {"width": found.values.shape[1], "seconds": time.process_time() - started}


def detect(detector: Choice, record: Record, seed: int) -> Array:
    """Call a detector and hold it to its contract."""
    peaks = np.asarray(detector(record, seed=seed))
    if peaks.ndim != 1 or peaks.dtype.kind not in "iuf" or (peaks % 1 != 0).any():
        raise InputError("return a one-dimensional array of whole sample numbers, not seconds")
    if len(peaks) and (peaks.min() < 0 or peaks.max() >= len(record)):
        raise InputError(f"peaks must lie between sample 0 and {len(record) - 1}; clip them to the record")
    return np.unique(peaks.astype(np.int64))


def extract(extractor: Choice, record: Record, peaks: Array, seed: int) -> Features:
    """Call an extractor and hold it to its contract."""
    count = len(peaks)
    returned = extractor(record, peaks, seed=seed)
    found = returned if isinstance(returned, Features) else Features(returned)
    values = np.asarray(found.values)
    if values.dtype.kind not in "biuf" or values.ndim not in (1, 2) or 0 in values.shape[1:]:
        raise InputError(f"return a real array of (beats, columns), not {values.dtype} of shape {values.shape}")
    if len(values) != count:
        raise InputError(
            f"{len(values)} rows for {count} beats; return one row per beat, padding at the record's edges "
            "as benchecg.signal.windows does"
        )
    values = values[:, None] if values.ndim == 1 else values
    values = np.ascontiguousarray(values, dtype=np.float32 if values.dtype == np.float32 else np.float64)
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise InputError(
            f"NaN or infinity in {(~finite).sum()} rows, first at beat {finite.argmin()}; guard divisions "
            "and logarithms, and give edge beats a value"
        )
    if found.leads < 0 or (found.leads and values.shape[1] % found.leads):
        raise InputError(f"{values.shape[1]} columns cannot be a waveform of {found.leads} leads")
    return replace(found, values=values)
