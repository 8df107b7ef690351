"""What a dataset holds, and what is wrong with it."""

from collections import Counter
from typing import Any

from benchecg.data.catalog import OpenDataset
from benchecg.data.physionet import Database
from benchecg.files import StrPath
from benchecg.messages.errors import InputError
from benchecg.messages.progress import track
from benchecg.protocol.labels import SCHEMES
from benchecg.records import beats


def summarise(dataset: OpenDataset) -> dict[str, Any]:
    """Every record's rate, length, leads and AAMI class counts. `errors` name the records that cannot be read."""
    scheme = SCHEMES["aami"]
    records, warnings, errors = {}, list(dataset.content.skipped.values()), []
    if dataset.content.prepare:
        dataset.content_digests(list(dataset.sources))
    for name, source in track(dataset.sources.items(), "Reading records", len(dataset.sources)):
        try:
            found = beats.load(source)[1]
        except InputError as error:
            errors.append(str(error))
            continue
        counts = Counter(scheme.encode(found.symbols).tolist())
        classes = {label: counts[code] for code, label in enumerate(scheme.labels)} | {"other": counts[-1]}
        facts = {"fs": found.fs, "seconds": found.length / found.fs, "leads": list(found.leads), "classes": classes}
        records[name] = {"patient": source.patient or name, **facts}
        warnings += found.problems
        if dataset.content.lead not in (*found.leads, "first", "second"):
            warnings.append(f"record {name} has no lead {dataset.content.lead}; a run that uses it needs --lead")
    if len({record["fs"] for record in records.values()}) > 1:
        warnings.append("the records' rates differ; add :fs=360 or the like to the protocol")
    return {
        "dataset": str(dataset),
        "synthetic": dataset.content.synthetic,
        "records": records,
        "warnings": warnings,
        "errors": errors,
    }


def status(database: Database, data_dir: StrPath | None) -> dict[str, Any]:
    """Where a known database is, and which of its files are missing or differ from PhysioNet's."""
    folder = database.folder(data_dir)
    faulty = [name for name in database.sha256 if not database.intact(folder / name)]
    missing = [name for name in faulty if not (folder / name).exists()]
    damaged = [name for name in faulty if name not in missing]
    return {
        "dataset": database.name,
        "folder": str(folder),
        "files": len(database.sha256),
        "missing": missing,
        "damaged": damaged,
    }
