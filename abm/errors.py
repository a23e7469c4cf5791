"""What the library raises and warns."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from abm.listening import unheard
from abm.messages import joined

_MOST_SHOWN = 1000


class Problem(NamedTuple):
    """One fault in the input: where it is, and what is wrong."""

    place: str
    cause: str
    is_option: bool = False

    def __str__(self) -> str:
        return f"{self.place}: " + self.cause if self.place else self.cause


class InputError(ValueError):
    """The files or options cannot be used. ``problems`` lists every fault found."""

    def __init__(self, *problems: Problem | str) -> None:
        self.problems = tuple(p if isinstance(p, Problem) else Problem("", p) for p in problems)
        super().__init__(*self.problems)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:_MOST_SHOWN]]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"... and {len(self.problems) - _MOST_SHOWN:,} more problems")
        return joined("\n", lines)

    def located(self, places: Mapping[str, str]) -> InputError:
        """The same faults, with each option's name replaced by the place where it was set."""
        return InputError(
            *(Problem(places[p.place], p.cause) if p.is_option and p.place in places else p for p in self.problems)
        )


class NotSettledError(RuntimeError):
    """A cascade or a fit was still moving at its iteration limit, so there is no result."""


class DataWarning(UserWarning):
    """The input is usable, but something about it, or something done to it, is worth knowing."""


def warn(notes: Iterable[str]) -> None:
    """Issue notes to whoever called the public function that calls this."""
    for note in unheard(dict.fromkeys(notes)):
        warnings.warn(note, DataWarning, stacklevel=3)


def option_error(option: str, cause: str) -> InputError:
    """An error about the value of one option."""
    return InputError(Problem(option, cause, is_option=True))


def quoted(text: object) -> str:
    """A user's text in quotes, cut short and with control characters made visible."""
    shown = str(text)
    shown = shown if len(shown) <= 60 else shown[:57] + "..."
    return '"' + "".join(c if c.isprintable() else repr(c)[1:-1] for c in shown) + '"'


def listed(names: Sequence[object] | Iterable[object], most: int = 5) -> str:
    """A few names in quotes, and how many were left out."""
    names = list(names)
    shown = ", ".join(quoted(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(number: int, noun: str) -> str:
    """``counted(2, "bank")`` is "2 banks"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def suggestion(word: str, candidates: Iterable[str]) -> str:
    """' Did you mean ...?' for the nearest candidate, or nothing."""
    folded = {candidate.casefold(): candidate for candidate in islice(candidates, 20_000)}
    wanted = word.strip().casefold()[:100]
    near = [name for name in folded if len(wanted) > 2 and name.startswith(wanted)]
    near = [wanted] if wanted in folded else near or difflib.get_close_matches(wanted, folded, n=1, cutoff=0.7)
    return f" Did you mean {quoted(folded[near[0]])}?" if near else ""
