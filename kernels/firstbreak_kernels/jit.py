"""The one place that says how kernels are compiled."""

import contextlib
import functools
import hashlib
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

__all__ = ["brief_kernel", "inlined", "kernel", "merged", "step"]

Function = TypeVar("Function", bound=Callable[..., object])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_IMPORT = re.compile(rb"^from firstbreak_kernels(?:\.(\w+))? import (.*)", re.MULTILINE)


@functools.cache
def _digest(source: Path) -> str:
    """A hash of a file and of the files beside it that it imports, however indirectly."""
    texts: dict[Path, bytes] = {}
    unread = [source]
    while unread:
        path = unread.pop()
        if path not in texts and path.is_file():
            texts[path] = path.read_bytes()
            for module, names in _IMPORT.findall(texts[path]):
                modules = [module] if module else re.findall(rb"\w+", names)
                unread += [source.with_name(f"{name.decode()}.py") for name in modules]
    return hashlib.sha256(b"".join(texts.values())).hexdigest()


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's cache, but stale when an imported kernel changes, and never a reason to fail."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _digest(Path(inspect.getfile(function)))

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba would first import its whole compiler, which takes longer than scanning a day.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # a file cut short by a power failure can raise anything as it is unpickled
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or a damaged index that cannot be replaced
            super().save_overload(signature, compiled)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    compiled = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # numba found no writable folder
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk where there is a folder to write to."""
    return _cached(function, _OPTIONS)


def brief_kernel(function: Function) -> Function:
    """A `kernel` on a packet's way, which keeps the interpreter's lock. Give it little work at a time.

    In an earthquake one read makes dozens of calls. If each gave the lock up, each would then wait for
    the archive's or the journal's thread to give it back.
    """
    return _cached(function, _OPTIONS | {"nogil": False})


def step(function: Function) -> Function:
    """A part of a kernel. It cannot allocate, counts no references, and Python cannot call it."""
    return cast(Function, numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A `step` so small or so hot that a call would cost more than its work."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


def merged(function: Function) -> Function:
    """A part with one caller, compiled only within it. All that it calls is then optimised once less."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
