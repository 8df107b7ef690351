"""Recordings in any format."""

from pathlib import Path

from benchecg.readers.options import ReadOptions
from benchecg.readers.wfdb_files import read_signals, signal_files
from benchecg.records.recording import Recording


def read_recording(path: Path, options: ReadOptions) -> Recording:
    header = path.with_suffix(".hea")
    record = read_signals(header)
    return Recording(record.name, record.fs, record.signals, files=(header, *signal_files(header)))


def find_recordings(folder: Path) -> dict[str, Path]:
    return {header.stem: header for header in sorted(folder.glob("*.hea"))}
