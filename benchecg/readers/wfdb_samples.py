"""The samples of WFDB signal files.

Formats 16 and 212, which nearly all ECG databases use, are read here, a stretch at a time. That is several times
faster than the wfdb package, which reads the other formats, and spares each worker its import.
"""

import shutil
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from benchecg.contract.types import Array
from benchecg.files.reading import refuse_placeholder
from benchecg.messages.errors import InputError, describe
from benchecg.readers.wfdb_header import SignalLine

# The bits that a sample takes in the file, and those of its value. The lowest value marks a missing sample.
_BITS: dict[str, tuple[float, int]] = {
    "8": (8, 64),  # differences, which have no such mark
    "16": (16, 16),
    "24": (24, 24),
    "32": (32, 32),
    "61": (16, 16),
    "80": (8, 8),
    "160": (16, 16),
    "212": (12, 12),
    "310": (32 / 3, 10),
    "311": (32 / 3, 10),
    "508": (0, 8),  # these three are compressed
    "516": (0, 16),
    "524": (0, 24),
}


def count_frames(lines: list[SignalLine], stated: int) -> int:
    """The frames in the file that `lines` share: as `stated`, if it has that many, or else as many as it holds."""
    first = lines[0]
    refuse_placeholder(first.file)
    if any(line.format != first.format for line in lines) or first.format not in _BITS:
        raise InputError(f"{first.file}: format {'/'.join(line.format for line in lines)} is no WFDB signal format")
    frame_bytes = _BITS[first.format][0] * sum(line.per_frame for line in lines) / 8
    size, needed = first.file.stat().st_size, int(frame_bytes * stated) + first.offset
    if frame_bytes and size < needed:
        raise InputError(f"{first.file}: {size:,} bytes, shorter than the {needed:,} that its header says")
    if not stated and not frame_bytes:
        raise InputError(f"{first.file}: the header of a compressed file must state its length")
    return stated or int((size - first.offset) / frame_bytes)


@dataclass(frozen=True, eq=False)
class SampleFile:
    """A signal file: a series of frames, each with the next samples of every signal in `lines`."""

    lines: list[SignalLine]
    frames: int

    def read(self, index: int, start: int, stop: int) -> Array:
        """Samples of the signal `lines[index]`, with NaN for missing ones."""
        line = self.lines[index]
        if line.format in ("16", "212") and not line.skew:
            first_frame, skipped = divmod(start, line.per_frame)
            frames = self._frames(first_frame, -(-stop // line.per_frame))
            column = sum(earlier.per_frame for earlier in self.lines[:index])
            stored = frames[:, column : column + line.per_frame].reshape(-1)[skipped : skipped + stop - start]
        else:
            stored = self._read_by_wfdb[index][start:stop]
        values = stored.astype(np.float64)
        values[values == -(2.0 ** (_BITS[line.format][1] - 1))] = np.nan
        return values

    def _frames(self, start: int, stop: int) -> Array:
        line, width = self.lines[0], sum(line.per_frame for line in self.lines)
        first, count = start * width, (stop - start) * width
        if line.format == "16":
            return np.fromfile(line.file, "<i2", count, offset=line.offset + 2 * first).reshape(-1, width)
        # Format 212 packs two samples in three bytes; the middle byte has the high bits of both.
        first_pair, skipped = divmod(first, 2)
        pairs = (skipped + count + 1) // 2
        data = np.fromfile(line.file, np.uint8, 3 * pairs, offset=line.offset + 3 * first_pair)
        packed = np.zeros((pairs, 3), np.int16)
        packed.reshape(-1)[: len(data)] = data
        samples = np.empty((pairs, 2), np.int16)
        samples[:, 0] = packed[:, 0] | (packed[:, 1] & 0x0F) << 8
        samples[:, 1] = packed[:, 2] | (packed[:, 1] & 0xF0) << 4
        signed = samples.reshape(-1) << 4 >> 4
        return signed[skipped : skipped + count].reshape(-1, width)

    @cached_property
    def _read_by_wfdb(self) -> list[Array]:
        """wfdb gets a header of our own, which says only how the samples are stored."""
        import wfdb

        file = self.lines[0].file
        header = [f"plain {len(self.lines)} 250 {self.frames}"]
        for number, line in enumerate(self.lines):
            storage = f"{line.format}x{line.per_frame}:{line.skew}+{line.offset}"
            header.append(f"plain.dat {storage} 200 0 0 {line.initial} 0 0 signal{number}")
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "plain.hea").write_text("\n".join(header) + "\n")
            try:
                (folder / "plain.dat").symlink_to(file.absolute())
            except OSError:
                shutil.copyfile(file, folder / "plain.dat")
            try:
                record = wfdb.rdrecord(str(folder / "plain"), physical=False, smooth_frames=False, return_res=32)
            except Exception as error:
                raise InputError(f"{file}: cannot read the signals ({describe(error)})") from None
        return list(record.e_d_signal)
