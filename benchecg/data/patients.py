"""The table that says whose each record is."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchecg.files.table import read_table
from benchecg.messages.errors import InputError
from benchecg.readers.layout import SIGNAL_SUFFIXES, TEXT_SUFFIXES, visible
from benchecg.readers.wfdb_header import beside

USUAL_NAME = "patients.csv"
_COLUMNS = {
    "record": (
        *("recordname", "recordid", "records", "recording", "recordingid", "file", "filename", "ecgid"),
        *("aufnahme", "datei", "enregistrement", "registro"),
    ),
    "patient": (
        *("patientid", "patients", "subject", "subjectid", "participant", "participantid", "person", "pid"),
        *("proband", "paciente", "paziente", "sujet"),
    ),
}


def find_table(folders: Iterable[Path], name: str, taken: set[Path]) -> tuple[Path | None, list[str]]:
    """The table of the given name, or else one named for patients; and warnings. `taken` are the records' own files."""
    folders = list(dict.fromkeys(folders))
    for folder in folders:
        path = folder / name
        path = beside(path, path.name)
        if path.exists():
            return path, []
    if name != USUAL_NAME:
        raise InputError(f"{folders[0] / name}: no such table of patients")
    files = [path for folder in folders for path in visible(folder) if path.is_file() and path not in taken]
    named = [path for path in files if re.search(r"(?i)patient|subject|participant", path.stem)]
    tables = [path for path in named if path.suffix.lower() in TEXT_SUFFIXES]
    usable = [path for path in tables if _has_columns(path) or re.fullmatch(r"(?i)patients?\.[ct]sv", path.name)]
    if len(usable) > 1:
        choices = " or ".join(f":patients={path.name}" for path in usable)
        raise InputError(f"{folders[0]} has several tables of patients; add {choices}")
    if usable:
        return usable[0], []
    unread = [path for path in named if path.suffix.lower() in (*TEXT_SUFFIXES, ".xlsx", ".xls", ".ods", ".json")]
    return None, [f"{path}: not used; a table of patients is a CSV with the columns record, patient" for path in unread]


def read_patients(path: Path, records: Sequence[str]) -> dict[str, str]:
    """Each record's patient. Rows for other records are passed over."""
    table = read_table(path)
    spellings: dict[str, list[str]] = {}
    for record in records:
        spellings.setdefault(_loosely(record), []).append(record)
    rows = list(table.named(_COLUMNS))
    exact = {written for _, (written, _) in rows} & set(records)
    patients: dict[str, str] = {}
    for row, (written, patient) in rows:
        matches = [written] if written in exact else spellings.get(_loosely(_record_name(written)), [])
        if len(matches) != 1 or (matches[0] in exact and written not in exact):
            continue
        if not patient or patients.setdefault(matches[0], patient) != patient:
            raise table.error(row, f"record {matches[0]} needs exactly one patient")
    unlisted = [record for record in records if record not in patients]
    if unlisted:
        raise InputError(f"{path}: no patient for record {', '.join(unlisted[:5])}")
    return patients


def similar_ids(patients: Iterable[str], where: Path) -> list[str]:
    """Warnings about ids that may be one patient's, who would then be on both sides of a split."""
    spellings: dict[str, list[str]] = {}
    for patient in sorted(set(patients)):
        spellings.setdefault(_loosely(patient), []).append(patient)
    alike = "; ".join(" and ".join(ids) for ids in spellings.values() if len(ids) > 1)
    if not alike:
        return []
    return [f"{where}: patient ids that differ only in case or leading zeros count as different patients: {alike}"]


def _has_columns(path: Path) -> bool:
    try:
        return any(True for _ in read_table(path).named(_COLUMNS))
    except InputError:
        return False


def _record_name(written: str) -> str:
    """A table may give a record's file, with its folder and extension."""
    name = re.split(r"[/\\]", written)[-1]
    stem, _, extension = name.rpartition(".")
    return stem if f".{extension.lower()}" in (*SIGNAL_SUFFIXES, ".dat") else name


def _loosely(name: str) -> str:
    """A name without what a spreadsheet or a typist changes: case, leading zeros, and the .0 of a number."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"(?<=\d)[.,]0+$", "", name.casefold()))
