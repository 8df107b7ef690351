"""WFDB files, read with wfdb after the checks that it leaves out."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from benchecg.contract.types import Annotations, Record
from benchecg.files.reading import read_text, refuse_placeholder
from benchecg.messages.errors import InputError, describe
from benchecg.records.beats import MAX_SAMPLES, MILLIVOLTS

_BITS = {"8": 8, "16": 16, "24": 24, "32": 32, "61": 16, "80": 8, "160": 16, "212": 12, "310": 32 / 3, "311": 32 / 3}


def _base(path: Path) -> str:
    return str(path.absolute().with_suffix(""))


def signal_files(header: Path) -> list[Path]:
    """The signal files that a header names; for a multi-segment record, those of its segments."""
    lines = [line.split() for line in header.read_text("latin-1").splitlines()]
    first, *others = [fields for fields in lines if fields and not fields[0].startswith("#")] or [[""]]
    names = dict.fromkeys(Path(fields[0]).name for fields in others if re.fullmatch(r"\w[\w.-]*", fields[0]))
    if "/" not in first[0]:
        return [header.with_name(name) for name in names]
    segments = [segment for name in names if (segment := header.with_name(f"{name}.hea")) != header]
    return [file for segment in segments if segment.is_file() for file in (segment, *signal_files(segment))]


def read_header(path: Path) -> Any:
    import wfdb

    refuse_placeholder(path)
    try:
        header = wfdb.rdheader(_base(path))
    except Exception as error:
        read_text(path)  # names a wrong encoding, if that is the cause
        raise InputError(f"{path}: not a readable WFDB header ({describe(error)})") from None
    if not header.n_sig:
        raise InputError(f"{path}: the header describes no signal")
    if (header.sig_len or 0) * header.n_sig > MAX_SAMPLES:
        raise InputError(
            f"{path}: the header claims {header.sig_len:,} samples in each of {header.n_sig} leads; "
            f"the limit is {MAX_SAMPLES:,} samples a record"
        )
    return header


def read_signals(path: Path) -> Record:
    """The record whose header is at `path`. A gain of 0 (uncalibrated) is taken as WFDB's default, 200."""
    import wfdb

    header = read_header(path)
    for name in dict.fromkeys(getattr(header, "file_name", None) or ()):
        _require_length(path.with_name(name), header)
    try:
        record = wfdb.rdrecord(_base(path))
    except Exception as error:
        raise InputError(f"{path}: cannot read the signals ({describe(error)})") from None
    signals = {}
    for index, (name, unit) in enumerate(zip(record.sig_name, record.units, strict=True)):
        unique = name if name and name not in signals else f"{name or 'lead'}{index + 1}"
        signals[unique] = record.p_signal[:, index] * MILLIVOLTS.get(str(unit).lower(), 1.0)
    return Record(path.stem, float(record.fs), signals)


def _require_length(file: Path, header: Any) -> None:
    refuse_placeholder(file)
    leads = [index for index, name in enumerate(header.file_name) if name == file.name]
    bits = sum(_BITS.get(header.fmt[lead], 0) * (header.samps_per_frame[lead] or 1) for lead in leads)
    needed = math.floor(bits * (header.sig_len or 0) / 8) + (header.byte_offset[leads[0]] or 0)
    if (size := file.stat().st_size) < needed:
        raise InputError(f"{file}: {size:,} bytes, shorter than the {needed:,} that its header says")


def read_annotations(path: Path, fs: float | None = None) -> Annotations:
    """An annotation file. If it states a rate of its own, its times are converted to `fs`."""
    import wfdb

    if not path.exists():
        raise InputError(f"{path}: the annotation file is missing")
    refuse_placeholder(path)
    data = path.read_bytes()
    if len(data) % 2 or not data.endswith(b"\0\0"):
        raise InputError(f"{path}: damaged or cut short; a WFDB annotation file ends in two zero bytes")
    try:
        found = wfdb.rdann(_base(path), path.suffix[1:])
    except Exception as error:
        raise InputError(f"{path}: not a readable WFDB annotation file ({describe(error)})") from None
    if not all(isinstance(symbol, str) for symbol in found.symbol):
        raise InputError(f"{path}: damaged; it holds annotation codes that WFDB does not define")
    samples = np.rint(found.sample * (fs / found.fs if fs and found.fs else 1)).astype(np.int64)
    return Annotations(samples, np.array(found.symbol, dtype=str), found.subtype, np.array(found.aux_note, dtype=str))


def read_record(header: Path, annotator: str | None) -> tuple[Record, Annotations]:
    """Signals and annotations; with no `annotator`, as for noise records, the annotations are empty."""
    record = read_signals(header)
    if annotator is None:
        return record, Annotations(np.zeros(0, np.int64), np.zeros(0, "U1"))
    return record, read_annotations(header.with_suffix(f".{annotator}"), record.fs)
