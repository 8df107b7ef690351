"""Scoring predictions that were made elsewhere: WFDB annotation files by EC57, or a CSV under a protocol."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchecg.caching.digests import digest
from benchecg.caching.fingerprint import harness_digest
from benchecg.contract.types import Annotations, Array
from benchecg.exchange.prediction_file import Call, read_calls
from benchecg.execution.api import planner_for
from benchecg.execution.fold import prediction_table
from benchecg.execution.outcome import predictions, provenance
from benchecg.execution.reference import Names, load_folds, select
from benchecg.files import StrPath
from benchecg.messages.errors import InputError
from benchecg.messages.progress import say
from benchecg.protocol.folds import Folds
from benchecg.readers.wfdb_files import read_annotations
from benchecg.records.beats import BEAT_SYMBOLS, in_order
from benchecg.results import schema, store
from benchecg.results.entries import DEFAULTS
from benchecg.results.schema import Result
from benchecg.scoring import ec57, matching, metrics
from benchecg.workers.settings import Settings


def score_annotations(
    folder: StrPath,
    annotator: str,
    *,
    records: Names = None,
    dataset: StrPath = "mitdb",
    start: float = 300.0,
    data_dir: StrPath | None = None,
    plugins: Sequence[StrPath] = (),
) -> dict[str, Any]:
    """Compare `folder/<record>.<annotator>` with the dataset's reference, as WFDB's `bxb` does.

    By default every record that has such a file is scored. Returns `records`, `gross` and `average`.
    """
    if start < 0:
        raise InputError("the start cannot be negative")
    opened = planner_for(Settings(data_dir=data_dir, plugins=plugins)).dataset(str(dataset))
    suffix = f".{annotator}"
    if records is None:
        files = Path(folder).iterdir() if Path(folder).is_dir() else ()
        if not (records := sorted(file.stem for file in files if file.suffix == suffix and file.name[0] != ".")):
            raise InputError(f"{folder}: no annotation files such as 100{suffix}")
    names = select(opened, records)
    opened.content_digests(names)
    compared = {}
    for name in names:
        record, reference = opened.sources[name].load()
        test = _test_annotations(Path(folder, name + suffix), record.fs, len(record))
        compared[name] = ec57.compare_annotations(reference, test, record.fs, start=start, length=len(record))
        if len(record) <= start * record.fs:
            raise InputError(f"record {name} ends before scoring starts, at {start:g} s; set --start")
    return {"dataset": str(opened), "synthetic": opened.content.synthetic, "start": start, **ec57.summarise(compared)}


def _test_annotations(path: Path, fs: float, length: int) -> Annotations:
    test = in_order(read_annotations(path, fs))
    beats = test.samples[np.isin(test.symbols, BEAT_SYMBOLS)]
    if not len(beats):
        say(f"warning: {path} holds no beats; all count as missed")
    elif late := int((beats > length).sum()):
        say(f"warning: {path}: {late} beats lie past the record's end, and are not scored")
    return test


def score_predictions(
    file: StrPath,
    protocol: StrPath,
    *,
    name: str | None = None,
    dataset: StrPath = "mitdb",
    records: Names = None,
    results: StrPath = "results",
    data_dir: StrPath | None = None,
    plugins: Sequence[StrPath] = (),
) -> Result:
    """Score a CSV of record, sample and label on a protocol's test beats, and store it as an external result.

    Beats that it leaves out count as missed. If its samples are not all reference positions, they are matched
    within 150 ms, the rest count as extra, and the result is ranked with those that use a detector.
    """
    path, settings = Path(file), Settings(data_dir=data_dir, plugins=plugins)
    benchmark, folds = load_folds(protocol, dataset, records, settings)
    known = {member.name: number for number, member in enumerate(folds.records)}
    calls = read_calls(path, folds, others=set(benchmark.dataset.sources))
    exact = all(np.isin([c.sample for c in found], folds.beats[known[r]].samples).all() for r, found in calls.items())
    rows = _line_up(folds, {known[record]: found for record, found in calls.items()}, path)
    if (rows["predicted"][rows["truth"] >= 0] == metrics.MISSED).all():
        raise InputError(
            f"{path}: no row is within 150 ms of a test beat of {benchmark.protocol}; is the sampling rate right?"
        )
    identity = {
        "format": schema.FORMAT, "status": "ok", **DEFAULTS, **benchmark.identity, "features": "external",
        "classifier": name or path.stem, "detector": DEFAULTS["detector"] if exact else "external", "seed": 0,
    }  # fmt: skip
    result = identity | {"external": True, "offline": False} | schema.scored(folds, rows)
    options = {"protocol": folds.protocol.spec.settings}
    result |= provenance(folds, options, harness_digest("scoring"), digest(folds.digest, rows.tobytes()))
    return store.save(Path(results, benchmark.file_name(identity)), result, predictions(folds, rows))


def _line_up(folds: Folds, calls: dict[int, list[Call]], path: Path) -> Array:
    tables = []
    for fold, (_, test) in enumerate(folds.splits):
        for number in np.unique(folds.table["record"][test]).tolist():
            found = sorted(calls.get(number, []))
            alignment = matching.align(folds.beats[number], np.array([call.sample for call in found], dtype=np.int64))
            tested = folds.table[test][folds.table["record"][test] == number]
            table, rows = prediction_table(tested, fold, alignment)
            table["predicted"] = np.array([*(call.label for call in found), metrics.MISSED])[rows]
            tables.append(table)
    rows = np.concatenate(tables)
    if unscored := int(((rows["predicted"] == metrics.MISSED) & (rows["peak"] >= 0) & (rows["truth"] >= 0)).sum()):
        say(f"warning: {path}: {unscored} test beats have a label outside the protocol's classes, and count as missed")
    kept: Array = rows[(rows["truth"] >= 0) | (rows["predicted"] >= 0)]
    return kept
