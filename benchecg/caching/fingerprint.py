"""Digests of code. A stale cache hit would let a regression pass, so they err towards changing."""

import dis
import inspect
import re
import sys
import types
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from benchecg.caching.digests import digest, file_sha256

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "imbalanced-learn", "numba", "pywavelets", "wfdb")
_HARNESS = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^\s*(?:from\s+(\w+)|import\s+([\w., \t]+))", re.MULTILINE)


@dataclass(frozen=True)
class PluginPackage:
    """A module whose package counts by its source even where it is installed like a library."""

    name: str


@cache
def library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _LIBRARIES}


@cache
def harness_digest(*stages: str) -> str:
    """The source of these stages of the harness, and the versions of the numeric libraries."""
    files = [file for stage in stages for file in _files(_HARNESS / stage)]
    return digest(library_versions(), *(_content(file) for file in files))


def code_digest(*objects: object) -> str:
    """Covers the objects, the whole packages that define them, and what those import. No path enters it."""
    walker = _Walker()
    for thing in objects:
        walker.visit(thing)
    return digest(*walker.parts)


def imported_names(source: bytes) -> list[str]:
    """The top-level modules that this source imports, inside functions too."""
    clauses = [clause for found in _IMPORT.findall(source) for clause in b"".join(found).split(b",")]
    return [clause.decode().split()[0].partition(".")[0] for clause in clauses if clause.strip()]


def _files(location: Path) -> list[Path]:
    if not location.is_dir():
        return [location]
    found = (file.relative_to(location) for file in location.rglob("*") if file.is_file())
    kept = (f for f in found if not any(part == "__pycache__" or part[0] == "." for part in f.parts))
    return [location / file for file in sorted(kept, key=Path.as_posix)]


def _content(file: Path) -> bytes:
    return file.read_bytes().replace(b"\r\n", b"\n") if file.suffix == ".py" else file_sha256(file).encode()


def _location(name: str) -> Path | None:
    """The file or folder of a top-level module, found without importing it."""
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    if spec.submodule_search_locations:
        return Path(next(iter(spec.submodule_search_locations)))
    return Path(spec.origin) if spec.origin and spec.has_location else None


class _Walker:
    """Collects what an object's behaviour depends on.

    Code in an importable module stands for that module's whole top-level package, and a third-party library
    for its version. Code with no such home, as in a notebook, is followed through its bytecode and globals.
    """

    def __init__(self) -> None:
        self.parts: list[object] = []
        self._seen: dict[object, object] = {}

    def visit(self, thing: Any) -> None:
        if thing is None or isinstance(thing, str | bytes | int | float | complex | np.generic):
            self.parts.append(repr(thing))
        elif id(thing) not in self._seen:
            self._seen[id(thing)] = thing  # kept alive, so that its id is not reused
            for child in self._children(thing):
                self.visit(child)

    def _children(self, thing: Any) -> Iterator[object]:
        if isinstance(thing, np.ndarray):
            self.parts.append(thing.tolist() if thing.dtype.hasobject else thing)
        elif isinstance(thing, Path):
            self.parts.append(file_sha256(thing) if thing.is_file() else thing.name)
        elif isinstance(thing, list | tuple):
            yield from (len(thing), *thing)
        elif isinstance(thing, set | frozenset):
            yield from sorted(thing, key=repr)
        elif isinstance(thing, dict | types.MappingProxyType):
            yield from (len(thing), *thing.items())
        elif isinstance(thing, PluginPackage):
            self._module(thing.name, own=True)
        elif isinstance(thing, types.ModuleType):
            self._module(thing.__name__)
        elif isinstance(thing, types.CodeType):
            yield from (thing.co_code, thing.co_names, thing.co_consts)
        elif isinstance(thing, types.FunctionType):
            yield from self._function(thing)
        elif isinstance(thing, type):
            yield thing.__qualname__
            if not self._module(thing.__module__) or "<locals>" in thing.__qualname__:
                yield thing.__bases__
                yield from (v for k, v in vars(thing).items() if not k.startswith(("_abc", "__slotn", "__first")))
        elif isinstance(thing, partial):
            yield from (thing.func, thing.args, thing.keywords)
        elif isinstance(thing, types.MethodType):
            yield from (thing.__func__, thing.__self__)
        elif isinstance(thing, property):
            yield thing.fget
        elif inspect.getattr_static(thing, "__wrapped__", None) is not None:  # numba, lru_cache, staticmethod
            yield thing.__wrapped__
        else:
            yield type(thing)
            try:
                yield from thing.__reduce_ex__(2)[1:3]
            except Exception:  # unpicklable, as a lock or an open file is: its type stands for it
                return

    def _function(self, function: types.FunctionType) -> Iterator[object]:
        at_home = self._module(function.__module__ or "")
        yield from (function.__qualname__, function.__defaults__, function.__kwdefaults__)
        yield from (cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType())
        yield function.__code__
        if not at_home:
            for instruction in _instructions(function.__code__):
                if instruction.opname == "IMPORT_NAME":
                    self._module(instruction.argval)
                elif instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    yield function.__globals__.get(instruction.argval)

    def _module(self, name: str, *, own: bool = False) -> bool:
        """Add a module's top-level package. False if it has no source that describes what is loaded."""
        top = name.partition(".")[0]
        if top in sys.stdlib_module_names or top == "benchecg":
            return True
        location = None if top == "__main__" else _location(top)
        if location is not None and location not in self._seen:
            self._seen[location] = location
            installed = location.parent.name in ("site-packages", "dist-packages")
            if installed and not own and not top.startswith("benchecg"):
                found = location.parent.glob(f"{top}*.dist-info")
                stamp = location / "__init__.py" if location.is_dir() else location
                self.parts += [sorted(path.name for path in found), stamp.is_file() and _content(stamp)]
            else:
                self._source(location)
        return location is not None

    def _source(self, location: Path) -> None:
        regular = not location.is_dir() or (location / "__init__.py").exists()
        for file in _files(location) if regular else sorted(location.rglob("*.py")):
            self.parts.append(content := _content(file))
            for name in imported_names(content):
                self._module(name)


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)
