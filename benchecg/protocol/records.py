"""The records that a protocol takes from its datasets, and the side that each is on."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from benchecg.contract.types import Source
from benchecg.data import origin
from benchecg.data.catalog import OpenDataset
from benchecg.data.origin import Origin
from benchecg.data.physionet import databases
from benchecg.messages.errors import InputError
from benchecg.protocol.catalog import Protocol
from benchecg.protocol.data_selection import DataSelection

Side = Literal["train", "test", "either", "extra"]
_SIDES: dict[str, Side] = {"train": "train", "test": "test", "records": "either", "extra_dataset": "extra"}
_SIDE_WORDS = {"train": "training", "test": "test", "either": "cross-validated", "extra": "extra"}


@dataclass(frozen=True, eq=False)
class ProtocolRecord:
    """`name` and `patient` carry `database`, the dataset's name, in front if it is not the run's own dataset."""

    name: str
    patient: str
    side: Side
    source: Source
    content_digest: str
    dataset: OpenDataset
    database: str

    @cached_property
    def origin(self) -> Origin | None:
        """The record of a PhysioNet database that this is, or is a copy of."""
        name = self.dataset.choice.plugin.name
        if not self.dataset.own and name in databases():
            return Origin(name, self.source.name)
        if name.startswith("physionet/"):
            return Origin(name.split("/")[1], self.source.name)
        return origin.of_copy(self.source)

    def falls_under(self, name: str) -> bool:
        """Whether a name such as `svdb`, `mitdb/DS1` or `mitdb/100` includes this record. Nothing is opened."""
        if self.origin and name in self.origin.names:
            return True
        dataset = self.dataset.choice.plugin.name
        groups = [group for group, records in self.dataset.groups.items() if self.source.name in records]
        own_names = [dataset, self.database, *(f"{dataset}/{part}" for part in (self.source.name, *groups))]
        return name.removeprefix("./") in own_names


def select_records(protocol: Protocol, data: DataSelection) -> list[ProtocolRecord]:
    """The records in the order of their names, with their files fetched and checked."""
    records: dict[str, ProtocolRecord] = {}
    wanted = _wanted(protocol, data)
    _require_all(wanted)
    for (side, dataset), names in wanted.items():
        prefix = _prefix(dataset, data)
        for name, content_digest in zip(names, dataset.content_digests(names), strict=True):
            source = dataset.sources[name]
            record = ProtocolRecord(
                name=prefix + name,
                patient=prefix + (source.patient or name),
                side=side,
                source=source,
                content_digest=content_digest,
                dataset=dataset,
                database=data.label_of(dataset),
            )
            first = records.setdefault(record.name, record)
            if first is not record:
                sides = f"both the {_SIDE_WORDS[first.side]} and the {_SIDE_WORDS[side]} side"
                raise InputError(f"protocol {protocol} has record {record.name} on {sides}")
    return _with_patients_joined([records[name] for name in sorted(records)])


def _require_all(wanted: Mapping[tuple[Side, OpenDataset], Sequence[str]]) -> None:
    """Fetch and check every dataset, so that one error names all that are missing."""
    by_dataset: dict[OpenDataset, list[str]] = defaultdict(list)
    for (_, dataset), names in wanted.items():
        by_dataset[dataset] += names
    faults = []
    for dataset, names in by_dataset.items():
        try:
            dataset.content_digests(list(dict.fromkeys(names)))
        except InputError as error:
            faults.append(error)
    if len(faults) > 1:
        raise InputError("\n".join(map(str, faults)))
    if faults:
        raise faults[0]


def _prefix(dataset: OpenDataset, data: DataSelection) -> str:
    return "" if dataset is data.home else f"{data.label_of(dataset)}/"


def _wanted(protocol: Protocol, data: DataSelection) -> dict[tuple[Side, OpenDataset], list[str]]:
    """The names of the records that each side takes from each dataset, after `exclude` and `only`."""
    excluded = {(name.dataset, record) for name in data.named.get("exclude", []) for record in name.records}
    only = set(protocol.spec.only)
    unused = set(only)
    wanted: dict[tuple[Side, OpenDataset], list[str]] = defaultdict(list)
    for key, side in _SIDES.items():
        names = data.named.get(key, [])
        offered = dict.fromkeys((name.dataset, record) for name in names for record in name.records)
        for dataset, record in offered:
            spellings = {record, f"{data.name_of(dataset)}/{record}", f"{data.label_of(dataset)}/{record}"}
            if (dataset, record) not in excluded and (not only or spellings & only):
                wanted[side, dataset].append(record)
                unused -= spellings
        if names and not any((side, name.dataset) in wanted for name in names):
            places = ", ".join(dict.fromkeys(data.label_of(name.dataset) for name in names))
            raise InputError(f"protocol {protocol} has no {side.replace('either', 'usable')} record in {places}")
    if unused:
        raise InputError(f"protocol {protocol} does not use record {', '.join(sorted(unused))} of {data.home}")
    return wanted


def _with_patients_joined(records: Sequence[ProtocolRecord]) -> list[ProtocolRecord]:
    """One name for a person who is in several datasets, through a copy of a record or an excerpt of it."""
    if len({record.dataset for record in records}) == 1:
        return list(records)
    by_person = defaultdict(list)
    for record in records:
        if record.origin:
            by_person[record.origin.person].append(record)
    joined = {record.patient: record.patient for record in records}
    for found in by_person.values():
        if len({record.dataset for record in found}) > 1:
            aliases = {joined[record.patient] for record in found}
            shortest = min(aliases, key=lambda name: (len(name), name))
            joined = {patient: shortest if name in aliases else name for patient, name in joined.items()}
    return [replace(record, patient=joined[record.patient]) for record in records]
