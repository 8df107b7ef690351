"""Which record of a public database a record is, whatever folder it lies in. Only the manifests are read."""

from functools import cache as memoise
from typing import NamedTuple

from benchecg.caching.digests import file_sha256
from benchecg.contract.types import Source
from benchecg.data.physionet import databases


class Origin(NamedTuple):
    """A record under the name that everybody knows it by."""

    dataset: str
    record: str

    @property
    def names(self) -> set[str]:
        """Every name that includes this record, such as `mitdb`, `mitdb/DS2` and `mitdb/100`."""
        groups = databases()[self.dataset].groups if self.dataset in databases() else {}
        parts = ["all", self.record, *(group for group, records in groups.items() if self.record in records)]
        return {self.dataset, *(f"{self.dataset}/{part}" for part in parts)}

    @property
    def person(self) -> str:
        """The patient, under a name that holds across databases: an excerpt has the patient of its parent."""
        database = databases().get(self.dataset)
        if database is None:
            return f"{self.dataset}/{self.record}"
        if self.record in database.excerpt_of:
            return Origin(*database.excerpt_of[self.record].split("/")).person
        return f"{self.dataset}/{database.patients.get(self.record, self.record)}"


def of_copy(source: Source) -> Origin | None:
    """The record of a known database whose signal file is among the files of `source`, if there is one."""
    for file in source.files:
        if file.suffix.lower() == ".dat" and file.is_file() and file_sha256(file) in _pinned_signals():
            return _pinned_signals()[file_sha256(file)]
    return None


@memoise
def _pinned_signals() -> dict[str, Origin]:
    return {
        checksum: Origin(database.name, file.removesuffix(".dat"))
        for database in databases().values()
        for file, checksum in database.sha256.items()
        if file.endswith(".dat")
    }
