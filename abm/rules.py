"""The economics of one bank, as small pure functions.

The Mesa agents call these as plain Python, and the kernels compile the very same functions.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

FIXED, CLEARING, DEBTRANK, MERTON, BLACK_COX, MERTON_CLEARING = range(6)
CODES = {"fixed": FIXED, "clearing": CLEARING, "debtrank": DEBTRANK}
CODES |= {"merton": MERTON, "black-cox": BLACK_COX, "merton-clearing": MERTON_CLEARING}
"""From ``DEBTRANK`` on, a claim loses value before its borrower fails. From ``MERTON`` on, by a volatility."""

SAFE = -1.0
"""The volatility of a bank that cannot fail, so that claims on it keep their value."""

EXPONENTIAL, LINEAR, SQUARE_ROOT = 0, 1, 2
CURVES = {"exponential": EXPONENTIAL, "linear": LINEAR, "square-root": SQUARE_ROOT}

STANDING, BY_SHOCK, INSOLVENT, BELOW_RATIO, ILLIQUID, BY_DECISION = range(6)
CAUSES = ("", "shock", "insolvent", "ratio", "illiquid", "decision")
"""Why a bank failed. The last is a user's ``must_fail``, where the standard one would have let it stand."""

ACTIONS = (
    *("inject", "borrow", "convert", "convert_loan", "cut_lending"),
    *("withdraw", "call_loan", "sell", "buy", "write_off"),
)
"""What can be done to a bank, in the order in which one stage's actions take effect."""

PRO_RATA = -1.0
"""What ``recovery`` returns for a bank whose payment depends on other failed banks, and is left to clearing."""

SETTLED = 1e-13
"""A round in which no bank fails, and no recovery, price or share sold moves by more than this, is the last."""

GRAIN = 2.0**43
"""Recoveries have come back to an earlier round's if they are the same in whole parts of ``1 / GRAIN``."""


@register_jitable
def write_off(loss: Any, saleable: Any, other_assets: Any, pro_rata: bool) -> tuple[Any, Any, Any]:
    """The share of its liquid and marketable assets that a bank keeps after a loss, the other assets left, and the
    excess, which becomes an external liability. A profit is added to other assets. The figures may be arrays.
    """
    if pro_rata:
        outside, profit, loss = np.maximum(saleable + other_assets, 0.0), np.maximum(-loss, 0.0), np.maximum(loss, 0.0)
        kept = (np.maximum(outside - loss, 0.0) + (outside == 0.0)) / (outside + (outside == 0.0))
        return kept, kept * other_assets + profit, np.maximum(loss - outside, 0.0)
    left = np.maximum(other_assets - loss, np.minimum(other_assets, 0.0))
    return 1.0, left, np.maximum(loss - np.maximum(other_assets, 0.0), 0.0)


@register_jitable
def cauchy_severity(factor: Any) -> Any:
    """``1 / tan(pi * U / 2)`` for ``U = G(factor)``, with G the standard Cauchy law. No angle is needed.

    Times a bank's scale, it is the share of its capital that it loses. Cont, Moussa and Santos (2010), equation 8.
    """
    return np.sqrt(1.0 + factor * factor) - factor


@register_jitable
def gaussian_severity(factor: float) -> float:
    """The same, with G the standard normal law."""
    return 1.0 / math.tan(math.pi / 2 * max(normal(factor), 1e-300))


@register_jitable
def must_fail(equity: float, unsaleable: float, min_ratio: float, slack: float, default_at_zero: bool) -> bool:
    """Whether selling everything saleable would still leave the bank below its capital ratio.

    With ``min_ratio = 0`` this is insolvency. Cifuentes, Ferrucci and Shin (2005), section 3.1. Here and below, the
    assets in a ratio are risk-weighted. Given all of them and ``fail_ratio``, this is the ledger's test for closure.
    """
    margin = equity - min_ratio * unsaleable
    return margin <= slack if default_at_zero else margin < -slack


@register_jitable
def bearable_loss(equity: float, unsaleable: float, min_ratio: float, slack: float, default_at_zero: bool) -> float:
    """``must_fail`` solved for a credit loss, which comes off both equity and unsaleable assets: any more is fatal."""
    margin = equity - min_ratio * unsaleable
    return (margin - slack - 5e-324 if default_at_zero else margin + slack) / (1.0 - min_ratio)


@register_jitable
def excess_assets(equity: float, assets: float, min_ratio: float, slack: float) -> float:
    """How much of ``assets`` must go for equity to be ``min_ratio`` of the rest."""
    if min_ratio <= 0.0 or equity >= min_ratio * assets - slack:
        return 0.0
    return assets - equity / min_ratio


@register_jitable
def liquid_to_sell(equity: float, liquid: float, weight: float, rest: float, min_ratio: float, slack: float) -> float:
    """Liquid assets, of that risk weight, that a bank sells at par before it touches the ``rest`` of its assets."""
    if weight <= 0.0:
        return 0.0
    return min(excess_assets(equity, weight * liquid + rest, min_ratio, slack) / weight, liquid)


@register_jitable
def share_to_sell(equity: float, book: float, unsaleable: float, min_ratio: float, slack: float) -> float:
    """Smallest share of the marketable book whose sale restores the capital ratio.

    Liquid assets go first. Cifuentes, Ferrucci and Shin (2005), equation 4.
    """
    excess = excess_assets(equity, book + unsaleable, min_ratio, slack)
    if excess <= 0.0:
        return 0.0
    return excess / book if excess < book else 1.0


@register_jitable
def price_impact(curve: int, floor: float, depth: float) -> float:
    """The coefficient with which selling ``depth`` units leaves ``floor`` of the price."""
    if depth <= 0.0:
        return 0.0
    if curve == EXPONENTIAL:
        return -math.log(floor) / depth
    return (1.0 - floor) / (depth if curve == LINEAR else math.sqrt(depth))


@register_jitable
def price(curve: int, start: float, alpha: float, sold: float) -> float:
    """The price after ``sold`` units, less any bought. Exponential: Cifuentes, Ferrucci and Shin (2005), equation 5."""
    if curve == EXPONENTIAL:
        return start * math.exp(-alpha * sold)
    if curve == SQUARE_ROOT:
        return start * max(1.0 - alpha * (math.sqrt(sold) if sold >= 0.0 else -math.sqrt(-sold)), 0.0)
    return start * max(1.0 - alpha * sold, 0.0)


@register_jitable
def pro_rata(outside: float, claims: float, owed: float, external_recovery: float, interbank_recovery: float) -> float:
    """What an insolvent bank pays on each unit it owes. Eisenberg and Noe (2001); Rogers and Veraart (2013)."""
    return (external_recovery * outside + interbank_recovery * claims) / owed


@register_jitable
def can_pay_all(
    outside: float, claims: float, owed: float, external_recovery: float, interbank_recovery: float
) -> bool:
    """Whether a bank that is to pay pro rata has enough, after costs, to pay in full."""
    return external_recovery * outside + interbank_recovery * claims >= owed


@register_jitable
def estate(
    outside: float, external: float, owed: float, external_recovery: float, deposits_first: bool
) -> tuple[float, float, float]:
    """What clearing shares out besides claims, the debts that share it, and the part of those owed to depositors."""
    if deposits_first:
        return external_recovery * outside - external, owed - external, 0.0
    return external_recovery * outside, owed, external


@register_jitable
def normal(x: float) -> float:
    """The standard normal distribution function."""
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@register_jitable
def expected_value(
    rule: int, equity: float, outside: float, owed: float, volatility: float, lgd: float, slack: float
) -> float:
    """What a unit claim is worth today, when the borrower's ``outside`` assets are lognormal with that mean.

    Under ``MERTON`` it defaults if it is insolvent at the horizon, and under ``BLACK_COX`` if it is at any time until
    then. ``MERTON_CLEARING`` pays pro rata in default. Barucca et al. (2020); Bardoscia et al. (2019).
    """
    if volatility == SAFE:
        return 1.0
    if rule == BLACK_COX and equity <= slack:
        return 1.0 - lgd
    if volatility == 0.0 or outside <= 0.0 or equity >= outside:
        pd = left = 1.0 * (equity < -slack)
    else:
        x = math.log1p(-equity / outside) / volatility
        pd, left = normal(x + volatility / 2), normal(x - volatility / 2)
        if rule == BLACK_COX:
            pd = min(pd + outside / (outside - equity) * left, 1.0)
    if rule != MERTON_CLEARING or owed <= 0.0:
        return 1.0 - lgd * pd
    # In the states of default it has its claims, and on average ``left`` of its outside assets.
    paid = ((owed + equity - outside) * pd + outside * left) / owed
    return 1.0 - pd + (1.0 - lgd) * min(max(paid, 0.0), pd)


@register_jitable
def recovery(
    rule: int,
    trigger: bool,
    failed: bool,
    equity: float,
    capital: float,
    lgd: float,
    slack: float,
    outside: float = 0.0,
    owed: float = 0.0,
    volatility: float = 0.0,
) -> float:
    """What a unit claim on the bank is worth, or ``PRO_RATA``. A ``trigger`` is a bank failed by the ``fail`` shock."""
    if trigger or (rule == FIXED and failed):
        return 1.0 - lgd
    if rule == CLEARING and failed and equity < -slack:
        return PRO_RATA
    if rule == DEBTRANK:
        if capital > slack:
            return min(max(equity / capital, 0.0), 1.0)
        # With no capital to measure distress against, it is all or nothing.
        return 0.0 if failed or equity < -slack else 1.0
    return expected_value(rule, equity, outside, owed, volatility, lgd, slack) if rule >= MERTON else 1.0


# The ledger, in which banks really trade and pay.


@register_jitable
def line_of_failure(unsaleable: float, weighted: float, min_ratio: float, fail_ratio: float) -> tuple[float, float]:
    """The weighted assets, and the ratio of equity to them, below which a bank fails. No ``fail_ratio`` is negative."""
    return (weighted, fail_ratio) if fail_ratio >= 0.0 else (unsaleable, min_ratio)


@register_jitable
def shortfall(due: float, liquid: float, slack: float) -> float:
    """How much of what is due the bank's liquid assets do not cover."""
    return due - liquid if due - liquid > slack else 0.0


@register_jitable
def is_illiquid(short: float, book: float, other_assets: float, haircut: float, slack: float) -> bool:
    """Whether selling every holding, and other assets at a discount, would not raise what the bank is short of."""
    return short > 0.0 and short > book + (1.0 - haircut) * other_assets + slack


@register_jitable
def cause_of_failure(shocked: bool, fails: bool, by_rule: bool, illiquid: bool, equity: float, slack: float) -> int:
    """One of ``CAUSES``. ``fails`` is the bank's own decision, and ``by_rule`` the standard one."""
    if shocked:
        return BY_SHOCK
    if fails:
        return INSOLVENT if equity < -slack else BELOW_RATIO if by_rule else BY_DECISION
    return ILLIQUID if illiquid else STANDING


@register_jitable
def assets_to_shed(equity: float, weighted: float, min_ratio: float, target_ratio: float, slack: float) -> float:
    """The weighted assets that must go for a bank below ``min_ratio`` to reach ``target_ratio``."""
    target = max(target_ratio, min_ratio)
    if target <= 0.0 or equity >= min_ratio * weighted - slack:
        return 0.0
    return weighted - equity / target


@register_jitable
def shed_liquid(need: float, spare: float, weight: float, deposits: float) -> tuple[float, float]:
    """The deposits that a bank repays from ``spare`` liquid assets of that risk weight, and what is left of ``need``.

    The liquid assets count against the need even where no deposits remain: selling more would only add to them.
    """
    counted = max(min(need / weight, spare), 0.0) if weight > 0.0 else 0.0
    return max(min(counted, deposits), 0.0), need - weight * counted


@register_jitable
def overdraft(failed: bool, liquid: float) -> float:
    """What a failed bank has paid out beyond its cash. That becomes an external liability."""
    return max(-liquid, 0.0) if failed else 0.0


@register_jitable
def share_to_raise(amount: float, book: float, slack: float) -> float:
    """The share of a book that makes up an amount: all of it, if it is too small."""
    if amount <= slack:
        return 0.0
    return amount / book if amount < book else 1.0


@register_jitable
def share_sold_after(share_sold: float, offer: float) -> float:
    """The share of its holdings that a bank has sold, once it has sold ``offer`` of those that it has left."""
    return 1.0 if offer >= 1.0 else share_sold + offer * (1.0 - share_sold)


@register_jitable
def share_to_offer(share_sold: float, wanted: float) -> float:
    """The share of the holdings that are left whose sale brings the share sold up to ``wanted``."""
    if wanted >= 1.0:
        return 1.0
    return (wanted - share_sold) / (1.0 - share_sold) if wanted > share_sold else 0.0


@register_jitable
def other_assets_to_sell(short: float, book: float, haircut: float, slack: float) -> float:
    """Other assets, at face value, that raise what the marketable book cannot."""
    return (short - book) / (1.0 - haircut) if short - book > slack else 0.0


@register_jitable
def share_to_call(failed: bool, short: float, run_off: float, hoarding: float) -> float:
    """The share of its original loans that a bank wants to have called in."""
    return run_off if failed else hoarding if short > 0.0 else 0.0


@register_jitable
def uncalled_after(uncalled: float, amount: float, slack: float) -> float:
    """What is not yet called of a loan, once a further ``amount`` is. No crumb is left."""
    return uncalled - amount if uncalled - amount > slack else 0.0


@register_jitable
def converted_loan(
    lent: float, kept: float, uncalled: float, original: float, amount: float
) -> tuple[float, float, float, float]:
    """A loan once ``amount`` of it is equity: what is outstanding, not due now, and not called; and its original size.

    What is not called goes first, and the original shrinks with that, so that the share called stays as it was.
    """
    left, smaller = max(lent - amount, 0.0), max(uncalled - amount, 0.0)
    return left, max(kept - amount, 0.0), smaller, original * smaller / uncalled if uncalled > 0.0 else original


@register_jitable
def fill_price(before: float, after: float) -> float:
    """Orders are filled as the price moves, so on average halfway."""
    return (before + after) / 2.0
