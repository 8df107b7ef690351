"""The PhysioNet databases that benchecg knows: where they are, and whether they are intact."""

import hashlib
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache as memoise
from functools import partial
from pathlib import Path

from benchecg.caching import cache
from benchecg.caching.digests import file_sha256
from benchecg.contract.types import Dataset, Source
from benchecg.data import download
from benchecg.data.locate import data_root, records_folder
from benchecg.files import StrPath
from benchecg.files.reading import refuse_placeholder
from benchecg.messages.errors import InputError
from benchecg.readers.wfdb_files import read_record


@dataclass(frozen=True)
class Database:
    """A manifest: the facts of a database, and the SHA-256 of each file."""

    name: str
    title: str
    version: str
    archive: str
    lead: str
    fs: float
    megabytes: float
    leads: Mapping[str, list[str]]
    gain: float | None = None  # None where it varies from record to record
    baseline: float | None = None
    sha256: Mapping[str, str] = field(default_factory=dict)
    excerpt_of: Mapping[str, str] = field(default_factory=dict)
    annotator: str | None = None
    groups: Mapping[str, list[str]] = field(default_factory=dict)
    patients: Mapping[str, str] = field(default_factory=dict)

    def files(self, records: Iterable[str]) -> list[str]:
        suffixes = ("hea", "dat", self.annotator)
        return [f"{record}.{suffix}" for record in records for suffix in suffixes if suffix]

    def intact(self, file: Path) -> bool:
        """Whether `file` is PhysioNet's. A header may have had its line ends changed, as git does."""
        if not file.is_file() or file.name not in self.sha256:
            return False
        if file.suffix != ".hea":
            return file_sha256(file) == self.sha256[file.name]
        text = file.read_bytes()
        forms = (text, *(text.replace(b"\r", b"").replace(b"\n", end) for end in (b"\r\n", b"\n")))
        return any(hashlib.sha256(form).hexdigest() == self.sha256[file.name] for form in forms)

    def folder(self, data_dir: StrPath | None) -> Path:
        """Where the files are, or where a download would put them."""
        root = data_root(data_dir)
        if root is None:
            return cache.root() / "data" / self.name
        for name in (self.name, self.archive, f"{self.archive}.zip", f"{self.name}.zip"):
            if (root / name).exists():
                return records_folder(root / name)
        if root.suffix.lower() == ".zip" and root.is_file():
            return records_folder(root)
        return root if any((root / name).exists() for name in self.sha256) else root / self.name

    def dataset(self, data_dir: StrPath | None, folder: Path | None = None) -> Dataset:
        folder = folder or self.folder(data_dir)
        sources = [
            Source(
                record,
                partial(read_record, folder / f"{record}.hea", self.annotator),
                patient=self.patients.get(record),
                files=[folder / name for name in self.files([record])],
            )
            for record in self.leads
        ]
        prepare = partial(self.require, folder, may_fetch=data_root(data_dir) is None)
        return Dataset(sources, groups=self.groups, lead=self.lead, prepare=prepare)

    def require(self, folder: Path, records: Sequence[str], *, may_fetch: bool) -> None:
        """Make sure of these records' files. The user's own copy is checked and never written to."""
        files = [folder / name for name in self.files(records)]
        wanted = [file for file in files if not (self.intact(file) if file.name in self.sha256 else file.is_file())]
        if may_fetch:
            self.fetch(folder, [file.name for file in wanted])
        elif damaged := [file for file in wanted if file.exists()]:
            refuse_placeholder(damaged[0])
            read_record(damaged[0].with_suffix(".hea"), self.annotator)  # names the cause, if it can
            raise InputError(
                f"{damaged[0]} differs from PhysioNet's {self.name} {self.version}. Restore it, or pass the "
                "folder as --dataset to use it as data of your own"
            )
        elif wanted:
            raise InputError(
                f"{wanted[0]} is missing ({len(wanted)} files in all). Point BENCHECG_DATA or --data-dir at a "
                f"folder that holds {self.name}, or download it with `benchecg data fetch {self.name}`"
            )

    def fetch(self, folder: Path, names: Sequence[str]) -> None:
        if names:
            download.fetch(self.name, self.version, self.title, {name: self.sha256[name] for name in names}, folder)


@memoise
def databases() -> dict[str, Database]:
    manifests = sorted((Path(__file__).parent / "manifests").glob("*.toml"))
    return {path.stem: Database(path.stem, **tomllib.loads(path.read_text("utf-8"))) for path in manifests}


def mitdb(*, data_dir: StrPath | None = None) -> Dataset:
    """MIT-BIH Arrhythmia Database: 48 half-hour records at 360 Hz."""
    return databases()["mitdb"].dataset(data_dir)


def svdb(*, data_dir: StrPath | None = None) -> Dataset:
    """MIT-BIH Supraventricular Arrhythmia Database: 78 half-hour records at 128 Hz."""
    return databases()["svdb"].dataset(data_dir)


def qtdb(*, data_dir: StrPath | None = None) -> Dataset:
    """QT Database: the 54 beat-annotated 15-minute records that are not from mitdb or svdb, at 250 Hz."""
    return databases()["qtdb"].dataset(data_dir)


def edb(*, data_dir: StrPath | None = None) -> Dataset:
    """European ST-T Database: 90 two-hour records of 79 patients, at 250 Hz."""
    return databases()["edb"].dataset(data_dir)


def incartdb(*, data_dir: StrPath | None = None) -> Dataset:
    """St Petersburg INCART Database: 75 half-hour 12-lead records of 32 patients, at 257 Hz."""
    return databases()["incartdb"].dataset(data_dir)
