"""How the banks behave: a user's classes and their parameters, and so which engine runs them."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from numbers import Real
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeAlias

import numpy as np

from abm.errors import listed, option_error, quoted, suggestion, warn
from abm.options.needs import OfOneCase
from abm.scenario import Engine, Scenario, WithBehaviours
from abm.system import BankingSystem, Flags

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
    "bank_class": ("abm.agents.bank", "abm.Bank"),
    "market_class": ("abm.agents.market", "abm.Market"),
    "agents": ("mesa.agent", "mesa.Agent"),
    "behaviours": ("abm.behaviours.behaviour", "abm.Behaviour"),
}
"""Where each standard class is defined, and what a user calls it."""

BUNDLED = (
    *("depositor-run", "lender-run", "held-to-maturity", "margin-spiral"),
    *("deleverage", "bail-in", "bail-out", "last-resort"),
)
_BUNDLED_IN = "abm.behaviours.bundled."
_NO_SHARES = ("budget", "margin_rise", "worry")
"""The bundled behaviours' parameters that may be above 1."""


def bundled(name: str) -> type[Behaviour]:
    """The bundled behaviour of this name."""
    if name not in BUNDLED:
        hint = suggestion(name, BUNDLED) or f" They are {', '.join(BUNDLED)}."
        raise option_error("behaviours", f"there is no bundled behaviour {quoted(name)}.{hint}")
    module = import_module(_BUNDLED_IN + name.replace("-", "_"))
    found: type[Behaviour] = getattr(module, name.title().replace("-", ""))
    return found


def is_bundled(cls: type) -> bool:
    """Whether a class is one of the bundled behaviours itself, and no copy or subclass."""
    name = str(cls.__module__).removeprefix(_BUNDLED_IN).replace("_", "-")
    return name in BUNDLED and cls is bundled(name)


def columns_read(given: Any) -> set[str]:
    """The columns of the banks table that are read by any bundled behaviours among these words."""
    words = re.findall(r"[\w-]+", str(given))
    return {column for name in BUNDLED if name in words for column, _ in bundled(name).stand_ins}


def name_of(cls: type) -> str:
    """What a user calls a class."""
    return cls.__module__.removeprefix(_BUNDLED_IN).replace("_", "-") if is_bundled(cls) else cls.__name__


class Scoped(NamedTuple):
    """A behaviour, and the banks that it is confined to: names, and groups as ``group:NAME``. None is all banks."""

    behaviour: type[Behaviour]
    banks: tuple[str, ...] | None = None

    def __str__(self) -> str:
        return name_of(self.behaviour) + (f" for {', '.join(self.banks)}" if self.banks else "")

    def within(self, system: BankingSystem) -> Flags | None:
        """Whether it applies to each bank, or None if it is not confined."""
        if self.banks is None:
            return None
        scope = np.zeros(len(system), dtype=bool)
        groups = np.asarray(system.details.get("group", np.full(len(system), "")), dtype=str)
        for name in self.banks:
            if name in system.names or not name.startswith("group:"):
                scope[system._positions([name], "behaviours")] = True
                continue
            group, known = name.removeprefix("group:"), [each for each in dict.fromkeys(groups.tolist()) if each]
            if group not in known:
                hint = suggestion(group, known) or (
                    f" The groups are {listed(known)}." if known else " Add a group column."
                )
                raise option_error("behaviours", f"no bank in {system.source} is of the group {quoted(group)}.{hint}")
            scope |= groups == group
        return scope


def _scoped(given: Any, scope: str | None = None) -> list[Scoped]:
    if isinstance(given, Scoped):
        return [given]
    if isinstance(given, Mapping):
        return [each for banks, value in given.items() for each in _scoped(value, str(banks))]
    if isinstance(given, str):
        banks, _, name = (part.strip() for part in given.rpartition("="))
        return [] if name == "none" else _scoped(bundled(name), banks or scope)
    if isinstance(given, Iterable):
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


def role_of(cls: Any) -> tuple[str | None, type]:
    """The option that takes this class, if any does, and the standard class that it derives from."""
    for role, (module, name) in _BASES.items():
        # A class cannot derive from one that has not been imported, and Mesa takes a second to import.
        if (base := getattr(sys.modules.get(module), name.partition(".")[2], None)) in getattr(cls, "__mro__", ()):
            return role, base  # type: ignore[return-value]
    return None, object


def own_bases(cls: type) -> list[type]:
    """The class and those of its bases that the standard class does not bring with it."""
    model = getattr(sys.modules.get("abm.model"), "ContagionModel", object)
    standard = (*role_of(cls)[1].__mro__, *(model.__mro__ if model in cls.__mro__ else ()), Generic)
    return [base for base in cls.__mro__ if base not in standard]


def parameters(cls: type) -> dict[str, Any]:
    """A class's parameters, which are its public attributes that are numbers, and their defaults."""
    names = [name for base in reversed(own_bases(cls)) for name in vars(base) if not name.startswith("_")]
    return {name: getattr(cls, name) for name in names if isinstance(getattr(cls, name), Real)}


def _keys(cls: type, name: str) -> tuple[str, ...]:
    """The names that set a class's parameter. A later one wins."""
    return name, f"{cls.__name__}.{name}", f"{name_of(cls)}.{name}"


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
        checked = {name: classes._checked(name, value) for name, value in dotted(params or {}).items()}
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
    def code(self) -> list[type]:
        """Those of them that a user wrote, and that no file or link can name."""
        return [cls for cls in self.own if not is_bundled(cls)]

    @property
    def named(self) -> dict[str, Any]:
        """The bundled ``behaviours`` and their ``params``, as a scenario file has them."""
        kept = Actors(behaviours=tuple(scoped for scoped in self.behaviours if is_bundled(scoped.behaviour)))
        names = [
            f"{bank}=" * bool(bank) + name_of(behaviour)
            for behaviour, banks in kept.behaviours
            for bank in banks or [""]
        ]
        params = {name: value for name, value in self.params.items() if name in kept.defaults}
        return {key: value for key, value in (("behaviours", names), ("params", params)) if value}

    def needing(self, asset: str, system: BankingSystem) -> Flags | bool:
        """The banks under a behaviour that is about this asset."""
        scopes = [scoped.within(system) for scoped in self.behaviours if scoped.behaviour.asset_needed == asset]
        return any(scope is None for scope in scopes) or np.any(np.array(scopes), axis=0)

    def stand_ins(self, system: BankingSystem) -> list[str]:
        """What the behaviours would read and the tables lack, and what stands in for it."""
        notes = []
        for scoped in self.behaviours:
            cls, name, scope = scoped.behaviour, name_of(scoped.behaviour), scoped.within(system)
            if cls.asset_needed and cls.asset_needed not in system.assets:
                notes.append(f"{name} has no effect, because no bank holds an asset {quoted(cls.asset_needed)}.")
                continue
            for column, stand_in in cls.stand_ins:
                if (values := system._column(column)) is None:
                    notes.append(f"The banks table has no column {quoted(column)}, so {name} uses {stand_in}.")
                elif (empty := np.isnan(values) & (True if scope is None else scope)).any():
                    where = f"{quoted(column)} is empty for {listed(system.names[empty])}"
                    notes.append(f"The column {where}, so there {name} uses {stand_in}.")
        return notes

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
        keys = {name: _keys(cls, name) for name in parameters(cls)} if self.params else {}
        return {name: self.params[key] for name, each in keys.items() for key in each if key in self.params}

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """Every name that ``params`` can have: bare, for all classes that have it, or after one class's name."""
        return {key: v for cls in self.classes for name, v in parameters(cls).items() for key in _keys(cls, name)}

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
                if (role := role_of(cls)[0]) != option:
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
        words = {"true": 1, "false": 0} | ({"none": math.inf} if defaults[name] == math.inf else {})
        try:
            number = float(words.get(str(value).lower(), value))
        except (TypeError, ValueError):
            number = math.nan
        if math.isnan(number):
            raise option_error("params", f"{name} must be a number, and {quoted(value)} is not.")
        most = math.inf if name.rpartition(".")[2] in _NO_SHARES else 1
        if not (0 <= number <= most and (number < math.inf or defaults[name] == math.inf)) and any(
            is_bundled(cls) and name in _keys(cls, each) for cls in self.classes for each in parameters(cls)
        ):
            wanted = "a share from 0 to 1" if most == 1 else "a number, zero or more"
            raise option_error("params", f"{name} must be {wanted}, and {quoted(value)} is not.")
        if isinstance(defaults[name], bool) and number in (0, 1):
            return bool(number)
        return int(number) if isinstance(defaults[name], int) and number.is_integer() else number


STANDARD = Actors()


_HANDED_ON = "_actors"


def dotted(params: Mapping[str, Any]) -> dict[str, Any]:
    """With ``bail-in.interbank`` as one name, which TOML reads as a table within a table."""
    flat: dict[str, Any] = {}
    for name, value in params.items():
        flat |= {f"{name}.{key}": each for key, each in value.items()} if isinstance(value, Mapping) else {name: value}
    return flat


def over_named(named: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments of ``Actors.of``, on top of the ``behaviours`` and ``params`` that a scenario names.

    Behaviours that are given replace the scenario's, whose parameters go with them. A parameter replaces its namesake.
    """
    merged, own = dict(given), dotted(given.get("params") or {})
    params = {k: v for k, v in named.get("params", {}).items() if k.rpartition(".")[2] not in own}
    if given.get("behaviours") is None:
        merged |= {"behaviours": named["behaviours"]} if named.get("behaviours") else {}
    elif params:
        known = Actors.of(**merged | {"params": None}).defaults
        gone = Actors.of(behaviours=BUNDLED).defaults.keys() - known.keys()
        params = {name: value for name, value in params.items() if name not in gone}
    return merged | ({"params": params | own} if params else {})


def named_by(scenario: Scenario | None) -> dict[str, Any]:
    """The ``behaviours`` and ``params`` of the file that a scenario was read from."""
    if not isinstance(scenario, WithBehaviours):
        return {}
    return {"behaviours": scenario.behaviours, "params": dotted(scenario.params)}


def actors_from(options: Mapping[str, Any], scenario: Scenario | None) -> tuple[Actors, dict[str, Any]]:
    """The actors that a public function's keywords and its scenario describe, and its other keywords."""
    others = dict(options)
    given = {name: others.pop(name, None) for name in KEYWORDS}
    return others.pop(_HANDED_ON, None) or Actors.of(**over_named(named_by(scenario), given)), others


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
