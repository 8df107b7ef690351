"""Compiled kernels that are built once, however many workers need them at the same moment."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from typing import Any, TypeVar, cast

from benchecg.caching.cache import root

F = TypeVar("F", bound=Callable[..., Any])


@cache
def _lock() -> Any:
    from filelock import FileLock

    return FileLock(root() / "kernels" / "compile.lock")


def kernel(function: F) -> F:
    """Compile `function` with numba on first use, and keep the machine code on disk.

    The kernel releases the GIL, divides as NumPy does, and may fuse and reorder arithmetic so as to
    vectorise. Kernels that call each other belong in one file, since numba watches only the caller's.
    """
    import numba
    from numba.core.compiler_lock import global_compiler_lock

    settings: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
    dispatcher: Any = numba.njit(nogil=True, **settings)(function)
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # neither the package's folder nor the user's home can be written
        vars(numba.config)["CACHE_DIR"] = str(root() / "kernels")
        with suppress(RuntimeError):  # a function typed at a prompt has no file to cache by
            dispatcher.enable_caching()
    compile_now = dispatcher.compile

    def compile_in_turn(signature: object) -> object:
        with global_compiler_lock, ExitStack() as stack:
            with suppress(OSError):
                stack.enter_context(_lock())
            return compile_now(signature)

    dispatcher.compile = compile_in_turn
    return cast(F, dispatcher)
