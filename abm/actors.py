"""How the banks behave: a user's classes and their parameters, and so which engine runs them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from abm.errors import listed, option_error, quoted, suggestion, warn
from abm.options.needs import OfOneCase
from abm.scenario import Engine, Scenario

if TYPE_CHECKING:
    import mesa

    from abm.agents.bank import Bank
    from abm.agents.market import Market
    from abm.behaviours.behaviour import Behaviour

BankClasses: TypeAlias = "type[Bank] | Mapping[str, type[Bank]]"
AgentClasses: TypeAlias = "type[mesa.Agent] | Iterable[type[mesa.Agent]]"
_Given: TypeAlias = "type[Behaviour] | Scoped | str | Mapping[str, Any]"
BehaviourClasses: TypeAlias = "_Given | Iterable[_Given]"

KEYWORDS = ("engine", "bank_class", "market_class", "agents", "params", "behaviours")
"""The arguments of a public function that say who acts, in the order that ``Actors.of`` takes them."""

_BASES = {
    "bank_class": ("abm.agents.bank.Bank", "abm.Bank"),
    "market_class": ("abm.agents.market.Market", "abm.Market"),
    "agents": ("mesa.agent.Agent", "mesa.Agent"),
    "behaviours": ("abm.behaviours.behaviour.Behaviour", "abm.Behaviour"),
}
_STANDARD_MODULES = ("abm.agents.", "abm.behaviours.behaviour", "mesa.", "typing")


class Scoped(NamedTuple):
    """A behaviour, and the banks that it is confined to: names, and groups as ``group:NAME``. None is all banks."""

    behaviour: type[Behaviour]
    banks: tuple[str, ...] | None = None

    def __str__(self) -> str:
        return self.behaviour.__name__ + (f" for {', '.join(self.banks)}" if self.banks else "")


def _scoped(given: Any, scope: str | None = None) -> list[Scoped]:
    if isinstance(given, Scoped):
        return [given]
    if isinstance(given, Mapping):
        return [each for banks, value in given.items() for each in _scoped(value, str(banks))]
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [each for value in given for each in _scoped(value, scope)]
    return [] if given is None else [Scoped(given, None if scope is None else (scope,))]


def _each_once(given: list[Scoped]) -> tuple[Scoped, ...]:
    """In an order that does not depend on the one that they were given in."""
    scopes: dict[Any, set[str] | None] = {}
    for behaviour, banks in given:
        earlier = scopes.get(behaviour, set())
        scopes[behaviour] = None if banks is None or earlier is None else earlier.union(banks)
    ordered = sorted(scopes, key=lambda cls: (cls.__name__, cls.__qualname__, cls.__module__, str(parameters(cls))))
    return tuple(Scoped(cls, None if (names := scopes[cls]) is None else tuple(sorted(names))) for cls in ordered)


def own_bases(cls: type) -> list[type]:
    """The class and those of its bases that a user wrote."""
    return [base for base in cls.__mro__[:-1] if not base.__module__.startswith(_STANDARD_MODULES)]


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
    behaviours: tuple[Scoped, ...] = ()

    @classmethod
    def of(
        cls,
        engine: str | None = None,
        bank_class: BankClasses | None = None,
        market_class: type[Market] | None = None,
        agents: AgentClasses | None = None,
        params: Mapping[str, float] | None = None,
        behaviours: BehaviourClasses | None = None,
    ) -> Actors:
        """Check a public function's arguments."""
        further = () if agents is None else tuple(agents) if isinstance(agents, Iterable) else (agents,)
        asked, scoped = engine and Engine.pick({"engine": engine}).engine, tuple(_scoped(behaviours))
        classes = cls(asked, bank_class, market_class, further, {}, scoped)
        if classes.classes:
            classes._check_classes()
        checked = {name: classes._checked(name, value) for name, value in (params or {}).items()}
        return cls(asked, bank_class, market_class, further, checked, _each_once(list(scoped)))

    @cached_property
    def bank_classes(self) -> list[type[Bank]]:
        """Those that were given, each once."""
        given = self.bank_class
        return [] if given is None else list(dict.fromkeys(given.values())) if isinstance(given, Mapping) else [given]

    @cached_property
    def classes(self) -> list[type]:
        """Every class that was given."""
        market = [self.market_class] if self.market_class else []
        return [*self.bank_classes, *market, *self.agents, *(scoped.behaviour for scoped in self.behaviours)]

    @cached_property
    def own(self) -> list[type]:
        """The classes that are not the standard ones. Without any, the standard rules hold."""
        return [cls for cls in self.classes if own_bases(cls)]

    @cached_property
    def own_agents(self) -> list[type]:
        """Those of them that are Mesa agents."""
        return [cls for cls in self.own if cls not in (scoped.behaviour for scoped in self.behaviours)]

    @cached_property
    def agents_act(self) -> bool:
        """Whether any Mesa agent has a ``step`` of its own."""
        return any("step" in vars(base) for cls in self.own_agents for base in own_bases(cls)) or bool(self.agents)

    @property
    def acts(self) -> bool:
        """Whether any agent or behaviour may take actions."""
        return self.agents_act or bool(self.behaviours)

    def under(self, scenario: Scenario) -> Scenario:
        """The scenario as these actors play it: a behaviour selects the ledger."""
        if not self.behaviours or scenario._ledger:
            return scenario
        if scenario.dynamics == "equilibrium":
            raise option_error("dynamics", "a behaviour needs the ledger. Leave one of them out.")
        return scenario.replace(dynamics="ledger")

    def overrides(self, method: str) -> list[type]:
        """The bank classes that have their own version of a method."""
        return [cls for cls in self.bank_classes if any(method in vars(base) for base in own_bases(cls))]

    def settings(self, cls: type) -> dict[str, Any]:
        """Those of ``params`` that are this class's."""
        keys = {name: (f"{cls.__name__}.{name}", name) for name in parameters(cls)} if self.params else {}
        return {name: self.params[key] for name, both in keys.items() for key in both[::-1] if key in self.params}

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """Every name that ``params`` can have: bare, for all classes that have it, or after one class's name."""
        bare = {name: default for cls in self.classes for name, default in parameters(cls).items()}
        return bare | {f"{cls.__name__}.{name}": v for cls in self.classes for name, v in parameters(cls).items()}

    @property
    def engine(self) -> str:
        """The engine of a single run: the agents, if a user wrote any, unless another is asked for."""
        return self.asked or ("agents" if self.own_agents else "kernel")

    def say_once(self, note: str) -> None:
        """Warn, however many cascades an analysis sets up with these actors."""
        if note not in (said := self.__dict__.setdefault("_said", set())):
            said.add(note)
            warn([note])

    def _check_classes(self) -> None:
        given = self.bank_class.values() if isinstance(self.bank_class, Mapping) else self.bank_classes
        markets = [] if self.market_class is None else [self.market_class]
        behaviours = [scoped.behaviour for scoped in self.behaviours]
        for option, classes in zip(_BASES, (given, markets, self.agents, behaviours), strict=True):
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
        defaults = self.defaults
        if name not in defaults:
            kind = "behaviour or agent class" if self.behaviours else "agent class"
            known = (
                f"Their parameters are {listed((key for key in defaults if '.' not in key), 12)}."
                if defaults
                else "That is a class attribute that is a number."
            )
            raise option_error(
                "params", f"no {kind} has a parameter {quoted(name)}.{suggestion(str(name), defaults)} {known}"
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
    """The actors that a public function's keywords describe, and its other keywords."""
    others = dict(options)
    given = {name: others.pop(name, None) for name in KEYWORDS}
    return others.pop(_HANDED_ON, None) or Actors.of(**given), others


def handed_on(actors: Actors) -> dict[str, Any]:
    """Keywords with which one analysis calls another, so that nothing is said twice."""
    return {_HANDED_ON: actors}


def varied(actors: Actors, **changes: Any) -> Actors:
    """The actors with other classes. What has been said of either is not said again."""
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
    """The actors for a part of an analysis whose options have been judged as a whole: they name none as idle."""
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
