"""Finding a database's files in the folders and archives that people hold."""

import os
import shutil
import zipfile
from pathlib import Path, PurePosixPath

from benchecg.caching import cache
from benchecg.caching.digests import file_sha256
from benchecg.files import StrPath
from benchecg.files.reading import refuse_placeholder
from benchecg.files.writing import atomic
from benchecg.messages.errors import InputError

MAX_UNPACKED = 20 * 2**30


def data_root(data_dir: StrPath | None) -> Path | None:
    """The user's folder of datasets, if one is set."""
    given = data_dir or os.environ.get("BENCHECG_DATA")
    return Path(given).expanduser().absolute() if given else None


def visible(folder: Path) -> list[Path]:
    """A folder's entries, without hidden ones and those that macOS adds to archives."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))


def records_folder(path: Path) -> Path:
    """The shallowest folder with records at or under `path`, which may be a zip archive."""
    level = [unpack(path) if path.suffix.lower() == ".zip" and path.is_file() else path]
    if not level[0].is_dir():
        raise InputError(f"{path}: not a folder or a zip archive")
    for _ in range(3):
        found = [f for f in level if any(p.suffix == ".hea" or "annotations" in p.name.lower() for p in visible(f))]
        if len(found) > 1:
            raise InputError(f"{path} holds several databases; choose one of {', '.join(f.name for f in found)}")
        if found:
            return found[0]
        level = [child for folder in level for child in visible(folder) if child.is_dir()]
    archives = [file for file in visible(path) if file.suffix.lower() == ".zip"] if path.is_dir() else []
    return records_folder(archives[0]) if len(archives) == 1 else path


def unpack(archive: Path) -> Path:
    """The archive's content, in the cache."""
    refuse_placeholder(archive)
    target = cache.root() / "unpacked" / file_sha256(archive)[:20]
    try:
        with zipfile.ZipFile(archive) as content:
            members = [member for member in content.infolist() if not member.is_dir()]
            if sum(member.file_size for member in members) > MAX_UNPACKED:
                raise InputError(f"{archive}: more than {MAX_UNPACKED // 2**30} GiB; unpack it yourself")
            for member in members:
                parts = PurePosixPath(member.filename.replace("\\", "/")).parts
                if any(part in ("..", "/") or ":" in part for part in parts):
                    raise InputError(f"{archive}: the entry {member.filename!r} points outside the archive")
                file = target.joinpath(*parts)
                if not file.is_file() or file.stat().st_size != member.file_size:
                    with content.open(member) as packed, atomic(file) as unpacked:
                        shutil.copyfileobj(packed, unpacked)
    except (zipfile.BadZipFile, RuntimeError, EOFError) as error:
        raise InputError(f"{archive}: not a readable zip archive ({error})") from None
    return target
