"""One behaviour for the whole of an analysis, and what its user should hear about it."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from abm.engines.behaviour import KEYWORDS, Behaviour
from abm.engines.door import Cascades
from abm.errors import counted
from abm.options.needs import OfOneCase

_HANDED_ON = "_behaviour"
_WORTH_TIMING = 2e5  # banks times cascades


def behaviour_from(options: Mapping[str, Any]) -> tuple[Behaviour, dict[str, Any]]:
    """The behaviour that a public function's keywords describe, and its other keywords."""
    others = dict(options)
    given = {name: others.pop(name, None) for name in KEYWORDS}
    return others.pop(_HANDED_ON, None) or Behaviour.of(**given), others


def handed_on(behaviour: Behaviour) -> dict[str, Any]:
    """Keywords with which one analysis calls another, so that nothing is said twice."""
    return {_HANDED_ON: behaviour}


def varied(behaviour: Behaviour, **changes: Any) -> Behaviour:
    """The behaviour with other classes. What has been said of either is not said again."""
    changed = replace(behaviour, **changes)
    vars(changed).update({"_said": _said(behaviour)}, **({"_part": True} if "_part" in vars(behaviour) else {}))
    return changed


def unsaid(behaviour: Behaviour, notes: Iterable[str]) -> list[str]:
    """Those of the notes that are new in this analysis."""
    said = _said(behaviour)
    new = [
        note for note in notes if note not in said and not ("_part" in vars(behaviour) and isinstance(note, OfOneCase))
    ]
    said.update(new)
    return new


def part_of(behaviour: Behaviour) -> Behaviour:
    """The behaviour for a part of an analysis whose options have been judged as a whole: it names none as idle."""
    part = varied(behaviour)
    vars(part)["_part"] = True
    return part


def _said(behaviour: Behaviour) -> set[str]:
    said: set[str] = vars(behaviour).setdefault("_said", set())
    return said


def own_term_note(behaviour: Behaviour, term: str) -> list[str]:
    """What to tell someone who varies an option that a bank class sets for itself."""
    return [
        f"{cls.__name__} sets its own {term}, so varying {term} changes nothing for its banks."
        for cls in behaviour.bank_classes
        if term in ("lgd", "min_ratio", "fail_ratio") and isinstance(getattr(cls, term, None), Real | property)
    ]


def warn_if_slow(cascades: Cascades, count: int, remedy: str = "") -> None:
    """Before ``count`` cascades of agents, time one, and say so if they will take more than a minute."""
    if cascades.engine != "agents" or count * len(cascades.system) < _WORTH_TIMING:
        return
    import mesa  # noqa: F401 (its import is no part of a cascade's time)

    start = time.perf_counter()
    cascades.settled()
    if (seconds := (time.perf_counter() - start) * count) > 60:
        unit, length = next(each for each in (("day", 86400), ("hour", 3600), ("minute", 60)) if seconds >= each[1])
        quicker = (
            "leave engine out, so that the kernel runs what it can"
            if cascades.behaviour.asked
            else "use a class that overrides only decisions, which is compiled"
        )
        cascades.behaviour.say_once(
            f"This is some {count:,} cascades of agents: roughly {counted(round(seconds / length), unit)}, and longer "
            f"if they spread far. To be quicker, {f'{remedy}, or ' if remedy else ''}{quicker}."
        )
