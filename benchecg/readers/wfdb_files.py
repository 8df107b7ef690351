"""A WFDB record of a database, read as its header says."""

from pathlib import Path

import numpy as np

from benchecg.contract.types import Annotations, Record
from benchecg.readers.leads import to_recording
from benchecg.readers.options import ReadOptions
from benchecg.readers.wfdb_annotations import read_annotations
from benchecg.readers.wfdb_header import read_header, signal_files
from benchecg.readers.wfdb_signals import open_wfdb

__all__ = ["read_annotations", "read_header", "read_record", "signal_files"]


def read_record(header: Path, annotator: str | None) -> tuple[Record, Annotations]:
    """Leads and annotations; with no `annotator`, as for noise records, the annotations are empty."""
    file = open_wfdb(header)
    recording = to_recording(file, ReadOptions())
    if annotator is None:
        return recording, Annotations(np.zeros(0, np.int64), np.zeros(0, "U1"))
    annotations = read_annotations(header.with_suffix(f".{annotator}"), recording.fs, frame_rate=file.frame_rate)
    return recording, annotations
