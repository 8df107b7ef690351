"""The records that a protocol takes from its datasets, and the side that each is on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from benchecg.contract.types import Source
from benchecg.data.catalog import OpenDataset
from benchecg.messages.errors import InputError
from benchecg.protocol.catalog import Protocol

Side = Literal["train", "test", "either", "extra"]


@dataclass(frozen=True, eq=False)
class ProtocolRecord:
    """`name` and `patient` carry the dataset's name in front if it is not the run's own dataset."""

    name: str
    patient: str
    side: Side
    source: Source
    content_digest: str
    dataset: OpenDataset


def select_records(
    protocol: Protocol, dataset: OpenDataset, open_other: Callable[[str], OpenDataset]
) -> list[ProtocolRecord]:
    spec = protocol.spec
    wanted: list[tuple[Side, OpenDataset, tuple[str, ...]]] = [("either", dataset, spec.records)]
    if spec.split == "holdout":
        other = open_other(spec.test_dataset) if spec.test_dataset else dataset
        wanted = [("train", dataset, spec.train), ("test", dataset if str(other) == str(dataset) else other, spec.test)]
    if spec.extra_dataset:
        wanted.append(("extra", open_other(spec.extra_dataset), ("all",)))

    members: dict[str, ProtocolRecord] = {}
    excluded, offered = set(dataset.select(spec.exclude)), set()
    for side, home, groups in wanted:
        prefix = "" if str(home) == str(dataset) else f"{home}/"
        names = [name for name in home.select(groups) if prefix or name not in excluded]
        offered.update(names)
        names = [name for name in names if not spec.only or name in spec.only]
        if not names:
            raise InputError(f"protocol {protocol} has no {side.replace('either', 'usable')} record in {home}")
        for name, content_digest in zip(names, home.content_digests(names), strict=True):
            if prefix + name in members:
                raise InputError(f"protocol {protocol} has record {name} on both the training and the test side")
            source = home.sources[name]
            members[prefix + name] = ProtocolRecord(
                prefix + name, prefix + (source.patient or name), side, source, content_digest, home
            )
    if strangers := [name for name in spec.only if name not in offered]:
        raise InputError(f"protocol {protocol} does not use record {', '.join(strangers)} of {dataset}")
    return [members[name] for name in sorted(members)]
