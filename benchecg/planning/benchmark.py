"""A protocol on a dataset."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypedDict

from benchecg.caching.digests import digest, file_sha256
from benchecg.contract.types import Source
from benchecg.data.catalog import OpenDataset
from benchecg.data.physionet import databases
from benchecg.protocol.catalog import Protocol
from benchecg.protocol.data_selection import DataSelection
from benchecg.protocol.records import ProtocolRecord, select_records
from benchecg.results import store
from benchecg.results.schema import Selectors

if TYPE_CHECKING:
    from benchecg.planning.planner import Planner


class BenchmarkIdentity(TypedDict):
    dataset: str
    protocol: str
    synthetic: bool


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A protocol on a dataset: what all the cells of one leaderboard table share."""

    data: DataSelection
    protocol: Protocol
    planner: "Planner"

    @property
    def dataset(self) -> OpenDataset:
        return self.data.home

    @cached_property
    def records(self) -> list[ProtocolRecord]:
        return select_records(self.protocol, self.data)

    @cached_property
    def noise(self) -> tuple[Source, str] | None:
        """The noise record that is added to test records, and a digest of it."""
        if self.protocol.spec.noise is None:
            return None
        nstdb = databases()["nstdb"].dataset(self.planner.data_dir)
        source = next(source for source in nstdb.sources if source.name == self.protocol.spec.noise)
        if nstdb.prepare:
            nstdb.prepare([source.name])
        _header, signal_file = source.files
        return source, file_sha256(signal_file)

    @cached_property
    def key(self) -> str:
        skipped = [sorted(dataset.content.skipped) for dataset in self.data.datasets]
        records = [(record.name, record.patient, record.side, record.content_digest) for record in self.records]
        return digest(self.settings, records, self.noise and self.noise[1], skipped)

    @property
    def settings(self) -> object:
        return self.protocol.spec.settings, self.protocol.spec.scheme.labels

    @cached_property
    def identity(self) -> BenchmarkIdentity:
        synthetic = any(record.dataset.content.synthetic for record in self.records)
        return {"dataset": str(self.dataset), "protocol": str(self.protocol), "synthetic": synthetic}

    def file_name(self, identity: Selectors) -> str:
        """Two of a user's folders or protocol files may have one name; their results must not share a file."""
        files = [file for record in self.records if record.dataset.own for file in record.source.files]
        own_settings = self.protocol.own and self.settings
        content = [file_sha256(file) for file in files]
        content += [record.source.patient for record in self.records if record.dataset.own and record.source.patient]
        return store.file_name(identity, own_settings, content)
