"""Runs a user's decisions, which ``abm.tracing`` has turned into programs of simple steps.

A program is data, so the kernels are compiled once for every behaviour. Each step keeps its result in its own
``value``, and names its operands by their positions. Step 0 is no step, so that 0 can mean none.
"""

from __future__ import annotations

import math

import numpy as np

from abm import rules
from abm.jit import Array, inlined, routine
from abm.kernels.state import FAILED, Cascade, Links

DECISIONS = ("must_fail", "share_to_sell", "share_to_call", "recovery_rate")
MUST_FAIL, SHARE_TO_SELL, SHARE_TO_CALL, RECOVERY_RATE = range(4)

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
def decide(c: Cascade, i: int, decision: int, standard: float) -> float:
    """The bank's own answer to one of ``DECISIONS``, or the ``standard`` one if its class has none."""
    if not (c.terms[0].compiled and c.entries[i, decision]):
        return standard
    program, at = c.program, c.entries[i, decision]
    while True:
        at = _advance(c.terms, program, at, i)
        step = program[at]
        if step.operation != INPUT:
            return float(step.value)
        name = step.otherwise
        if name == decision:
            step.value = standard
        elif name in (EQUITY, LOSS_CREDIT):  # read most often, and so without a call
            bank = c.banks[i]
            step.value = bank.buffer - bank.loss_credit - bank.loss_market if name == EQUITY else bank.loss_credit
        else:
            step.value = _figure(name, c.terms, c.banks, c.ledger.accounts, c.assets, c.holdings, i)
        at += 1


@inlined
def price_of(terms: Array, assets: Array, program: Array, a: int) -> float:
    """An asset's price after the units sold so far, by the user's curve if there is one."""
    asset = assets[a]
    price, at = rules.price(terms[0].demand, asset.start, asset.alpha, asset.sold), asset.entry
    while at:
        at = _advance(terms, program, at, a)
        step = program[at]
        if step.operation != INPUT:
            return float(step.value)
        step.value, at = (price, asset.sold, asset.start)[step.otherwise], at + 1
    return price


@inlined
def standard_recovery(terms: Array, banks: Array, i: int, failed: bool, equity: float) -> float:
    """What the rule in force makes of a claim on the bank."""
    bank, rule, outside = banks[i], terms[0].rule, banks[i].liquid + banks[i].book + banks[i].other_assets
    trigger, capital, lgd = bank.shock >= FAILED, bank.capital, bank.lgd
    return rules.recovery(rule, trigger, failed, equity, capital, lgd, bank.slack, outside, bank.owed, bank.volatility)


@routine
def _figure(name: int, terms: Array, banks: Array, accounts: Array, assets: Array, holdings: Links, i: int) -> float:
    """One of ``BANK_INPUTS``, from the bank's books as they stand."""
    rule, bank = terms[0], banks[i]
    equity, slack, failed = bank.buffer - bank.loss_credit - bank.loss_market, bank.slack, bank.default_round >= 0
    claims, weighted_book, units = bank.claims - bank.loss_credit, 0.0, 0.0
    for held in range(holdings.start[i], holdings.start[i + 1]):
        asset = assets[holdings.other[held]]
        weighted_book += asset.weight * asset.price * holdings.amount[held]
        units += holdings.amount[held]
    unsaleable = rule.claims_weight * claims + bank.other_weight * bank.other_assets
    weighted = rule.liquid_weight * bank.liquid + weighted_book + unsaleable
    base, ratio, target, fail_ratio, sold = unsaleable, bank.min_ratio, bank.min_ratio, -1.0, bank.share_sold * units
    due = short = called = loss_funding = to_call = 0.0
    to_sell = rules.share_to_sell(equity, weighted_book, unsaleable, bank.min_ratio, slack)
    if rule.ledger:
        account = accounts[i]
        target, fail_ratio, sold = account.target_ratio or target, account.fail_ratio, account.sold
        due, called, loss_funding = account.due, account.called, account.loss_funding
        if fail_ratio >= 0.0:
            base, ratio = weighted, fail_ratio
        short = 0.0 if failed else rules.shortfall(due, bank.liquid, slack)
        need = rules.assets_to_shed(equity, weighted, bank.min_ratio, target, slack)
        deposits = bank.external - account.withdrawn
        need = rules.shed_liquid(need, bank.liquid - due, rule.liquid_weight, deposits)[1]
        offer = max(rules.share_to_raise(need, weighted_book, slack), rules.share_to_raise(short, bank.book, slack))
        to_sell = rules.share_sold_after(bank.share_sold, offer)
        to_call = rules.share_to_call(failed, short, rule.run_off, rule.hoarding)
    fails = rules.must_fail(equity, base, ratio, slack, rule.default_at_zero != 0)
    recovery = standard_recovery(terms, banks, i, failed, equity)
    figures = (
        1.0 * fails, to_sell, to_call, recovery,
        1.0 * failed, 1.0 * bank.can_fail, bank.capital, equity, equity - ratio * base, bank.liquid, bank.book,
        bank.other_assets, claims + bank.other_assets, bank.owed - bank.external,
        bank.external, bank.owed, weighted, bank.min_ratio, target, fail_ratio, bank.lgd, bank.booked,
        sold, bank.share_sold, bank.liquid_sold, bank.loss_shock, bank.loss_credit, bank.loss_market, loss_funding, 0.0,
        due, short, called,
    )  # fmt: skip
    return float(figures[name])


@inlined
def _advance(terms: Array, program: Array, at: int, subject: int) -> int:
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
                notes, step.value = terms[0], 0.0
                if not notes.fault:
                    notes.fault, notes.fault_subject, notes.fault_round, notes.fault_value = at, subject, notes.round, x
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
