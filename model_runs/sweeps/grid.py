"""The axes of a grid, and the number and seed of each run."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.actors import BUNDLED, Actors, own_bases
from abm.errors import InputError, Problem, option_error, quoted, suggestion
from abm.io.inputs import Inputs
from abm.messages import give
from abm.options import Options
from abm.randomness import mix
from abm.scenario import BY_NAME, Scenario
from model_runs.agent_classes import load_classes
from model_runs.sweeps.design import Design

CLASSES = ("bank_class", "market_class", "agents", "behaviours")
MAX_RUNS = 100_000_000
MAX_AXIS = 100_000

_RANGE = {"from": "from", "start": "from", "to": "to", "stop": "to", "step": "step", "count": "count", "num": "count"}


@dataclass(frozen=True)
class Choice:
    """A value that no table can hold, such as a class, and the name that stands for it there."""

    name: str
    value: Any


@dataclass(frozen=True)
class Grid:
    """Runs are numbered with the first axis changing slowest and the replicate fastest.

    The axes that are a ``design``'s columns come first, and change together. ``paired`` is None if it was not said.
    """

    axes: dict[str, list[Any]]
    replicates: int
    seed: int
    design: tuple[str, ...] = ()
    paired: bool | None = None

    @cached_property
    def dimensions(self) -> list[tuple[str, ...]]:
        """The axes that change together, slowest first."""
        return [*[self.design] * bool(self.design), *((name,) for name in self.axes if name not in self.design)]

    @property
    def cells(self) -> int:
        """The number of combinations of the axes' values."""
        return math.prod(len(self.axes[names[0]]) for names in self.dimensions)

    @property
    def runs(self) -> int:
        """The number of runs in all."""
        return self.cells * self.replicates

    def settings(self, cell: int) -> dict[str, Any]:
        """Each axis's value in one cell."""
        found = self.positions(cell)
        return {name: values[found[name]] for name, values in self.axes.items()}

    def combinations(self, names: Collection[str]) -> list[dict[str, Any]]:
        """The different values that these axes take together in some cell."""
        parts = []
        for together in self.dimensions:
            if chosen := [name for name in together if name in names]:
                rows = zip(*(self.axes[name] for name in chosen), strict=True)
                parts.append({tuple(map(label, row)): dict(zip(chosen, row, strict=True)) for row in rows}.values())
        return [{name: value for part in each for name, value in part.items()} for each in product(*parts)]

    def seeds(self, runs: NDArray[np.int64]) -> NDArray[np.int64]:
        """Each run's seed, from the sweep's seed, its cell's values and its replicate, and from nothing else.

        A design's row counts by its number. If runs are paired, no value counts but that of a ``seed`` axis. A seed is
        below 2**49, so that even a spreadsheet keeps all its digits.
        """
        cell, positions = np.zeros(len(runs), np.uint64), self.positions(runs // self.replicates)
        for name, hashes in self._hashes.items():
            cell += hashes[positions[name]]
        if self.design and not self.paired:
            cell += mix(positions[self.design[0]])
        return (mix(self.seed, cell, runs % self.replicates) >> np.uint64(15)).astype(np.int64)

    def columns(self, cells: NDArray[np.int64]) -> dict[str, Any]:
        """The axes' values in each of these cells, as columns of a table."""
        found = self.positions(cells)
        return {column_name(name): self._labels[name].take(found[name]) for name in self.axes}

    def positions(self, cells: Any) -> dict[str, Any]:
        """Where a cell, or each of many, stands on every axis."""
        found: dict[str, Any] = {}
        for names in reversed(self.dimensions):
            cells, position = divmod(cells, len(self.axes[names[0]]))
            found |= dict.fromkeys(names, position)
        return found

    @cached_property
    def kinds(self) -> dict[str, NDArray[np.intp]]:
        """For each position on an axis, a number that it shares with those of the same value, as a design's may."""
        found = {name: np.arange(len(values)) for name, values in self.axes.items()}
        for name in self.design:
            found[name] = np.unique(self.numbers.get(name, list(map(repr, self.axes[name]))), return_inverse=True)[1]
        return found

    @cached_property
    def numbers(self) -> dict[str, NDArray[np.float64]]:
        """The axes whose values are all numbers."""
        numeric = (name for name, values in self.axes.items() if {int, float}.issuperset(map(type, values)))
        return {name: np.array(self.axes[name], dtype=float) for name in numeric}

    @cached_property
    def _labels(self) -> dict[str, pd.Index]:
        return {
            name: pd.Index(
                values if all(isinstance(value, int | float) for value in values) else list(map(label, values))
            )
            for name, values in self.axes.items()
        }

    @cached_property
    def _hashes(self) -> dict[str, NDArray[np.uint64]]:
        def digest(name: str, value: Any) -> int:
            text = repr(float(value)) if isinstance(value, int | float) and name != "seed" else label(value)
            return int.from_bytes(hashlib.blake2b(f"{name}={text}".encode(), digest_size=8).digest())

        counted = [name for name in self.axes if name == "seed" or not (self.paired or name in self.design)]
        return {name: np.array([digest(name, value) for value in self.axes[name]], np.uint64) for name in counted}


def column_name(axis: str) -> str:
    """An axis's column. ``seed`` is taken by each run's own."""
    return "base_seed" if axis == "seed" else axis


def label(value: Any) -> str:
    """A value that is not a number, as it is shown in a table. A file is shown by its own name alone."""
    if isinstance(value, Choice):
        return value.name
    if isinstance(value, list | tuple):
        return " + ".join(map(str, value)) or "none"
    if isinstance(value, Mapping):
        return json.dumps(dict(value), ensure_ascii=False)
    return (
        str(getattr(value, "name", value)).replace("\\", "/").rsplit("/", 1)[-1]
        if hasattr(value, "name")
        else str(value)
    )


def unwrapped(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values themselves, in place of any choices."""
    return {name: value.value if isinstance(value, Choice) else value for name, value in values.items()}


def flattened(given: Mapping[str, Any]) -> dict[str, Any]:
    """The axes, with ``params = {share = [...]}`` as ``params.share``."""
    if not isinstance(given, Mapping):
        cause = "this takes each option's values, and runs all their combinations. For a table of chosen points, "
        raise option_error("grid", cause + give("design") + ".")
    flat: dict[str, Any] = {}
    for name, axis in given.items():
        nested = isinstance(axis, Mapping) and (
            name == "params" or (name in BY_NAME and not axis.keys() & _RANGE.keys())
        )
        nested |= name.removeprefix("params.") in BUNDLED and isinstance(axis, Mapping)
        flat |= flattened({f"{name}.{key}": entry for key, entry in axis.items()}) if nested else {name: axis}
    return flat


def read_axes(
    given: Mapping[str, Any], replicates: int, analysis: type[Options], is_own: Callable[[str], bool]
) -> dict[str, list[Any]]:
    """The axes with their ranges written out and every value checked. An absurd size is refused first.

    ``analysis`` holds further options that may be axes, and ``is_own`` tells those that are a builder's to judge.
    """
    sized = {name: _values(name, axis) for name, axis in flattened(given).items()}
    runs = replicates * math.prod(count for count, _ in sized.values())
    if runs > MAX_RUNS:
        shape = " x ".join([*(f"{count:,} {name}" for name, (count, _) in sized.items()), f"{replicates:,} replicates"])
        raise InputError(f"The grid has {runs:,} runs ({shape}); the limit is {MAX_RUNS:,}.")

    axes, problems = {}, list[Problem]()
    for name, (count, values) in sized.items():
        try:
            if not 0 < count <= MAX_AXIS:
                raise option_error(
                    name.partition(".")[0], f"an axis needs 1 to {MAX_AXIS:,} values, and this has {count:,}."
                )
            axes[name] = own_values(values) if is_own(name) else [_checked(name, v, analysis) for v in values]
            if len(set(map(label, axes[name]))) < count:
                advice = ' Name them: {"mild": first, "harsh": second}.' * (name in CLASSES)
                raise option_error(name.partition(".")[0], f"the axis has the same value, or name, twice.{advice}")
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return axes


def read_points(design: Design, analysis: type[Options], is_own: Callable[[str], bool]) -> dict[str, list[Any]]:
    """A design's columns with every value checked."""
    if problems := [
        Problem(design.source, _unused(name, analysis))
        for name in design.columns
        if not is_own(name) and _unused(name, analysis)
    ]:
        raise InputError(*problems)
    return {
        name: own_values(values) if is_own(name) else design.checked(name, partial(_checked, name, analysis=analysis))
        for name, values in design.columns.items()
    }


def _values(name: str, axis: Any) -> tuple[int, Any]:
    """How many values the axis has, and the values, which a range yields only when they are asked for."""
    option = name.partition(".")[0]
    if name in CLASSES and isinstance(axis, Mapping):
        return len(axis), [Choice(str(key), value) for key, value in axis.items()]
    if not isinstance(axis, Mapping):
        if isinstance(axis, str) or not hasattr(axis, "__len__"):
            raise option_error(option, "an axis is a list, or a range such as { from = 0, to = 1, step = 0.1 }.")
        return len(axis), axis
    try:
        ends = {_RANGE[key]: Decimal(str(number)) for key, number in axis.items()}
        first, span = ends["from"], ends["to"] - ends["from"]
        (spacing,) = ends.keys() - {"from", "to"}
        count = int(ends["count"]) if spacing == "count" else max(math.floor(span / ends["step"]) + 1, 0)
    except (KeyError, ValueError, ArithmeticError, InvalidOperation):
        raise option_error(
            option, "a range takes the numbers from, to, and either a step that is not 0 or a count."
        ) from None
    # Decimal arithmetic gives 0.3, not 0.30000000000000004.
    return count, (
        float(first + (k * span / max(count - 1, 1) if spacing == "count" else k * ends["step"])) for k in range(count)
    )


def own_values(values: Any) -> list[Any]:
    """The values of an axis that only a builder reads. A range of whole numbers gives integers."""
    found = [value.item() if isinstance(value, np.generic) else value for value in values]
    if isinstance(values, Iterator) and all(value.is_integer() for value in found):
        return list(map(int, found))
    return [
        value if value is None or isinstance(value, int | float | str) else Choice(_name(value, position), value)
        for position, value in enumerate(found)
    ]


def _name(value: Any, position: int) -> str:
    """A name that is the same in every process, as a seed depends on it."""
    with suppress(TypeError, ValueError):
        return json.dumps(value, ensure_ascii=False)
    name = str(getattr(value, "__name__", ""))
    return name if name.isidentifier() else f"{type(value).__name__} {position + 1}"


def _choice(axis: str, value: Any) -> Choice:
    given = value.value if isinstance(value, Choice) else value
    given = None if given in ("standard", "none") else load_classes({axis: given})[axis]
    if axis == "behaviours":
        scoped = Actors.of(behaviours=given).behaviours
        return Choice(
            value.name if isinstance(value, Choice) else " + ".join(map(str, scoped)) or "none", scoped or None
        )
    classes = list(given.values() if isinstance(given, Mapping) else given if isinstance(given, list) else [given])
    if all(
        cls is None or (isinstance(cls, type) and cls.__name__ in ("Bank", "Market") and not own_bases(cls))
        for cls in classes
    ):
        given, name = None, "none" if axis == "agents" else "standard"
    else:
        names = [getattr(cls, "__name__", "") for cls in classes]
        name = " + ".join(map("{}: {}".format, given, names) if isinstance(given, Mapping) else names)
        given = tuple(classes) if axis == "agents" else given
    return Choice(value.name if isinstance(value, Choice) else name, given)


def _group(axis: str, analysis: type[Options]) -> type[Options] | None:
    option, _, name = axis.partition(".")
    groups: tuple[type[Options], ...] = (Scenario, Inputs, analysis)
    return next((each for each in groups if option in each.model_fields and (not name or option in BY_NAME)), None)


def _unused(axis: str, analysis: type[Options]) -> str:
    """Why this cannot be an axis, or nothing."""
    option, _, name = axis.partition(".")
    if axis in CLASSES or (option == "params" and name) or _group(axis, analysis):
        return ""
    known = [*Scenario.model_fields, *Inputs.model_fields, *analysis.model_fields, *CLASSES]
    return (
        f"{quoted(axis)} cannot be an axis, since nothing would use it. Options of the rules, shocks, data and the "
        "chosen analysis can, as can params.NAME, a class, and an argument of a system's builder."
        + suggestion(option, known)
        * (option not in known)
    )


def _checked(axis: str, value: Any, analysis: type[Options]) -> Any:
    option, _, name = axis.partition(".")
    if cause := _unused(axis, analysis):
        raise option_error(option, cause)
    if axis in CLASSES:
        return _choice(axis, value)
    if (group := _group(axis, analysis)) is None:
        return value  # a parameter, which its classes judge
    checked = getattr(group.pick({option: {name: value} if name else value}), option)
    return checked[name] if name and isinstance(checked, Mapping) else checked
