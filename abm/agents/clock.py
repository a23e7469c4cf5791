"""The round, and Mesa's own clocks, which notice an agent that is waiting for later."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any

import mesa

_MESA = str(Path(mesa.__file__).with_name("model.py"))


def _noting(compare: Callable[[Any, Any], bool], beyond: bool = False) -> Any:
    def noted(number: Round | Time, other: Any) -> bool:
        if isinstance(other, Real) and math.isfinite(other) and sys._getframe(1).f_code.co_filename != _MESA:
            limit = float(other)
            number.awaited = max(number.awaited, math.floor(limit) + 1 if beyond else math.ceil(limit))
        return compare(number.real, other)

    return noted


class _Awaited:
    awaited = 0

    __eq__, __ne__ = _noting(operator.eq), _noting(operator.ne)
    __lt__, __le__ = _noting(operator.lt), _noting(operator.le, beyond=True)
    __gt__, __ge__ = _noting(operator.gt, beyond=True), _noting(operator.ge)


class Round(_Awaited, int):
    """An integer whose ``awaited`` is the latest round in which a comparison made with it would change.

    A cascade ends with its first quiet round. Without this, ``if self.model.round == 3`` could be left out in silence.
    """

    __hash__ = int.__hash__


class Time(_Awaited, float):
    """The same for Mesa's ``time``."""

    __hash__ = float.__hash__


def watch_clocks(model: mesa.Model) -> None:
    """Have ``round``, ``steps`` and ``time`` note what they are compared with."""
    figures = vars(model)
    figures.update({name: kind(figures[name]) for name, kind in _CLOCKS.items() if name in figures})


def still_awaited(model: mesa.Model) -> dict[str, float]:
    """Make the clocks plain numbers again. Gives what was awaited of each, if it has not come."""
    figures = vars(model)
    watched = {name: figures[name] for name in _CLOCKS if isinstance(figures.get(name), Round | Time)}
    figures.update({name: clock.real for name, clock in watched.items()})
    return {name.lstrip("_"): clock.awaited for name, clock in watched.items() if clock.awaited > clock.real}


_CLOCKS = {"round": Round, "steps": Round, "time": Time, "_time": Time}  # Mesa 3.5 keeps time behind a descriptor
