"""A record as a reader returns it: its ECG leads, and how its file was understood."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from benchecg.contract.types import Record
from benchecg.messages.errors import InputError

MAX_SAMPLES = 500_000_000
MIN_RATE_HZ = 50.0  # below this, a QRS complex falls between a few samples

Role = Literal["axis", "lead", "other", "labels"]


@dataclass(frozen=True)
class ChannelRole:
    """What one channel or column of a file was taken for, and why."""

    name: str
    role: Role
    reason: str


@dataclass(frozen=True, eq=False)
class Recording(Record):
    """`signals` holds only ECG leads, with NaN in their gaps. `problems` are warnings for the user."""

    channels: tuple[ChannelRole, ...] = ()
    problems: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()


def require_ecg_rate(fs: float, where: object) -> None:
    if not fs >= MIN_RATE_HZ:
        raise InputError(
            f"{where}: its rate of {fs:g} Hz is too low for an ECG, which needs {MIN_RATE_HZ:g} Hz at least"
        )
