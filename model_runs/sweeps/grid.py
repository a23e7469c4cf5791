"""The axes of a grid, and the number and seed of each run."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.actors import BUNDLED, Actors, own_bases
from abm.errors import InputError, Problem, option_error, quoted, suggestion
from abm.io.inputs import Inputs
from abm.options import Options
from abm.randomness import mix
from abm.scenario import BY_NAME, Scenario
from model_runs.agent_classes import load_classes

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
    """Runs are numbered with the first axis changing slowest and the replicate fastest."""

    axes: dict[str, list[Any]]
    replicates: int
    seed: int

    @property
    def cells(self) -> int:
        """The number of combinations of the axes' values."""
        return math.prod(map(len, self.axes.values()))

    @property
    def runs(self) -> int:
        """The number of runs in all."""
        return self.cells * self.replicates

    def settings(self, cell: int) -> dict[str, Any]:
        """Each axis's value in one cell."""
        found = {}
        for name, values in reversed(self.axes.items()):
            cell, position = divmod(cell, len(values))
            found[name] = values[position]
        return dict(reversed(found.items()))

    def seeds(self, runs: NDArray[np.int64]) -> NDArray[np.int64]:
        """Each run's seed, from the sweep's seed, its cell's values and its replicate, and from nothing else.

        It is below 2**49, so that even a spreadsheet keeps all its digits.
        """
        cell = np.zeros(len(runs), np.uint64)
        for name, positions in self._positions(runs // self.replicates):
            cell += self._hashes[name][positions]
        return (mix(self.seed, cell, runs % self.replicates) >> np.uint64(15)).astype(np.int64)

    def columns(self, cells: NDArray[np.int64]) -> dict[str, Any]:
        """The axes' values in each of these cells, as columns of a table."""
        found = {name: self._labels[name].take(positions) for name, positions in self._positions(cells)}
        return {column_name(name): found[name] for name in self.axes}

    def _positions(self, cells: NDArray[np.int64]) -> Iterator[tuple[str, NDArray[np.int64]]]:
        for name, values in reversed(self.axes.items()):
            cells, positions = np.divmod(cells, len(values))
            yield name, positions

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

        return {
            name: np.array([digest(name, value) for value in values], np.uint64) for name, values in self.axes.items()
        }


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


def _checked(axis: str, value: Any, analysis: type[Options]) -> Any:
    option, _, name = axis.partition(".")
    if axis in CLASSES:
        return _choice(axis, value)
    if option == "params" and name:
        return value  # its classes judge it
    groups: tuple[type[Options], ...] = (Scenario, Inputs, analysis)
    group = next((group for group in groups if option in group.model_fields), None)
    if group is None or (name and option not in BY_NAME):
        hint = (
            suggestion(option, [*(key for each in groups for key in each.model_fields), *CLASSES])
            if group is None
            else ""
        )
        raise option_error(
            option,
            f"{quoted(axis)} cannot be an axis, since nothing would use it. Options of the rules, shocks, data and the "
            f"chosen analysis can, as can params.NAME, a class, and an argument of a system's builder.{hint}",
        )
    checked = getattr(group.pick({option: {name: value} if name else value}), option)
    return checked[name] if name and isinstance(checked, Mapping) else checked
