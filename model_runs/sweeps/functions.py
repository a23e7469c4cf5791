"""A user's functions in a sweep: the builder of its systems, and its measures."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from abm.errors import option_error, quoted
from abm.system import BankingSystem
from model_runs.agent_classes import load_function

Builder: TypeAlias = Callable[..., BankingSystem]
Measure: TypeAlias = Callable[[Any], Any]
Measures: TypeAlias = Mapping[str, Measure | str] | Iterable[Measure | str] | Measure


def arguments(builder: Builder) -> tuple[dict[str, bool], bool]:
    """Whether each of a builder's arguments is required, and whether it takes any axis at all."""
    given = inspect.signature(builder).parameters.values()
    named = {p.name: p.default is p.empty for p in given if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    return named, "axes" in named or any(p.kind is p.VAR_KEYWORD for p in given)


def build(builder: Builder, values: Mapping[str, Any], axes: Mapping[str, Any], seed: int) -> BankingSystem:
    """One run's system. The builder gets, by name, whichever of the options, the axes and the seed it asks for."""
    named, takes_any = arguments(builder)
    offered = {**values, **axes, "axes": dict(axes), "seed": seed}
    wanted = [*named, *axes, "seed"] if takes_any and "axes" not in named else named
    system = builder(**{name: offered[name] for name in wanted if name in offered})
    if not isinstance(system, BankingSystem):
        raise option_error("system", f"the function must return a BankingSystem, not {type(system).__name__}.")
    return system


def named_measures(given: Measures | None) -> dict[str, Measure]:
    """Each measure by the name of its column."""
    if isinstance(given, Mapping):
        pairs: list[tuple[Any, Any]] = list(given.items())
    else:
        several = (
            [] if given is None else given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        )
        pairs = [(None, each) for each in several]
    found: dict[str, Measure] = {}
    for name, each in pairs:
        function = load_function("measures", each)
        column = getattr(function, "__name__", "<lambda>") if name is None else name
        if not isinstance(column, str) or column in ("", "<lambda>", *found):
            raise option_error("measures", 'each needs a name of its own, as in measures={"worst": function}.')
        found[column] = function
    return found


def measured(name: str, measure: Measure, answer: Any) -> float:
    """A measure's figure. None stands for no figure."""
    value = measure(answer)
    if value is not None and not isinstance(value, Real | np.bool_):
        raise option_error("measures", f"{quoted(name)} must return one number, not {type(value).__name__}.")
    return np.nan if value is None else float(value)
