"""Hearing the notes of one analysis while others run. Python's own capture of warnings is process-wide."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

_heard: ContextVar[Callable[[list[str]], Iterable[str]] | None] = ContextVar("heard", default=None)


@contextmanager
def listening(passing_on: bool = False) -> Iterator[list[str]]:
    """Within this, the notes of the present thread and of its workers go to the list.

    They go no further, unless ``passing_on``: then they also reach whoever listened before, or else are warned of.
    """
    notes: list[str] = []
    before = _heard.get() or list

    def hear(new: list[str]) -> Iterable[str]:
        notes.extend(new)
        return before(new) if passing_on else ()

    token = _heard.set(hear)
    try:
        yield notes
    finally:
        _heard.reset(token)


def unheard(notes: Iterable[str]) -> Iterable[str]:
    """The notes, unless somebody is listening, who then gets them instead."""
    hear = _heard.get()
    return notes if hear is None else hear(list(notes))


def passed_on() -> Callable[[], object]:
    """What a worker thread calls first, to be heard by whoever listens to this one."""
    return partial(_heard.set, _heard.get())
