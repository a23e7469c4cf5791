"""When an option can matter, and the words for one that cannot.

An option is declared with its needs, and is idle wherever one of them is not met. Those of a scenario's options are
judged on a ``Possibilities``, by ``abm.diagnostics.relevance``; those of a network's on the options that were given.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from abm.errors import listed
from abm.messages import Message, joined, named


class Need(NamedTuple):
    """``met`` gives one answer, or one for each bank or asset.

    ``otherwise`` completes "has no effect, because". It is a template for ``message``, where {rule} is the rule in use.
    """

    met: Callable[[Any], Any]
    otherwise: str


ALWAYS: tuple[Need, ...] = ()
"""The needs of an option that can matter in any case."""

ASSETS = Need(lambda f: f.held.any(), "no bank holds a marketable asset")
HELD = Need(lambda f: f.held, "no bank holds any")
IMPACT = Need(lambda f: f.impact.any(), "no {price_floor} is below 1")
LOANS = Need(lambda f: f.loans, "there are no loans between banks")
CREDITORS = Need(lambda f: f.loans, "there are no loans between banks; it sets only the recovery that is shown")
OWES = Need(lambda f: f.system.debts > 0, "it applies only to banks that owe other banks")
CAN_FAIL = Need(lambda f: f.system.can_fail, "can_fail is false")
CLEARING = Need(lambda f: f.scenario.rule == "clearing", "it needs the clearing rule")
VOLATILITY = Need(lambda f: f.scenario._by_volatility, "it needs the merton, merton-clearing or black-cox rule")
RATIOS = Need(lambda f: f.ratios, "no {min_ratio} or {fail_ratio} is set")
DUE = Need(lambda f: f.due, "nothing makes a payment fall due: give {withdrawal} or {run_off}")
STANDS = Need(lambda f: ~f.shocked, "a bank that the shock names fails at once")

NO_CHANNEL = "No channel can carry a loss from one bank to another"
"""How the note on such a cascade begins."""

WITHOUT_SHOCK = "With no shock at all"
"""How the note on banks that fail or sell by themselves begins."""


KEPT_OWN = "Banks with their own {name} in {source} keep it; a general {name} applies to the others only."


class OfOneCase(Message):
    """A note that holds for one system and scenario. Whoever runs many gives it only if it holds for them all."""


def no_effect(subject: str, reason: str) -> OfOneCase:
    """The note on an idle option. ``subject`` is its name, or a phrase."""
    return OfOneCase(named(subject) if subject.isidentifier() else subject, " has no effect, because ", reason, ".")


def not_taken(who: str, names: Iterable[str]) -> list[str]:
    """The note, if one is due, on options that were given to a command or an analysis that does not take them."""
    names = list(names)
    return [f"{who} makes no use of {listed(names, 12)}. Only other commands do."] if names else []


def shocks_aside(who: str, names: Iterable[str]) -> list[str]:
    """Likewise for shocks."""
    names = list(names)
    return [f"{who} leaves the scenario's shocks aside: " + joined(", ", map(named, names)) + "."] if names else []
