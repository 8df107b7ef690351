"""A WFDB record's channels, each at its own rate."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchecg.contract.types import Array
from benchecg.messages.errors import InputError
from benchecg.readers import names
from benchecg.readers.channels import Channel, SignalFile
from benchecg.readers.units import millivolts_per
from benchecg.readers.wfdb_header import NO_FILE, Header, read_header, signal_files
from benchecg.readers.wfdb_samples import SampleFile, count_frames
from benchecg.records.recording import MAX_SAMPLES


def open_wfdb(path: Path) -> SignalFile:
    """The record whose header is at `path`."""
    header = read_header(path)
    channels = _joined_segments(header) if header.segments else _channels(header)
    return SignalFile(path, channels, companions=signal_files(path), frame_rate=header.fs)


def _channels(header: Header) -> list[Channel]:
    numbers_by_file: dict[Path, list[int]] = {}
    for number, line in enumerate(header.signals):
        if line.file.name != NO_FILE:
            numbers_by_file.setdefault(line.file, []).append(number)
    lines_by_file = {file: [header.signals[n] for n in numbers] for file, numbers in numbers_by_file.items()}
    frames = max(min((count_frames(lines, header.frames) for lines in lines_by_file.values()), default=0), 0)
    sample_files = {file: SampleFile(lines, frames) for file, lines in lines_by_file.items()}

    unique_names = names.unique([line.name for line in header.signals], unnamed="lead")
    channels = []
    for number, line in enumerate(header.signals):
        if line.file in sample_files:
            channel = Channel(
                name=unique_names[number],
                unit=line.unit,
                length=frames * line.per_frame,
                read=partial(sample_files[line.file].read, numbers_by_file[line.file].index(number)),
                fs=header.fs * line.per_frame,
                gain=line.gain,
                baseline=line.baseline,
            )
            channels.append(channel)
    return channels


def _joined_segments(header: Header) -> list[Channel]:
    """A multi-segment record's channels, with NaN where a segment lacks one."""
    parts: dict[str, list[tuple[int, Channel]]] = {}  # by name: each segment's first frame and channel
    frames = 0
    for path, length in header.segments:
        if path.name != NO_FILE:
            segment = read_header(path)
            if segment.segments:
                raise InputError(f"{path}: a segment cannot have segments of its own")
            for name in names.unique([line.name for line in segment.signals], unnamed="lead"):
                parts.setdefault(name, [])  # a first segment of no length gives the order of the channels
            for channel in _channels(replace(segment, fs=header.fs, frames=length)) if length else []:
                parts[channel.name].append((frames, channel))
        frames += length

    channels = []
    for found in filter(None, parts.values()):
        first = found[0][1]
        if any(channel.fs != first.fs for _, channel in found):
            raise InputError(f"{header.path}: the rate of {first.name} differs between segments")
        per_frame = round(first.fs / header.fs)
        if frames * per_frame > MAX_SAMPLES:
            raise InputError(f"{header.path}: too long; the limit is {MAX_SAMPLES:,} samples a record")
        placed = [(frame * per_frame, channel) for frame, channel in found]
        channels.append(replace(first, length=frames * per_frame, read=partial(_read_segments, placed)))
    return channels


def _read_segments(placed: list[tuple[int, Channel]], start: int, stop: int) -> Array:
    """A stretch of one channel across segments, on the scale of the first."""
    first = placed[0][1]
    values = np.full(stop - start, np.nan)
    for offset, channel in placed:
        begin, end = max(start, offset), min(stop, offset + channel.length)
        if begin < end:
            stored = channel.read(begin - offset, end - offset)
            rescaled = (stored - channel.baseline) * (_step(channel) / _step(first)) + first.baseline
            values[begin - start : end - start] = rescaled
    return values


def _step(channel: Channel) -> float:
    return (millivolts_per(channel.unit) or 1.0) / (channel.gain or 1.0)
