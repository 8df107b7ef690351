"""Lets import paths such as `mymodel.Net` name modules in the working directory."""

import sys
from collections.abc import Sequence
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType


class _LastResort(MetaPathFinder):
    """Asked after every other finder. On `sys.path`, a plain folder would hide an editable install of its name."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if path is not None:  # a submodule, which is looked for in its package
            return None
        try:
            return PathFinder.find_spec(name, [str(Path.cwd())])
        except FileNotFoundError:  # the working directory has been deleted
            return None


_FINDER = _LastResort()


def make_importable() -> None:
    if _FINDER not in sys.meta_path:
        sys.meta_path.append(_FINDER)
