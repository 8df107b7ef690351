"""Finding a database's files in the folders and archives that people hold."""

import os
import re
import shutil
import zipfile
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from benchecg.caching import cache
from benchecg.caching.digests import file_sha256
from benchecg.data.checksums import CHECKSUM_FILE
from benchecg.files import StrPath
from benchecg.files.reading import refuse_placeholder
from benchecg.files.writing import atomic
from benchecg.messages.errors import InputError

MAX_UNPACKED = 20 * 2**30  # bytes
_DEEPEST = 5  # folders, as in physionet.org/files/NAME/VERSION
_VERSION = re.compile(r"\d+\.\d+\.\d+")


def data_root(data_dir: StrPath | None) -> Path | None:
    """The user's folder of datasets, if one is set."""
    given = data_dir or os.environ.get("BENCHECG_DATA")
    return Path(given).expanduser().absolute() if given else None


def visible(folder: Path) -> list[Path]:
    """A folder's entries, without hidden ones and those that macOS adds to archives."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))


def folder_name(path: Path) -> str:
    """What a folder or file is called in results. PhysioNet's `NAME/1.0.0` is `NAME-1.0.0`."""
    path = path.resolve()
    if path.is_file():
        return path.stem
    return f"{path.parent.name}-{path.name}" if _VERSION.fullmatch(path.name) and path.parent.name else path.name


def database_folder(root: Path, names: Sequence[str], version: str, files: Sequence[str]) -> Path | None:
    """The folder of a database among a user's data, as a download, an archive or `wget -r` leaves it."""
    for name in names:
        for parent in (root / "physionet", root / "physionet.org" / "files", root / "files", root):
            if (parent / name / version).is_dir():
                return parent / name / version
        for place in (root / name, root / f"{name}.zip"):
            if (place / CHECKSUM_FILE).is_file():
                return place
            if place.exists() and not _holds_other_versions(place):
                return records_folder(place)
    if root.suffix.lower() == ".zip" and root.is_file():
        return records_folder(root)
    for folder in (root, root / version):
        is_named = folder_name(folder) in (*names, f"{names[0]}-{version}")
        if any((folder / file).exists() for file in files) or (is_named and (folder / CHECKSUM_FILE).is_file()):
            return folder
    return None


def _holds_other_versions(place: Path) -> bool:
    return place.is_dir() and any(_VERSION.fullmatch(child.name) and child.is_dir() for child in visible(place))


def records_folder(path: Path) -> Path:
    """The shallowest folder with records at or under `path`, which may be a zip archive."""
    level = [unpack(path) if path.suffix.lower() == ".zip" and path.is_file() else path]
    if not level[0].is_dir():
        raise InputError(f"{path}: not a folder or a zip archive")
    top = level[0]
    for _ in range(_DEEPEST):
        found = [folder for folder in level if _holds_records(folder)]
        if len(found) > 1:
            names = ", ".join(folder.relative_to(top).as_posix() for folder in found)
            raise InputError(f"{path} holds several databases; choose one of {names}")
        if found:
            return found[0]
        level = [child for folder in level for child in visible(folder) if child.is_dir()]
    archives = [file for file in visible(path) if file.suffix.lower() == ".zip"] if path.is_dir() else []
    return records_folder(archives[0]) if len(archives) == 1 else path


def _holds_records(folder: Path) -> bool:
    return any(file.suffix.lower() == ".hea" or "annotations" in file.name.lower() for file in visible(folder))


def unpack(archive: Path) -> Path:
    """The archive's content, in the cache."""
    refuse_placeholder(archive)
    target = cache.root() / "unpacked" / file_sha256(archive)[:20]
    try:
        with zipfile.ZipFile(archive) as content:
            entries = [entry for entry in content.infolist() if not entry.is_dir()]
            if sum(entry.file_size for entry in entries) > MAX_UNPACKED:
                raise InputError(f"{archive}: more than {MAX_UNPACKED // 2**30} GiB; unpack it yourself")
            for entry in entries:
                parts = PurePosixPath(entry.filename.replace("\\", "/")).parts
                if any(part in ("..", "/") or ":" in part for part in parts):
                    raise InputError(f"{archive}: the entry {entry.filename!r} points outside the archive")
                file = target.joinpath(*parts)
                if not file.is_file() or file.stat().st_size != entry.file_size:
                    with content.open(entry) as packed, atomic(file) as unpacked:
                        shutil.copyfileobj(packed, unpacked)
    except (zipfile.BadZipFile, RuntimeError, EOFError) as error:
        raise InputError(f"{archive}: not a readable zip archive ({error})") from None
    return target
