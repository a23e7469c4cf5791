"""Runs a user's decisions, which ``abm.tracing`` has turned into programs of simple steps.

A program is data, so the kernels are compiled once for every class. Each step keeps its result in its own
``value``, and names its operands by their positions. Step 0 is no step, so that 0 can mean none.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from abm import rules
from abm.jit import Array, Position, inlined, routine
from abm.kernels.figures import equity_of, share_sold_of, standard_recovery
from abm.kernels.state import Cascade, by_dynamics

DECISIONS = ("must_fail", "share_to_sell", "share_to_call", "recovery_rate")
MUST_FAIL, SHARE_TO_SELL, SHARE_TO_CALL, RECOVERY_RATE = np.arange(4)  # numba would compile anew for each plain int

BANK_INPUTS = (
    *DECISIONS,
    *("failed", "can_fail", "capital", "equity", "buffer", "liquid", "book", "other_assets", "unsaleable", "debts"),
    *("external_liabilities", "owed", "weighted_assets", "min_ratio", "target_ratio", "fail_ratio", "lgd", "recovery"),
    *("sold", "share_sold", "liquid_sold", "loss_shock", "loss_credit", "loss_market", "loss_funding", "support"),
    *("due", "short", "called"),
)
"""A decision's name stands for the standard one. ``fail_ratio`` and ``recovery_rate`` are negative for None."""

EQUITY, LOSS_CREDIT = BANK_INPUTS.index("equity"), BANK_INPUTS.index("loss_credit")
OWN_DOING = ("recovery", "sold", "share_sold", "liquid_sold")
"""The inputs that a bank's own decisions change. A program that reads any is run again after they do."""

MARKET_INPUTS = ("price", "sold", "start")

OPERATIONS = (
    *(
        "constant",
        "input",
        "return",
        "raise",
        "<",
        "<=",
        "==",
        "+",
        "-",
        "*",
        "/",
        "//",
        "%",
        "min",
        "max",
        "abs",
        "trunc",
    ),
    *("floor", "ceil", "round", "**", "sqrt", "exp", "expm1", "log", "log1p", "log10", "log2", "tanh", "erf", "erfc"),
)
(
    CONSTANT, INPUT, RETURN, RAISE, LESS, AT_MOST, EQUAL, ADD, SUBTRACT, MULTIPLY, DIVIDE, FLOOR_DIVIDE, REMAINDER,
    MIN, MAX, ABS, TRUNC, FLOOR, CEIL, ROUND, POWER, SQRT, EXP, EXPM1, LOG, LOG1P, LOG10, LOG2, TANH, ERF, ERFC,
) = range(len(OPERATIONS))  # fmt: skip
"""A comparison goes on to the next step if it holds, and to ``otherwise`` if not.

An input has its position among the inputs there.
"""


@inlined
def decide(program: Any, c: Cascade, i: Position, decision: Any, asked: bool, standard: float) -> float:
    """The bank's own answer to one of ``DECISIONS``, if it is ``asked`` and has one; otherwise the ``standard`` one.

    Programs run in the queue alone. Without one, this compiles to nothing.
    """
    if program is None:
        return standard
    at, bank = program.entries[i, decision] * asked, c.banks[i]
    while at:
        at = _advance(c.terms[0], program.steps, at, i)
        step = program.steps[at]
        if step.operation != INPUT:
            return float(step.value)
        name = step.otherwise
        if name == decision:
            step.value = standard
        elif name in (EQUITY, LOSS_CREDIT):  # read most often, and so without a call
            step.value = equity_of(bank, 0) if name == EQUITY else bank.loss_credit[0]
        else:
            portfolio = c.holdings, c.held.start[i], c.held.start[i + 1]
            step.value = _figure(name, c.terms[0], bank, c.values[i].booked[0], portfolio)
        at += 1
    return standard


@inlined
def price_of(program: Any, terms: Any, asset: Any, a: int, standard: float) -> float:
    """An asset's price after the units sold so far, by the user's curve if there is one."""
    if program is None:
        return standard
    at = asset.entry
    while at:
        at = _advance(terms, program.steps, at, a)
        step = program.steps[at]
        if step.operation != INPUT:
            return float(step.value)
        step.value, at = (standard, asset.sold[0], asset.start)[step.otherwise], at + 1
    return standard


def _in_equilibrium(bank: Any, given: Any) -> Any:
    _, (holdings, first, last), _, unsaleable, share_sold = given
    to_sell = rules.share_to_sell(equity_of(bank, 0), bank.weighted_book[0], unsaleable, bank.min_ratio[0], bank.slack)
    units = 0.0
    for held in range(first, last):
        units += holdings[held].units[0]
    return to_sell, 0.0, bank.min_ratio[0], -1.0, share_sold * units, 0.0, 0.0, 0.0, 0.0


def _in_ledger(bank: Any, given: Any) -> Any:
    terms, _, weighted, _, share_sold = given
    failed, due, slack = bank.default_round[0] >= 0.0, bank.due[0], bank.slack
    short = 0.0 if failed else rules.shortfall(due, bank.liquid[0], slack)
    target = bank.target_ratio[0] or bank.min_ratio[0]
    need = rules.assets_to_shed(bank.equity[0], weighted, bank.min_ratio[0], target, slack)
    need = rules.shed_liquid(need, bank.liquid[0] - due, terms.liquid_weight, 0.0)[1]
    for_ratio, for_cash = (
        rules.share_to_raise(need, bank.weighted_book[0], slack),
        rules.share_to_raise(short, bank.book[0], slack),
    )
    to_sell = rules.share_sold_after(share_sold, max(for_ratio, for_cash))
    to_call = rules.share_to_call(failed, short, terms.run_off, terms.hoarding)
    return to_sell, to_call, target, bank.fail_ratio[0], bank.sold[0], bank.loss_funding[0], due, short, bank.called[0]


_by_dynamics = by_dynamics(_in_equilibrium, _in_ledger)


@routine
def _figure(name: int, terms: Any, bank: Any, booked: float, portfolio: Any) -> float:
    """One of ``BANK_INPUTS``, from the bank's books as they stand."""
    equity, liquid, other, min_ratio = equity_of(bank, 0), bank.liquid[0], bank.other_assets[0], bank.min_ratio[0]
    claims, external, share_sold = (
        bank.claims[0] - bank.loss_credit[0],
        bank.external[0],
        share_sold_of(bank, portfolio),
    )
    unsaleable = terms.claims_weight * claims + bank.other_weight * other
    weighted = terms.liquid_weight * liquid + bank.weighted_book[0] + unsaleable
    to_sell, to_call, target, fail_ratio, sold, loss_funding, due, short, called = _by_dynamics(
        bank, (terms, portfolio, weighted, unsaleable, share_sold)
    )
    base, ratio = rules.line_of_failure(unsaleable, weighted, min_ratio, fail_ratio)
    fails = rules.must_fail(equity, base, ratio, bank.slack, terms.default_at_zero != 0)
    figures = (
        1.0 * fails, to_sell, to_call, standard_recovery(terms.rule, bank, 0, bank.lgd, bank.slack),
        1.0 * (bank.default_round[0] >= 0.0), bank.can_fail, bank.capital[0], equity, equity - ratio * base, liquid,
        bank.book[0], other, claims + other, bank.debts[0],
        external, external + bank.debts[0], weighted, min_ratio, target, fail_ratio, bank.lgd, booked,
        sold, share_sold, bank.liquid_sold[0], bank.loss_shock[0], bank.loss_credit[0], bank.loss_market[0],
        loss_funding, 0.0, due, short, called,
    )  # fmt: skip
    return float(figures[name])


@inlined
def _advance(terms: Any, program: Array, at: int, subject: Position) -> int:
    """Run as far as a step that needs an input, or that holds the answer.

    Where Python would raise an error the answer is 0, and the first such step is noted in ``terms``.
    """
    while True:
        step = program[at]
        operation, x, y = step.operation, program[step.first].value, program[step.second].value
        if operation == INPUT:
            return at
        if operation == CONSTANT:
            at += 1
        elif LESS <= operation <= EQUAL:
            holds = x < y if operation == LESS else x <= y if operation == AT_MOST else x == y
            at = at + 1 if holds else step.otherwise
        elif operation == RETURN and step.least <= x <= step.most:
            step.value = x
            return at
        else:
            found = step.value = math.nan if operation <= RAISE else _calculate(operation, x, y)
            if step.as_numpy:
                if MIN <= operation <= MAX and (math.isnan(x) or math.isnan(y)):
                    step.value = math.nan
            elif math.isnan(found) or (math.isinf(found) and _python_refuses_infinity(operation, x, y)):
                step.value = 0.0
                if not terms.fault:
                    terms.fault, terms.fault_subject, terms.fault_value = at, subject, x
                    terms.fault_round = int(terms.round[0])
                return at
            at += 1


@routine
def _calculate(operation: int, x: float, y: float) -> float:
    """As NumPy would."""
    if operation <= MULTIPLY:
        return x + y if operation == ADD else x - y if operation == SUBTRACT else x * y
    if operation <= REMAINDER:
        return x / y if operation == DIVIDE else np.floor_divide(x, y) if operation == FLOOR_DIVIDE else np.mod(x, y)
    if operation <= ABS:
        return min(x, y) if operation == MIN else max(x, y) if operation == MAX else abs(x)
    if operation <= ROUND:
        whole = np.trunc(x) if operation == TRUNC else np.floor(x) if operation == FLOOR else np.ceil(x)
        return float(np.rint(x) if operation == ROUND else whole)
    if operation <= EXPM1:
        found = math.sqrt(x) if operation == SQRT else math.exp(x) if operation == EXP else math.expm1(x)
        found = x**y if operation == POWER else found
    elif operation <= LOG2:
        found = math.log(x) if operation == LOG else math.log1p(x) if operation == LOG1P else math.log10(x)
        found = float(np.log2(x)) if operation == LOG2 else found
    else:
        found = math.tanh(x) if operation == TANH else math.erf(x) if operation == ERF else math.erfc(x)
    return found


@inlined
def _python_refuses_infinity(operation: int, x: float, y: float) -> bool:
    if DIVIDE <= operation <= REMAINDER:
        return y == 0.0
    return TRUNC <= operation <= ROUND or (operation >= POWER and not (math.isinf(x) or math.isinf(y)))
