"""A user's classes as one program. A decision is traced on a stand-in for its agent."""

from __future__ import annotations

import dis
import inspect
import sys
from abc import ABCMeta
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from numbers import Real
from types import FunctionType
from typing import Any, NamedTuple

import mesa
import numpy as np
from numpy.typing import NDArray

from abm import rules
from abm.actors import Actors, own_bases
from abm.agents.bank import Bank
from abm.agents.checks import check_classes
from abm.agents.market import Market
from abm.kernels.decisions import BANK_INPUTS, DECISIONS, MARKET_INPUTS, OPERATIONS, OWN_DOING
from abm.kernels.state import STEP
from abm.shocks import Opening
from abm.tracing.sandbox import Sandbox
from abm.tracing.tracer import Exempt, Line, NotCompilable, Number, Tracer, place

_TERMS = ("min_ratio", "target_ratio", "fail_ratio", "lgd", "can_fail")
_BY_ASSET = ("start", "price_floor", "depth", "supply")
_SET_BY_INIT = {
    base: {
        step.argval
        for maker in (base, mesa.Agent)
        for step in dis.get_instructions(vars(maker)["__init__"])
        if step.opname == "STORE_ATTR"
    }
    for base in (Bank, Market)
}
"""An agent's own attributes, which hide a class's by the same name."""
_HARMLESS = {
    "__module__",
    "__abstractmethods__",
    "__parameters__",
    "__orig_bases__",
    "__slots__",
    "__doc__",
    "__dict__",
    "__weakref__",
    "__annotations__",
    "__repr__",
    "__str__",
    "__firstlineno__",
    "__static_attributes__",
    "__annotate_func__",
    "__annotations_cache__",
    "__slotnames__",
    "_datasets",  # Mesa 3.5 gives every subclass its own
}


class Program(NamedTuple):
    """A user's decisions, compiled: the steps, where each bank's decisions and each asset's price start among them, and
    the terms that classes set for their banks. ``origin`` gives a step's decision, line and error.
    """

    steps: NDArray[Any]
    entries: NDArray[np.int32]
    prices: list[int]
    terms: list[tuple[str, Any, Any]]
    looks_back: bool
    """Whether a decision reads anything that the bank's own decisions change."""
    origin: Callable[[int], tuple[str, str, str]]


def compile_classes(actors: Actors, opening: Opening) -> Program:
    """The program for this system's banks and assets, or ``NotCompilable``, naming the class."""
    system, tracer, given = opening.system, Tracer(), actors.bank_class
    entries, prices, terms = np.zeros((len(system), len(DECISIONS)), np.int32), [0] * len(system.assets), []
    check_classes(actors, opening.funding is not None)
    if actors.behaviours and actors.own_agents:
        raise NotCompilable(f"{actors.own_agents[0].__name__} cannot be compiled. It runs beside a behaviour.", ("", 0))
    if opening.periods and (market := actors.market_class) in actors.own_agents:
        raise NotCompilable(f"{market.__name__} cannot be compiled. Its prices start anew in each period.", ("", 0))
    for cls in actors.own_agents:
        try:
            _check_members(cls)
            trace = partial(_trace, tracer, cls, actors.settings(cls), opening)
            if issubclass(cls, Market):
                prices = [trace("price", asset) for asset in system.assets]
                continue
            banks: Any = slice(None)
            if isinstance(given, Mapping):
                banks = system._positions(given, "bank_class")[[each is cls for each in given.values()]]
            entries[banks] = [trace(decision) for decision in DECISIONS]
            own = {name: actors.settings(cls).get(name, getattr(cls, name, None)) for name in _TERMS}
            terms += [(name, banks, value) for name, value in own.items() if isinstance(value, Real)]
        except NotCompilable as refusal:
            raise NotCompilable(f"{cls.__name__} cannot be compiled. {refusal}", ("", 0)) from None
    steps = np.array(
        [
            (OPERATIONS.index(s.operation), s.first, s.second, s.otherwise, s.value, s.least, s.most, s.as_numpy)
            for s in tracer.steps
        ],
        STEP,
    )
    read = {BANK_INPUTS[step.otherwise] for step in tracer.steps if step.operation == "input"}
    return Program(
        steps,
        entries,
        prices,
        terms,
        bool(read & set(OWN_DOING)),
        lambda at: (tracer.steps[at].decision, place(tracer.steps[at].line), tracer.steps[at].error),
    )


def _check_members(cls: type) -> None:
    """A class may add what it likes, but may replace nothing of the standard agent's but decisions and terms."""
    base = Bank if issubclass(cls, Bank) else Market if issubclass(cls, Market) else None
    if base is None:
        raise NotCompilable("it is a further agent, which acts.", _line_of(getattr(cls, "step", cls), cls))
    decisions = DECISIONS if base is Bank else ("price",)
    state = (*BANK_INPUTS, "name", "default_round") if base is Bank else (*_BY_ASSET, "prices", "sold")
    if type(cls) not in (type(base), ABCMeta):
        raise NotCompilable("it has a metaclass of its own.", _line_of(cls, cls))
    for owner in own_bases(cls):
        for name, value in vars(owner).items():
            if name in _HARMLESS or (name in decisions and isinstance(value, FunctionType)):
                continue
            if base is Bank and name in _TERMS and isinstance(value, Real):
                continue
            if name.startswith("__") or name in state or name in _SET_BY_INIT[base] or hasattr(base, name):
                reasons = {"step": "it acts, in step().", "__init__": "it keeps state, from its own __init__."}
                raise NotCompilable(
                    reasons.get(name, f"it replaces {name}, which is no decision."), _line_of(value, owner)
                )


def _line_of(member: Any, cls: type) -> Line:
    code = getattr(getattr(member, "fget", member), "__code__", None)
    if code:
        return code.co_filename, code.co_firstlineno
    with suppress(OSError, TypeError):
        return inspect.getfile(cls), inspect.getsourcelines(cls)[1]
    return "", 0


def _trace(tracer: Tracer, cls: type, params: Mapping[str, Any], opening: Opening, decision: str, *asset: str) -> int:
    """The entry of the class's own version of a decision, or 0 if it has none."""
    if not any(decision in vars(owner) for owner in own_bases(cls)):
        return 0
    agent = _Agent(tracer, cls, params, opening, *asset)

    def call() -> Any:
        arguments = (*asset, agent.input("sold")) if asset else ()
        answer = agent.member(cls.__mro__, decision)(*arguments)
        if answer is None and decision == "recovery_rate":
            return Exempt(rules.PRO_RATA)
        if not isinstance(answer, Number | Real | np.bool_):
            raise ValueError(f"it gave {answer!r}, which is no number")
        return bool(answer) if decision == "must_fail" else answer

    return tracer.trace(f"{cls.__name__}.{decision}()", call, most=sys.float_info.max if asset else 1.0)


class _StandIn:
    """Has whatever attributes a function gives it."""

    def __init__(self, read: Callable[[str], Any]) -> None:
        object.__getattribute__(self, "__dict__")["read"] = read

    def __getattribute__(self, name: str) -> Any:
        return type(self) if name == "__class__" else object.__getattribute__(self, "read")(name)


class _OwnAsset:
    """One of the market's dictionaries, of which a price may depend only on its own asset's entry."""

    def __init__(self, asset: str, value: Any) -> None:
        self._asset, self._value = asset, value

    def __getitem__(self, asset: Any) -> Any:
        if asset != self._asset:
            raise NotCompilable("it reads another asset's figures.")
        return self._value


class _Agent:
    """Finds a bank's or the market's attributes as Python would, giving inputs in place of its books."""

    def __init__(
        self, tracer: Tracer, cls: type, params: Mapping[str, Any], opening: Opening, asset: str | None = None
    ) -> None:
        self._tracer, self._cls, self._params, self._opening, self._asset = tracer, cls, params, opening, asset
        self._sandbox = Sandbox(tracer, self._parent, lambda owner, name: self.member(owner.__mro__, name, bound=False))
        self._self = _StandIn(self._attribute)

    def input(self, name: str) -> Any:
        """A figure that the kernel supplies. Truth values and None are settled at once: ``is`` cannot be traced."""
        number = self._tracer.input((BANK_INPUTS if self._asset is None else MARKET_INPUTS).index(name))
        if name in ("failed", "can_fail", "must_fail"):
            return bool(number)
        return None if name in ("fail_ratio", "recovery_rate") and number < 0 else number

    def member(self, classes: tuple[type, ...], name: str, bound: bool = True) -> Any:
        """The attribute, from the first of these classes that has it."""
        owner = next((cls for cls in classes if name in vars(cls)), None)
        if owner not in own_bases(self._cls):
            if owner not in (Bank, Market) or name not in (DECISIONS if self._asset is None else ("price",)):
                draws = name in ("random", "rng")
                raise NotCompilable(
                    "it draws random numbers." if draws else f"it uses {name}, which is not one of its own numbers."
                )
            return partial(self._standard, name) if bound else lambda _, *rest: self._standard(name, *rest)
        value, admit = vars(owner)[name], self._sandbox.admit
        if isinstance(value, staticmethod):
            return admit(value.__func__, name)
        if isinstance(value, classmethod):
            return partial(admit(value.__func__, name), admit(classes[0] if not bound else self._cls, name))
        if type(value) is property and bound:
            return admit(value.fget, name)(self._self)
        return (
            partial(admit(value, name), self._self) if isinstance(value, FunctionType) and bound else admit(value, name)
        )

    def _attribute(self, name: str) -> Any:
        if name == "model":
            return _StandIn(self._of_model)
        if name in _TERMS and isinstance(own := self._params.get(name, getattr(self._cls, name, None)), Real):
            return self._sandbox.admit(own, name)  # the equilibrium's kernel has no place for some of these
        if self._asset is None and name in BANK_INPUTS and name not in DECISIONS:
            return self.input(name)
        if self._asset is not None and name in _BY_ASSET:
            figure = float(
                getattr(self._opening, name.replace("start", "start_price"))[
                    self._opening.system.assets.index(self._asset)
                ]
            )
            return _OwnAsset(self._asset, self.input(name) if name == "start" else figure)
        return self._params[name] if name in self._params else self.member(self._cls.__mro__, name)

    def _of_model(self, name: str) -> Any:
        if name != "options":
            draws = name in ("random", "rng")
            raise NotCompilable(
                "it draws random numbers." if draws else f"it uses model.{name}, which is not one of its own numbers."
            )
        return _StandIn(self._option)

    def _option(self, name: str) -> Any:
        if name in ("seed", "fail"):  # these differ among the runs of a batch
            raise NotCompilable(f"it uses the option {name}.")
        return self._sandbox.admit(getattr(self._opening.scenario, name), f"the option {name}")

    def _parent(self, cls: type, _: Any) -> Any:
        order = self._cls.__mro__
        return _StandIn(partial(self.member, order[order.index(cls) + 1 :]))

    def _standard(self, decision: str, *arguments: Any) -> Any:
        if decision != "price":
            return self.input(decision)
        asset, sold = arguments
        if asset != self._asset:
            raise NotCompilable("it reads another asset's figures.")
        if sold is self.input("sold"):
            return self.input("price")
        curve, alpha = (
            rules.CURVES[self._opening.scenario.demand],
            self._opening.alpha[self._opening.system.assets.index(asset)],
        )
        return self._sandbox.admit(rules.price, "price")(curve, self.input("start"), float(alpha), sold)
