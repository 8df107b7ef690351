"""A loaded record made safe to use: finite signals, and beats apart from other annotations."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from benchecg.caching.digests import digest
from benchecg.contract.types import Annotations, Array, Record, Source
from benchecg.messages.errors import InputError

BEAT_SYMBOLS = tuple("NLRBejAaJSnVErF/fQ?")
OTHER_SYMBOLS = tuple('+~!"x|[]sT*D=p^tu@()')
IN_GAP = "_"  # stands for the symbol of a beat that has no signal: it keeps its place and is never scored
MAX_SAMPLES = 500_000_000
MILLIVOLTS = {"mv": 1.0, "uv": 1e-3, "µv": 1e-3, "μv": 1e-3, "v": 1e3}  # both Unicode forms of micro


@dataclass(frozen=True, eq=False)
class Beats:
    """What a protocol needs to know of a record."""

    samples: Array
    symbols: Array
    fs: float
    length: int
    leads: tuple[str, ...]
    digest: str  # of the signals
    flutter: list[tuple[int, int]]
    outside: int  # annotated beats that lie beyond the signal
    problems: list[str]
    rhythms: list[tuple[int, str]] = field(default_factory=list)  # where each rhythm starts, such as (1800, "AFIB")


def spans(annotations: Annotations, opening: str, closing: str) -> list[tuple[int, int]]:
    """The stretches from each `opening` symbol to the next `closing` one, or to the end."""
    found: list[tuple[int, int]] = []
    for start in annotations.samples[annotations.symbols == opening].tolist():
        ends = annotations.samples[(annotations.symbols == closing) & (annotations.samples >= start)]
        found.append((start, int(ends[0]) if len(ends) else 2**62))
    return found


def within(samples: Array, stretches: list[tuple[int, int]]) -> Array:
    inside = np.zeros(len(samples), dtype=bool)
    for start, stop in stretches:
        inside |= (samples >= start) & (samples <= stop)
    return inside


def in_order(annotations: Annotations) -> Annotations:
    """The annotations as arrays, sorted by time."""
    samples, symbols = (np.asarray(annotations.samples, dtype=np.int64), np.asarray(annotations.symbols, dtype=str))
    if samples.shape != symbols.shape:
        raise InputError(f"{len(samples)} annotation times for {len(symbols)} symbols")
    order = np.argsort(samples, kind="stable")
    subtypes = np.zeros(len(samples), int) if annotations.subtypes is None else np.asarray(annotations.subtypes)
    return Annotations(samples[order], symbols[order], subtypes[order])


def place(source: Source) -> str:
    """What an error about this record names."""
    return next((str(file) for file in source.files), f"record {source.name}")


def load(source: Source, *, hashed: bool = True) -> tuple[Record, Beats]:
    record, annotations = source.load()
    where = place(source)
    annotations = in_order(annotations)
    signals = {lead: np.array(samples, dtype=np.float64) for lead, samples in record.signals.items()}
    shapes = {samples.shape for samples in signals.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0] or not 0 < record.fs < np.inf:
        raise InputError(f"{where}: a record needs a positive rate and non-empty leads of one length")
    length, problems = shape[0], []

    is_beat = np.isin(annotations.symbols, BEAT_SYMBOLS)
    inside = (annotations.samples >= 0) & (annotations.samples <= length)  # svdb's 860 ends one sample early
    if outside := int((is_beat & ~inside).sum()):
        problems.append(f"{where}: {outside} beats are annotated past the signal's end, and are left out")
    samples, symbols = (annotations.samples[is_beat & inside], annotations.symbols[is_beat & inside].astype("U1"))

    missing = _bridge_gaps(signals, where)
    if missing.any():
        in_gap = missing[np.minimum(samples, length - 1)]
        symbols[in_gap] = IN_GAP
        problems.append(
            f"{where}: {missing.sum()} samples are NaN, from sample {missing.argmax()}; the gaps are "
            f"interpolated, and the {in_gap.sum()} beats in them are not scored"
        )
    content = digest(float(record.fs), list(signals), *signals.values()) if hashed else ""
    flutter = spans(annotations, "[", "]")
    beats = Beats(samples, symbols, float(record.fs), length, tuple(signals), content, flutter, outside, problems)
    return Record(source.name, float(record.fs), signals), beats


def _bridge_gaps(signals: Mapping[str, Array], where: str) -> Array:
    """Interpolate across non-finite samples, in place, and return where they were."""
    gaps = {lead: ~np.isfinite(samples) for lead, samples in signals.items()}
    for lead, gap in gaps.items():
        if gap.all():
            raise InputError(f"{where}: lead {lead} holds only NaN")
        if gap.any():
            signals[lead][gap] = np.interp(np.flatnonzero(gap), np.flatnonzero(~gap), signals[lead][~gap])
    missing: Array = np.logical_or.reduce(list(gaps.values()))
    return missing
