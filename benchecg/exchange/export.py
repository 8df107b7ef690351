"""Folds and predictions for use outside benchecg."""

import csv
import io
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from benchecg.execution.reference import Names, load_folds
from benchecg.files import StrPath
from benchecg.files.writing import atomic, write_text
from benchecg.messages.errors import InputError
from benchecg.protocol.spec import from_mapping
from benchecg.results import store
from benchecg.workers.settings import Settings


def to_csv(rows: Iterable[Sequence[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ")[:1] in tuple("=+-@\t\r\n") else cell

    buffer = io.StringIO()
    csv.writer(buffer).writerows([inert(cell) for cell in row] for row in rows)
    return buffer.getvalue()


def export_folds(
    protocol: StrPath,
    output: StrPath,
    *,
    dataset: StrPath = "mitdb",
    records: Names = None,
    data_dir: StrPath | None = None,
    plugins: Sequence[StrPath] = (),
) -> None:
    """Write a CSV with one row per fold and beat: fold, role (train or test), record, patient, sample, label."""
    folds = load_folds(protocol, dataset, records, Settings(data_dir=data_dir, plugins=plugins))[1]
    labels = folds.protocol.spec.scheme.labels
    rows = (
        (fold, role, folds.records[record].name, folds.records[record].patient, sample, labels[label])
        for fold, split in enumerate(folds.splits)
        for role, chosen in zip(("train", "test"), split, strict=True)
        for record, _, sample, label in folds.table[chosen].tolist()
    )
    write_text(Path(output), to_csv([("fold", "role", "record", "patient", "sample", "label"), *rows]))


def export_predictions(result: StrPath, output: StrPath, *, annotator: str | None = None) -> None:
    """Write a run's predictions as a CSV file or, given an `annotator`, as WFDB annotation files in a folder.

    The CSV has record, sample, label, reference and fold. A missed beat has no row, and an extra one no reference.
    """
    stored = store.read(Path(result))
    if stored["status"] != "ok":
        raise InputError(f"{result}: this run failed, and has no predictions")
    found = store.read_predictions(Path(result), stored)
    rows = np.sort(found.rows[found.rows["predicted"] >= 0], order=["record", "peak"])
    labels = [*stored["labels"], ""]
    if annotator is None:
        lines = ((str(found.records[r]), peak, labels[p], labels[t], fold) for r, fold, _, peak, t, p in rows.tolist())
        write_text(Path(output), to_csv([("record", "sample", "label", "reference", "fold"), *lines]))
        return
    import wfdb

    if not (annotator.isascii() and annotator.isalpha()) or annotator in ("atr", "dat", "hea"):
        raise InputError(f"the annotator must be made of letters, and not atr, dat or hea; not {annotator!r}")
    classes = from_mapping(stored["options"]["protocol"], str(result)).scheme.classes
    symbols = [
        label if label in tuple(members) else "Q" if "Q" in members else members[0]
        for label, members in classes.items()
    ]
    with tempfile.TemporaryDirectory() as scratch:
        for number in np.unique(rows["record"]):
            own = rows[rows["record"] == number]
            wfdb.wrann(
                "x",
                "ann",
                own["peak"],
                [symbols[i] for i in own["predicted"]],
                fs=float(found.fs[number]),
                write_dir=scratch,
            )
            with atomic(Path(output, f"{Path(str(found.records[number])).name}.{annotator}")) as file:
                file.write(Path(scratch, "x.ann").read_bytes())
