"""How the banks behave: a user's classes and their parameters, and so which engine runs them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

from abm.errors import listed, option_error, quoted, suggestion, warn
from abm.options.needs import OfOneCase
from abm.scenario import Engine

if TYPE_CHECKING:
    import mesa

    from abm.agents.bank import Bank
    from abm.agents.market import Market

BankClasses: TypeAlias = "type[Bank] | Mapping[str, type[Bank]]"
AgentClasses: TypeAlias = "type[mesa.Agent] | Iterable[type[mesa.Agent]]"

KEYWORDS = ("engine", "bank_class", "market_class", "agents", "params")
"""The arguments of a public function that make up a behaviour, in the order that ``Actors.of`` takes them."""

_BASES = {
    "bank_class": ("abm.agents.bank.Bank", "abm.Bank"),
    "market_class": ("abm.agents.market.Market", "abm.Market"),
    "agents": ("mesa.agent.Agent", "mesa.Agent"),
}


def own_bases(cls: type) -> list[type]:
    """The class and those of its bases that a user wrote."""
    return [base for base in cls.__mro__[:-1] if not base.__module__.startswith(("abm.agents.", "mesa.", "typing"))]


def parameters(cls: type) -> dict[str, Any]:
    """A class's parameters, which are its public attributes that are numbers, and their defaults."""
    names = [name for base in reversed(own_bases(cls)) for name in vars(base) if not name.startswith("_")]
    return {name: getattr(cls, name) for name in names if isinstance(getattr(cls, name), Real)}


@dataclass(frozen=True)
class Actors:
    """Checked classes and parameters, and the engine that was ``asked`` for, if any."""

    asked: str | None = None
    bank_class: BankClasses | None = None
    market_class: type[Market] | None = None
    agents: tuple[type[mesa.Agent], ...] = ()
    params: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        engine: str | None = None,
        bank_class: BankClasses | None = None,
        market_class: type[Market] | None = None,
        agents: AgentClasses | None = None,
        params: Mapping[str, float] | None = None,
    ) -> Actors:
        """Check a public function's arguments."""
        further = () if agents is None else tuple(agents) if isinstance(agents, Iterable) else (agents,)
        classes = cls(engine and Engine.pick({"engine": engine}).engine, bank_class, market_class, further)
        if classes.classes:
            classes._check_classes()
        checked = {name: classes._checked(name, value) for name, value in (params or {}).items()}
        return cls(classes.asked, bank_class, market_class, further, checked)

    @cached_property
    def bank_classes(self) -> list[type[Bank]]:
        """Those that were given, each once."""
        given = self.bank_class
        return [] if given is None else list(dict.fromkeys(given.values())) if isinstance(given, Mapping) else [given]

    @cached_property
    def classes(self) -> list[type]:
        """Every class that was given."""
        return [*self.bank_classes, *([self.market_class] if self.market_class else []), *self.agents]

    @cached_property
    def own(self) -> list[type]:
        """The classes that a user wrote. Without any, the standard rules hold."""
        return [cls for cls in self.classes if own_bases(cls)]

    @cached_property
    def acts(self) -> bool:
        """Whether any agent has a ``step`` of its own."""
        return any("step" in vars(base) for cls in self.classes for base in own_bases(cls)) or bool(self.agents)

    def overrides(self, method: str) -> list[type]:
        """The bank classes that have their own version of a method."""
        return [cls for cls in self.bank_classes if any(method in vars(base) for base in own_bases(cls))]

    def settings(self, cls: type) -> dict[str, Any]:
        """Those of ``params`` that are this class's."""
        return {name: value for name, value in self.params.items() if name in parameters(cls)}

    @property
    def engine(self) -> str:
        """The engine of a single run: the agents, if there are classes of a user's own, unless another is asked for."""
        return self.asked or ("agents" if self.own else "kernel")

    def say_once(self, note: str) -> None:
        """Warn, however many cascades an analysis sets up with this behaviour."""
        if note not in (said := self.__dict__.setdefault("_said", set())):
            said.add(note)
            warn([note])

    def _check_classes(self) -> None:
        given = self.bank_class.values() if isinstance(self.bank_class, Mapping) else self.bank_classes
        markets = [] if self.market_class is None else [self.market_class]
        for option, classes in (("bank_class", given), ("market_class", markets), ("agents", self.agents)):
            for cls in classes:
                # Going by name keeps Mesa, and the agents, out of this module's imports.
                bases = {f"{base.__module__}.{base.__name__}" for base in getattr(cls, "__mro__", ())}
                role = next((role for role, (base, _) in _BASES.items() if base in bases), None)
                if role != option:
                    advice = f" Give it as {role}." if role else ""
                    wanted = (
                        "a further Mesa agent" if role and option == "agents" else f"a subclass of {_BASES[option][1]}"
                    )
                    raise option_error(option, f"{getattr(cls, '__name__', repr(cls))} is not {wanted}.{advice}")

    def _checked(self, name: str, value: Any) -> Any:
        """A parameter's value, of the same kind as its default where it can be."""
        defaults = {key: default for cls in self.classes for key, default in parameters(cls).items()}
        if name not in defaults:
            known = (
                f"Their parameters are {listed(defaults, 12)}."
                if defaults
                else "That is a class attribute that is a number."
            )
            raise option_error(
                "params", f"no agent class has a parameter {quoted(name)}.{suggestion(str(name), defaults)} {known}"
            )
        try:
            number = float({"true": 1, "false": 0}.get(str(value).lower(), value))
        except (TypeError, ValueError):
            number = math.nan
        if math.isnan(number):
            raise option_error("params", f"{name} must be a number, and {quoted(value)} is not.")
        if isinstance(defaults[name], bool) and number in (0, 1):
            return bool(number)
        return int(number) if isinstance(defaults[name], int) and number.is_integer() else number


STANDARD = Actors()


_HANDED_ON = "_actors"


def actors_from(options: Mapping[str, Any]) -> tuple[Actors, dict[str, Any]]:
    """The behaviour that a public function's keywords describe, and its other keywords."""
    others = dict(options)
    given = {name: others.pop(name, None) for name in KEYWORDS}
    return others.pop(_HANDED_ON, None) or Actors.of(**given), others


def handed_on(actors: Actors) -> dict[str, Any]:
    """Keywords with which one analysis calls another, so that nothing is said twice."""
    return {_HANDED_ON: actors}


def varied(actors: Actors, **changes: Any) -> Actors:
    """The behaviour with other classes. What has been said of either is not said again."""
    changed = replace(actors, **changes)
    vars(changed).update({"_said": _said(actors)}, **({"_part": True} if "_part" in vars(actors) else {}))
    return changed


def unsaid(actors: Actors, notes: Iterable[str]) -> list[str]:
    """Those of the notes that are new in this analysis."""
    said = _said(actors)
    new = [note for note in notes if note not in said and not ("_part" in vars(actors) and isinstance(note, OfOneCase))]
    said.update(new)
    return new


def part_of(actors: Actors) -> Actors:
    """The behaviour for a part of an analysis whose options have been judged as a whole: it names none as idle."""
    part = varied(actors)
    vars(part)["_part"] = True
    return part


def _said(actors: Actors) -> set[str]:
    said: set[str] = vars(actors).setdefault("_said", set())
    return said


def own_term_note(actors: Actors, term: str) -> list[str]:
    """What to tell someone who varies an option that a bank class sets for itself."""
    return [
        f"{cls.__name__} sets its own {term}, so varying {term} changes nothing for its banks."
        for cls in actors.bank_classes
        if term in ("lgd", "min_ratio", "fail_ratio") and isinstance(getattr(cls, term, None), Real | property)
    ]
