"""Hearing the notes of one analysis while others run. Python's own capture of warnings is process-wide."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)


@contextmanager
def listening() -> Iterator[list[str]]:
    """Within this, the notes of the present thread and of its workers go to the list, and are not warned of."""
    notes: list[str] = []
    token = _heard.set(notes)
    try:
        yield notes
    finally:
        _heard.reset(token)


def unheard(notes: Iterable[str]) -> Iterable[str]:
    """The notes, unless somebody is listening, who then gets them instead."""
    if (heard := _heard.get()) is None:
        return notes
    heard.extend(notes)
    return ()


def passed_on() -> Callable[[], object]:
    """What a worker thread calls first, to be heard by whoever listens to this one."""
    return partial(_heard.set, _heard.get())
