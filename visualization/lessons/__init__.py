"""Short lessons: a question, a prediction to make, runs that settle it, and why. All the banks are made up."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from abm.errors import InputError, Problem, quoted, suggestion
from visualization.lessons.lesson import Lesson
from visualization.lessons.reading import read_lesson

_NAMES = (
    "loss-rates",
    "clearing",
    "fire-sale-spiral",
    "more-links",
    "liquidity-or-capital",
    "common-shocks",
    "targeted-capital",
    "bank-run",
    "contagion-window",
)

LESSONS = tuple(read_lesson(Path(__file__).with_name(f"{name}.toml")) for name in _NAMES)


def find_lesson(name: str) -> Lesson:
    """The lesson in that file if there is one, else the bundled lesson of that name."""
    path = Path(name)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return read_lesson(path)
    if name not in _NAMES:
        hint = suggestion(name, _NAMES) or f" The lessons are {', '.join(_NAMES)}."
        raise InputError(Problem(name, f"there is no such lesson file or lesson.{hint}"))
    return LESSONS[_NAMES.index(name)]


def with_own(own: Iterable[Lesson]) -> tuple[Lesson, ...]:
    """The bundled lessons, then a lecturer's. One that has a bundled lesson's name takes its place."""
    named: dict[str, Lesson] = {}
    for lesson in own:
        if (other := named.setdefault(lesson.name, lesson)).path.resolve() != lesson.path.resolve():
            cause = f"{other.path} is also called {quoted(lesson.name)}, and links go by that name. Rename one of them."
            raise InputError(Problem(str(lesson.path), cause))
    return tuple(({lesson.name: lesson for lesson in LESSONS} | named).values())
