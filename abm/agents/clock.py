"""The number of a round, which notices an agent that is waiting for a later one."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from numbers import Real
from typing import Any


def _noting(compare: Callable[[int, Any], bool], beyond: bool = False) -> Any:
    def noted(number: Round, other: Any) -> bool:
        if isinstance(other, Real) and math.isfinite(other):
            limit = float(other)
            number.awaited = max(number.awaited, math.floor(limit) + 1 if beyond else math.ceil(limit))
        return compare(int(number), other)

    return noted


class Round(int):
    """An integer whose ``awaited`` is the latest round in which a comparison made with it would change.

    A cascade ends with its first quiet round. Without this, ``if self.model.round == 3`` could be left out in silence.
    """

    awaited = 0

    __eq__, __ne__ = _noting(operator.eq), _noting(operator.ne)
    __lt__, __le__ = _noting(operator.lt), _noting(operator.le, beyond=True)
    __gt__, __ge__ = _noting(operator.gt, beyond=True), _noting(operator.ge)
    __hash__ = int.__hash__
