"""A protocol on a dataset."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from benchecg.caching.digests import digest, file_sha256
from benchecg.contract.types import Source
from benchecg.data.catalog import OpenDataset
from benchecg.data.physionet import databases
from benchecg.protocol.catalog import Protocol
from benchecg.protocol.records import ProtocolRecord, select_records
from benchecg.results import store
from benchecg.results.schema import Result

if TYPE_CHECKING:
    from benchecg.planning.planner import Planner


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A protocol on a dataset: what all the cells of one leaderboard table share."""

    dataset: OpenDataset
    protocol: Protocol
    planner: "Planner"

    @cached_property
    def records(self) -> list[ProtocolRecord]:
        return select_records(self.protocol, self.dataset, self.planner.dataset)

    @cached_property
    def noise(self) -> tuple[Source, str] | None:
        """The noise record that is added to test records, and a digest of it."""
        if self.protocol.spec.noise is None:
            return None
        content = databases()["nstdb"].dataset(self.planner.data_dir)
        source = next(source for source in content.sources if source.name == self.protocol.spec.noise)
        if content.prepare:
            content.prepare([source.name])
        return source, file_sha256(source.files[1])

    @cached_property
    def key(self) -> str:
        members = [(member.name, member.patient, member.side, member.content_digest) for member in self.records]
        return digest(self.settings, members, self.noise and self.noise[1], sorted(self.dataset.content.skipped))

    @property
    def settings(self) -> object:
        return self.protocol.spec.settings, self.protocol.spec.scheme.labels

    @cached_property
    def identity(self) -> Result:
        synthetic = any(member.dataset.content.synthetic for member in self.records)
        return {"dataset": str(self.dataset), "protocol": str(self.protocol), "synthetic": synthetic}

    def file_name(self, identity: Result) -> str:
        """Two of a user's folders or protocol files may have one name; their results must not share a file."""
        files = [file for member in self.records if self.dataset.own for file in member.source.files]
        return store.file_name(identity, self.protocol.own and self.settings, [file_sha256(file) for file in files])
