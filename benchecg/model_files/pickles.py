"""The parts of a model that are code. They are written only if need be, and read only with the user's consent."""

import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cloudpickle

from benchecg.caching.packages import is_installed
from benchecg.messages.errors import InputError, describe
from benchecg.model_files.archive import Archive


def dumps(value: Any) -> bytes:
    """A pickle that holds the user's own classes and functions whole, so that it opens without their files."""
    try:
        with _own_modules_by_value():
            content: bytes = cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(f"the model cannot be stored: {describe(error)}") from error
    return content


def require_consent(archive: Archive, what: str, *, allow_code: bool) -> None:
    """`what` names the code for the user."""
    if not allow_code:
        raise InputError(
            f"{archive.place} holds Python code ({what}), which would run with your rights; if you trust its source, "
            "pass --allow-code (in Python, allow_code=True)"
        )


def loads(archive: Archive, name: str, *, what: str, allow_code: bool) -> Any:
    """Unpickle an entry, which runs the code in it."""
    require_consent(archive, what, allow_code=allow_code)
    return pickle.loads(archive.content(name))


@contextmanager
def _own_modules_by_value() -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for name, module in list(sys.modules.items()) if name not in registered and _is_own(name)]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _is_own(name: str) -> bool:
    """Whether this is a loaded top-level module that is neither installed nor part of Python or benchecg."""
    is_ours = name.startswith("benchecg") and not name.startswith("benchecg_file")
    if "." in name or name.startswith("__") or is_ours or name in sys.stdlib_module_names:
        return False
    attributes = getattr(sys.modules[name], "__dict__", {})
    file = attributes.get("__file__")
    if attributes.get("__name__") != name or not isinstance(file, str) or not file.endswith(".py"):
        return False
    return not is_installed(Path(file).parent if file.endswith("__init__.py") else Path(file))
