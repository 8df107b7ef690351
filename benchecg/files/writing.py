"""Writing files so that no reader ever sees half of one."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from benchecg.messages.errors import InputError


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears at `path` whole, or not at all."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            yield file
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"cannot write to {path.parent}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    """Write atomically, and durably enough to survive a power cut."""
    with atomic(path) as file:
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())


def require_writable(folder: Path) -> None:
    """Fail now rather than after the work, and clear away what a killed writer left."""
    probe = folder / f".{uuid.uuid4().hex}.tmp"
    write_text(probe, "probe")
    probe.unlink()
    for leftover in folder.glob(f".{'[0-9a-f]' * 32}.tmp"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > 3600:
                leftover.unlink()
