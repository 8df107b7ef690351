"""A user's own folder of WFDB records or text exports as a dataset."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

from benchecg.contract.types import Dataset, Source
from benchecg.data.locate import records_folder, visible
from benchecg.data.physionet import Database, databases
from benchecg.files.table import read_table
from benchecg.messages.errors import InputError
from benchecg.messages.progress import say
from benchecg.readers.text_files import Scale, lead_names, read_export, refuse_beat_table
from benchecg.readers.wfdb_files import read_header, read_record, signal_files
from benchecg.records import beats

_ANNOTATIONS = re.compile(r"(.+?)[_ -]?annotations\.(txt|csv)", re.IGNORECASE)


def folder(
    path: Path,
    *,
    annotator: str = "atr",
    patients: str = "patients.csv",
    fs: float | None = None,
    gain: float | None = None,
    baseline: float | None = None,
    units: Literal["mV", "uV", "V"] | None = None,
    skip_bad: bool = False,
) -> Dataset:
    """A folder or zip archive of WFDB records, or of text exports (100.csv with 100annotations.txt)."""
    if path.suffix.lower() == ".csv" and path.is_file():
        refuse_beat_table(path)
    if any(value is not None and not 0 < value < float("inf") for value in (fs, gain)):
        raise InputError(f"{path}: fs and gain must be above 0")
    home = records_folder(path)
    if any(file.suffix == ".hea" for file in visible(home)):
        if (fs, gain, baseline, units) != (None,) * 4:
            raise InputError(f"{path}: WFDB headers state rate and units; those options are for text exports")
        sources, known = _wfdb_sources(home, annotator)
    else:
        sources, known = _text_sources(home, Scale(fs, gain, baseline, units))
    if not sources:
        raise InputError(f"{path}: no records; expected WFDB files (100.hea) or 100.csv with 100annotations.txt")

    people = dict(known.patients) if known else {}
    if (home / patients).exists() or patients != "patients.csv":
        people = _patients(home / patients, [source.name for source in sources])
    sources = [replace(source, patient=people.get(source.name)) for source in sources]
    skipped = {source.name: fault for source in sources if skip_bad and (fault := _fault(source))}
    sources = [source for source in sources if source.name not in skipped]
    if not sources:
        raise InputError(f"{path}: no record can be read; the first fault is {next(iter(skipped.values()))}")
    lead = known.lead if known else _first_lead(sources)
    return Dataset(sources, groups=known.groups if known else {}, lead=lead, skipped=skipped)


def complete_database(path: Path) -> tuple[Database, Path] | None:
    """The known database of which `path` is a whole, intact copy, and the folder of its files."""
    if path.is_dir() or path.suffix.lower() == ".zip":
        home = records_folder(path)
        records = {file.stem for file in visible(home) if file.suffix == ".hea"}
        for known in databases().values():
            if records == set(known.leads) and all(known.intact(home / name) for name in known.sha256):
                return None if (home / "patients.csv").exists() else (known, home)
    return None


def _wfdb_sources(home: Path, annotator: str) -> tuple[list[Source], Database | None]:
    files = {file: signal_files(file) for file in visible(home) if file.suffix == ".hea"}
    segments = {part for parts in files.values() for part in parts}
    headers = [header for header in files if header not in segments]
    sources = [
        Source(h.stem, partial(read_record, h, annotator), files=[h, *files[h], h.with_suffix(f".{annotator}")])
        for h in headers
    ]
    return sources, next((known for known in databases().values() if any(map(known.intact, headers))), None)


def _text_sources(home: Path, scale: Scale) -> tuple[list[Source], Database | None]:
    listings = {found[1]: file for file in visible(home) if (found := _ANNOTATIONS.fullmatch(file.name))}
    signals = {
        file.stem: file
        for file in visible(home)
        if file.suffix.lower() == ".csv" and file not in listings.values() and "patient" not in file.stem.lower()
    }
    for file in signals.values():
        refuse_beat_table(file)
    known = _recognise(signals)
    if known:
        facts = Scale(known.fs, known.gain, known.baseline)
        used = {key: fact for key, fact in vars(facts).items() if fact is not None and vars(scale)[key] is None}
        if used:
            stated = ", ".join(f"{key} {value:g}" for key, value in used.items())
            say(f"{home}: record and lead names are {known.name}'s; where the files are silent, using {stated}")
        scale = replace(scale, **used)
    sources = []
    for name in sorted(signals.keys() | listings.keys()):
        files = [signals.get(name, home / f"{name}.csv"), listings.get(name, home / f"{name}annotations.txt")]
        sources.append(Source(name, partial(read_export, files[0], files[1], scale), files=files))
    return sources, known


def _recognise(signals: dict[str, Path]) -> Database | None:
    for known in databases().values():
        if signals and signals.keys() <= known.leads.keys():
            for name, file in signals.items():
                try:
                    return known if set(lead_names(file)) <= set(known.leads[name]) else None
                except InputError:
                    continue  # reported when the record is read
    return None


def _patients(path: Path, records: list[str]) -> dict[str, str]:
    table = read_table(path)
    people: dict[str, str] = {}
    columns = {"record": ("recordname", "recordid"), "patient": ("patientid", "subject", "subjectid")}
    for row, (record, patient) in table.named(columns):
        record = record if record in records else record.removesuffix(".0")  # as a spreadsheet saves 100
        if record in records and (not patient or people.setdefault(record, patient) != patient):
            raise table.error(row, f"record {record} needs exactly one patient")
    if unlisted := [record for record in records if record not in people]:
        raise InputError(f"{path}: no patient for record {', '.join(unlisted[:5])}")
    return people


def _fault(source: Source) -> str | None:
    try:
        beats.load(source)
    except InputError as error:
        return str(error)
    return None


def _first_lead(sources: list[Source]) -> str:
    """The lead that the first readable record starts with; the others must have it too."""
    for file in (source.files[0] for source in sources):
        try:
            names = getattr(read_header(file), "sig_name", None) if file.suffix == ".hea" else lead_names(file)
        except InputError:
            continue
        return str(names[0]) if names and names[0] else "first"
    return "first"
