"""How kernels are compiled and cached on disk."""

from __future__ import annotations

import logging
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event, serialize
from numba.core.runtime import rtsys
from numpy.typing import NDArray

Array = NDArray[Any]
Position = int | np.int64
F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so they do without numba's reference counting, which costs more than a small cascade.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

INLINED = {"forceinline": True, "no_cpython_wrapper": True, **_FLAGS}

_SHARED = ("jit.py", "rules.py", "splitmix.py")
_KERNEL = "_kernel_"

UNCOMPILED = bool(vars(numba.config)["DISABLE_JIT"])

_QUICK_LOAD_TESTED = ("0.68.",)
"""The numba versions whose internals ``_Cache``'s quick loading is known to suit. Others load the usual way."""


@cache
def _revision(package: Path) -> str:
    """numba notices an edit only to the file that a kernel is written in. Naming each cache entry after all the code
    that it may call means that an edit to rules.py can never leave the compiled engine running the old rules.
    """
    sources = [*(Path(__file__).with_name(name) for name in _SHARED), *sorted(package.glob("*.py"))]
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"


def kernel(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk, unless no cache folder can be written."""
    function.__qualname__ += _KERNEL + _revision(Path(function.__code__.co_filename).parent)
    try:
        compiled = numba.njit(cache=True, **_FLAGS)(function)
    except RuntimeError:
        return cast(F, numba.njit(**_FLAGS)(function))
    if not UNCOMPILED:
        compiled._cache = _Cache(function)
    return cast(F, compiled)


class _Sealed(caching.CompileResultCacheImpl):
    """Stores machine code with a checksum, since running it damaged would crash the process."""

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        content = serialize.dumps(super().reduce(compiled))
        return zlib.crc32(content), content

    def rebuild(self, context: Any, stored: Any) -> Any:
        checksum, content = stored
        if zlib.crc32(content) != checksum:
            raise ValueError("the cached kernel is damaged")
        return super().rebuild(context, pickle.loads(content))


class _Cache(caching.FunctionCache):
    """Survives damaged files, and loads a kernel without importing all that numba needs to compile one."""

    _impl_class = _Sealed

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if not numba.__version__.startswith(_QUICK_LOAD_TESTED):
                return super().load_overload(signature, context)
            rtsys.initialize(context)
            with self._guard_against_spurious_io_errors():
                return self._load_overload(signature, context)
        except Exception:  # a power cut can leave anything in the files, and unpickling it can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that cannot be replaced, is no reason to stop
            super().save_overload(signature, compiled)


def record(fields: Any) -> np.dtype[np.void]:
    """A record type. With ``NUMBA_DISABLE_JIT``, for debugging, Python too reads its fields as attributes."""
    kind = np.dtype(fields, align=True)
    return np.dtype((_Record, kind)) if UNCOMPILED else kind


class _Record(np.void):  # type: ignore[misc]
    def __getattribute__(self, name: str) -> Any:
        return self[name] if name in np.void.__getattribute__(self, "dtype").names else super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def routine(function: F) -> F:
    """Compile a function that only kernels call."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_FLAGS)(function))


def inlined(function: F) -> F:
    """Compile a function into each of its callers, so that constant arguments simplify it."""
    return cast(F, numba.njit(**INLINED)(function))


class _Announcer(event.Listener):
    """Logs the first compilation in a process, so that the wait is explained."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        if not self.announced and _KERNEL in started.data["dispatcher"].py_func.__qualname__:
            self.announced = True
            logging.getLogger("abm").info("Compiling the engine for this machine; later runs reuse it.")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
