"""The PhysioNet databases that benchecg has a manifest of, and the way to all others."""

import tomllib
from functools import cache as memoise
from pathlib import Path

from benchecg.contract.types import Dataset
from benchecg.data import listed
from benchecg.data.database import Database as Database
from benchecg.data.locate import records_folder, visible
from benchecg.files import StrPath
from benchecg.messages.errors import InputError, unknown
from benchecg.selection.selector import parse


@memoise
def databases() -> dict[str, Database]:
    manifests = sorted((Path(__file__).parent / "manifests").glob("*.toml"))
    return {path.stem: Database(path.stem, **tomllib.loads(path.read_text("utf-8"))) for path in manifests}


def manifest_of(selector: str) -> Database | None:
    """The known database that `physionet/NAME/VERSION` is."""
    name, version = listed.name_and_version(selector)
    known = databases().get(name)
    return known if known and known.version == version else None


def database(name: str, data_dir: StrPath | None, *, annotator: str = "atr", fetching: bool = False) -> Database:
    """A known database, or `physionet/NAME/VERSION`. Only `fetching` lets it write to a user's folder."""
    if name in databases():
        return databases()[name]
    if not name.startswith(listed.PREFIX):
        raise unknown("database", name, [*databases(), "physionet/NAME/VERSION"])
    if ":" in name:
        selector = parse(name)
        for key in selector.options.keys() - {"annotator"}:
            raise unknown(f"{selector.name} option", key, ["annotator"])
        name, annotator = selector.name, selector.options["annotator"]
    known = manifest_of(name)
    if known and known.annotator == annotator:
        return known
    return listed.read_lists(name, annotator, known.sha256 if known else {}, data_dir, fetching=fetching)


def complete_database(path: Path) -> tuple[Database, Path] | None:
    """The known database of which `path` is a whole, intact copy, and the folder of its files."""
    if not path.is_dir() and path.suffix.lower() != ".zip":
        return None
    try:
        folder = records_folder(path)
    except InputError:
        return None  # not one database; the reader of folders says what it is
    files = visible(folder)
    if any(file.stem.lower().startswith(("patient", "subject")) for file in files):
        return None  # the user's table of patients counts, and not the manifest's
    records = {file.stem for file in files if file.suffix == ".hea"}
    for known in databases().values():
        if records == set(known.leads) and known.checksums(folder) and not known.faulty(folder, known.files(records)):
            return known, folder
    return None


def any_database(selector: str, *, annotator: str = "atr", data_dir: StrPath | None = None) -> Dataset:
    """Any other PhysioNet database with WFDB beat annotations, such as physionet/ltdb/1.0.0."""
    return database(selector, data_dir, annotator=annotator).dataset(data_dir)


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
