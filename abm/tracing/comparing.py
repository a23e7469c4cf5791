"""The second guard: a program must answer as the class itself does, for real agents in a range of states."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from abm import rules
from abm.agents.bank import Bank
from abm.agents.market import Market
from abm.kernels.decisions import BANK_INPUTS, DECISIONS, OPERATIONS
from abm.tracing.classes import Program
from abm.tracing.tracer import NotCompilable

_Case: TypeAlias = tuple[int, Callable[[], Any], Callable[[int], Any]]
"""A decision's entry in the program, the agent's own method, and what reads an input off the agent."""

_DISTRESS = (0.0, 0.13, 0.47, 0.83, 1.21, 2.9)
"""Losses, as shares of a bank's capital."""
_OF_ONE: dict[str, Any] = vars(math) | {"abs": abs, "round": round}
_OF_TWO: dict[str, Any] = {
    **{"<": operator.lt, "<=": operator.le, "==": operator.eq, "+": operator.add, "-": operator.sub, "*": operator.mul},
    **{"/": operator.truediv, "//": operator.floordiv, "%": operator.mod, "**": operator.pow, "min": min, "max": max},
}
_IN_NUMPY = {"min": "minimum", "max": "maximum"}


def compare(program: Program, banks: list[Bank], market: Market) -> None:
    """Raise ``NotCompilable`` if the program and these agents differ. Their books are of no use afterwards."""
    steps = program.steps[["operation", "first", "second", "otherwise", "value", "as_numpy"]].tolist()
    with np.errstate(all="ignore"):
        for entry, own, read in chain(_prices(program, market), _decisions(program, banks)):
            theirs, ours = _answer(own), _answer(partial(_follow, steps, entry, read))
            if not (math.isclose(theirs, ours, abs_tol=1e-12) or (math.isnan(theirs) and math.isnan(ours))):
                cause = f"On trial it gave {theirs:g}, and its compiled form {ours:g}."
                raise NotCompilable(f"{program.origin(entry)[0]} cannot be compiled. {cause}", ("", 0))


def _prices(program: Program, market: Market) -> Iterator[_Case]:
    for entry, asset in list(zip(program.prices, market.start, strict=True))[:8]:
        for share in (0.0, 0.13, 0.47, 1.0) if entry else ():
            sold = share * market.supply[asset]
            inputs = Market.price(market, asset, sold), sold, market.start[asset]
            yield entry, partial(market.price, asset, sold), inputs.__getitem__


def _decisions(program: Program, banks: list[Bank]) -> Iterator[_Case]:
    """Each bank from its opening books, through growing losses, sales and demands for cash, to its failure."""
    for number, bank in enumerate(banks):
        entries = zip(program.entries[bank._position].tolist(), DECISIONS, strict=True)
        own = [(entry, decision) for entry, decision in entries if entry]
        for distress in _DISTRESS:
            loss = distress * (1 + number / 17) * abs(bank.capital)
            bank.loss_credit, bank.loss_market, bank.share_sold = 0.7 * loss, 0.3 * loss, distress / 4 * (number % 2)
            bank._due, bank.default_round = loss * bool(bank._funding), 0 if distress > 1 + number % 2 else None
            for entry, decision in own:
                yield entry, partial(_decided, bank, decision), partial(_input, bank)


def _decided(bank: Bank, decision: str) -> Any:
    if (answer := getattr(bank, decision)()) is None:
        return rules.PRO_RATA if decision == "recovery_rate" else math.nan
    return bool(answer) if decision == "must_fail" else answer


def _input(bank: Bank, which: int) -> Any:
    name = BANK_INPUTS[which]
    return getattr(Bank, name)(bank) if name in DECISIONS else getattr(bank, name)


def _answer(decide: Callable[[], Any]) -> float:
    """As the kernels would have it, with NaN for an error."""
    try:
        return float(decide())
    except Exception:
        return math.nan


def _follow(steps: list[tuple[Any, ...]], at: int, read: Callable[[int], Any]) -> float:
    values: dict[int, float] = {}
    while True:
        code, first, second, otherwise, value, as_numpy = steps[at]
        operation = OPERATIONS[code]
        if operation in ("return", "raise"):
            return values[first] if operation == "return" else math.nan
        if operation == "input":
            value = rules.PRO_RATA if (figure := read(otherwise)) is None else figure
        elif operation != "constant":
            operands = [values[first], values[second]][: 1 + (operation in _OF_TWO)]
            function = _OF_TWO.get(operation) or _OF_ONE[operation]
            if as_numpy:
                function = vars(np).get(_IN_NUMPY.get(operation, operation), function)
            value = function(*map(np.float64 if as_numpy else float, operands))
        values[at] = float(value)
        at = otherwise if operation in ("<", "<=", "==") and not value else at + 1
