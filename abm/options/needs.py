"""How an option says when it can matter, and the words for one that cannot.

Each group of options has a table that gives every option its needs: ``abm.diagnostics.relevance`` for a scenario, and
``abm.options.networks`` for generation and estimation. An option is idle wherever one of its needs is not met.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from abm.errors import listed


class Need(NamedTuple):
    """``met`` gives one answer, or one for each bank or asset. ``otherwise`` completes "has no effect, because"."""

    met: Callable[[Any], Any]
    otherwise: str


ALWAYS: tuple[Need, ...] = ()
"""The needs of an option that can matter in any case."""

NO_CHANNEL = "No channel can carry a loss from one bank to another"
"""How the note on such a cascade begins."""


class OfOneCase(str):
    """A note that holds for one system and scenario. Whoever runs many gives it only if it holds for them all."""


def no_effect(subject: str, reason: str) -> OfOneCase:
    """The note on an idle option."""
    return OfOneCase(f"{subject} has no effect, because {reason}.")


def not_taken(who: str, names: Iterable[str]) -> list[str]:
    """The note, if one is due, on options that were given to a command or an analysis that does not take them."""
    names = list(names)
    return [f"{who} makes no use of {listed(names, 12)}. Only other commands do."] if names else []


def shocks_aside(who: str, names: Iterable[str]) -> list[str]:
    """Likewise for shocks."""
    names = list(names)
    return [f"{who} leaves the scenario's shocks aside: {', '.join(names)}."] if names else []
