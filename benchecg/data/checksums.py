"""PhysioNet's lists of files, `SHA256SUMS.txt` and `RECORDS`, and the comparison of a file with its checksum."""

import hashlib
import re
from pathlib import Path

from benchecg.caching.digests import file_sha256
from benchecg.messages.errors import InputError

CHECKSUM_FILE = "SHA256SUMS.txt"
RECORDS_FILE = "RECORDS"
_CHECKSUM_LINE = re.compile(r"([0-9a-fA-F]{64})\s+\*?(\S.*)")


def require_inside(name: str, where: str) -> str:
    """`name` without a leading `./`, unless it is a path that could leave the database's folder on some system."""
    relative = name.removeprefix("./")
    parts = relative.removesuffix("/").split("/")
    if any(part.strip(". ") == "" for part in parts) or re.search(r"[\\:\x00-\x1f]", relative):
        raise InputError(f"{where}: the name {name!r} points outside the database's folder, and is refused")
    return relative


def parse_checksums(text: str, where: str) -> dict[str, str]:
    """Each file's SHA-256, from lines as `sha256sum` writes them."""
    checksums: dict[str, str] = {}
    for number, line in enumerate(text.splitlines(), 1):
        if not line.strip():
            continue
        found = _CHECKSUM_LINE.fullmatch(line.strip())
        if not found:
            raise InputError(f"{where}, line {number}: expected a SHA-256 checksum and a file name")
        checksums[require_inside(found[2], where)] = found[1].lower()
    if not checksums:
        raise InputError(f"{where}: the list of checksums is empty")
    return checksums


def parse_records(text: str, where: str) -> list[str]:
    """The records' paths. One that ends in a slash is a folder of records."""
    lines = (line.strip() for line in text.splitlines())
    return [require_inside(line, where) for line in lines if line]


def matches(file: Path, checksum: str) -> bool:
    """Whether `file` has this SHA-256. A header or record list may have had its line ends changed, as git does."""
    if not file.is_file():
        return False
    if file.suffix != ".hea" and file.name != RECORDS_FILE:
        return file_sha256(file) == checksum
    text = file.read_bytes()
    unix = text.replace(b"\r", b"")
    return any(hashlib.sha256(form).hexdigest() == checksum for form in (text, unix, unix.replace(b"\n", b"\r\n")))
