"""Keeping the solver's chatter out of standard output. HiGHS prints from C, and no option of its own stops it."""

from __future__ import annotations

import ctypes
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

_CHATTER = re.compile(rb"Highs\w+::.*\n")


class _Filter:
    """The process has one standard output, so the first thread in diverts it and the last one out puts it back."""

    def __init__(self) -> None:
        self._lock, self._inside, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            # Python writes to a Windows console by calls that fail on a file, and no program reads a console.
            if not self._inside and not (sys.platform == "win32" and os.isatty(1)):
                with suppress(OSError):  # there is no standard output, or nowhere to hold it
                    self._undo.enter_context(_diverted())
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._undo.close()


without_chatter = _Filter()
"""A context in which the solver's lines are dropped. Whatever else is printed meanwhile comes out at its end."""


@contextmanager
def _diverted() -> Iterator[None]:
    with os.fdopen(os.dup(1), "wb", buffering=0) as real, tempfile.TemporaryFile(buffering=0) as held:
        _flush_c()
        os.dup2(held.fileno(), 1)
        try:
            yield
        finally:
            _flush_c()
            os.dup2(real.fileno(), 1)
            _pass_on(held)


def _pass_on(held: IO[bytes]) -> None:
    held.seek(0)
    with suppress(OSError), os.fdopen(1, "wb", closefd=False) as output:
        output.write(_CHATTER.sub(b"", held.read()))


def _flush_c() -> None:
    """C keeps its own buffer, which would otherwise be written when the process ends."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
