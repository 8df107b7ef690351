"""The beats that a protocol scores, and its folds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import RandomState

from benchecg.caching.digests import digest
from benchecg.contract.types import Array
from benchecg.messages.errors import InputError
from benchecg.protocol import splits
from benchecg.protocol.catalog import Protocol
from benchecg.protocol.records import ProtocolRecord
from benchecg.protocol.spec import Spec
from benchecg.records.beats import IN_GAP, Beats

# `record` indexes the members, and `beat` that record's reference beats, unscored ones included.
BEAT = np.dtype([("record", "<i4"), ("beat", "<i4"), ("sample", "<i8"), ("label", "<i2")])


@dataclass(frozen=True, eq=False)
class Folds:
    """`table` lists the beats by record and time, and `splits` holds ascending row numbers of it."""

    protocol: Protocol
    records: Sequence[ProtocolRecord]
    beats: Sequence[Beats]
    table: Array
    splits: list[tuple[Array, Array]]
    left_out: dict[str, int]

    @cached_property
    def digest(self) -> str:
        names, scheme = [member.name for member in self.records], self.protocol.spec.scheme
        rows = (part.astype("<i8") for split in self.splits for part in split)
        return digest(names, scheme.labels, scheme.ranked, self.table.tobytes(), *rows)

    @cached_property
    def data_digest(self) -> str:
        return digest([beats.digest for beats in self.beats])

    @cached_property
    def shared_patients(self) -> list[str]:
        """Patients who are on both sides of some fold."""
        shared: set[str] = set()
        for split in self.splits:
            train, test = ({self.records[r].patient for r in np.unique(self.table["record"][s])} for s in split)
            shared |= train & test
        return sorted(shared)

    @property
    def patients_seen(self) -> bool:
        return not set(self.shared_patients) <= set(self.protocol.spec.known_overlap)


def build(protocol: Protocol, members: Sequence[ProtocolRecord], beats: Sequence[Beats]) -> Folds:
    spec = protocol.spec
    random = RandomState(spec.split_seed % 2**32)
    table, left_out = _scored_beats(spec, members, beats)
    if not len(table):
        raise InputError(f"protocol {protocol}: no beat is of class {', '.join(spec.scheme.labels)}")
    side = np.array([member.side for member in members])[table["record"]]
    extra = np.flatnonzero(side == "extra")

    if spec.split == "holdout":
        early = table["sample"] < spec.adapt_seconds * np.array([b.fs for b in beats])[table["record"]]
        tested = (side == "test") & ~early
        found = [(np.flatnonzero(~tested & (side != "extra")), np.flatnonzero(tested))]
    else:
        pool = np.flatnonzero(side == "either")
        pools = [pool[table["record"][pool] == r] for r in range(len(members))] if spec.per_record else [pool]
        patients = np.unique([member.patient for member in members], return_inverse=True)[1][table["record"]]
        found = [
            (rows[train], rows if spec.test_on_train else rows[test])
            for rows in pools
            if len(rows)
            for train, test in _split(spec, table["label"][rows], patients[rows], random)
        ]
    kept = [
        (np.union1d(_capped(train, table, spec, random), extra), _capped(test, table, spec, random))
        for train, test in found
        if len(train) and len(test)
    ]
    if not kept or not all(len(train) and len(test) for train, test in kept):
        raise InputError(f"protocol {protocol} leaves no beats to train on or none to test on")
    used = np.unique(np.concatenate([part for split in kept for part in split]))
    left_out["not drawn by the protocol"] += len(table) - len(used)
    return Folds(protocol, members, beats, table, kept, {why: n for why, n in left_out.items() if n})


def _scored_beats(
    spec: Spec, members: Sequence[ProtocolRecord], beats: Sequence[Beats]
) -> tuple[Array, dict[str, int]]:
    left_out = {"past the signal's end": 0, "in a NaN gap": 0, "of another class": 0, "not drawn by the protocol": 0}
    tables = []
    for number, (member, found) in enumerate(zip(members, beats, strict=True)):
        table = np.zeros(len(found.samples), BEAT)
        table["record"], table["beat"], table["sample"] = number, np.arange(len(table)), found.samples
        table["label"] = spec.scheme.encode(found.symbols)
        classes = spec.extra_classes if member.side == "extra" else spec.scheme.labels
        labelled = np.isin(table["label"], [spec.scheme.labels.index(label) for label in classes])
        inner = (table["beat"] >= spec.skip_first) & (table["beat"] < len(table) - spec.skip_last)
        gaps = int((found.symbols == IN_GAP).sum())
        left_out["past the signal's end"] += found.outside
        left_out["in a NaN gap"] += gaps
        left_out["of another class"] += int((~labelled).sum()) - gaps
        left_out["not drawn by the protocol"] += int((labelled & ~inner).sum())
        tables.append(table[labelled & inner])
    return np.concatenate(tables), left_out


def _split(spec: Spec, labels: Array, patients: Array, random: RandomState) -> Iterator[tuple[Array, Array]]:
    train_size = spec.train_size or 1 - (spec.test_size or 0)
    if spec.split == "random":
        return splits.random_split(labels, train_size, random)
    if spec.split == "kfold":
        return splits.stratified_folds(labels, spec.folds, random)
    if spec.split == "other-records":
        return splits.other_groups(labels, patients, train_size, random)
    if (count := len(np.unique(patients))) < spec.folds:
        raise InputError(f"{spec.folds} folds grouped by patient need as many patients; there are {count}: set :folds=")
    return splits.grouped_folds(labels, patients, spec.folds, random)


def _capped(rows: Array, table: Array, spec: Spec, random: RandomState) -> Array:
    keep = np.ones(len(rows), dtype=bool)
    for label, most in spec.max_per_record.items():
        of_class = table["label"][rows] == spec.scheme.labels.index(label)
        for record in np.unique(table["record"][rows]):
            keep[random.permutation(np.flatnonzero(of_class & (table["record"][rows] == record)))[most:]] = False
    kept: Array = rows[keep]
    return kept
