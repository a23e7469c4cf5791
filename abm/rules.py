"""The economics of one bank, as small pure functions.

The Mesa agents call these as plain Python, and the kernels compile the very same functions.
"""

from __future__ import annotations

import math

from numba.extending import register_jitable

FIXED, CLEARING, DEBTRANK = 0, 1, 2
CODES = {"fixed": FIXED, "clearing": CLEARING, "debtrank": DEBTRANK}

PRO_RATA = -1.0
"""What ``recovery`` returns for a bank whose payment depends on other failed banks, and is left to clearing."""

SETTLED = 1e-13
"""A round in which no bank fails, and no recovery, price or share sold moves by more than this, is the last."""


@register_jitable
def write_off(other_assets: float, loss: float) -> tuple[float, float]:
    """The unsaleable assets left after a loss, and the excess, which becomes an external liability."""
    return max(other_assets - loss, 0.0), max(loss - other_assets, 0.0)


@register_jitable
def must_fail(equity: float, unsaleable: float, min_ratio: float, slack: float, default_at_zero: bool) -> bool:
    """Whether selling everything saleable would still leave the bank below its capital ratio.

    With ``min_ratio = 0`` this is insolvency. Cifuentes, Ferrucci and Shin (2005), section 3.1.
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
def liquid_to_sell(equity: float, liquid: float, rest: float, min_ratio: float, slack: float) -> float:
    """Liquid assets that a bank sells, at par, before it touches the ``rest`` of its assets."""
    return min(excess_assets(equity, liquid + rest, min_ratio, slack), liquid)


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
def price(start: float, alpha: float, sold: float) -> float:
    """Exponential demand. Cifuentes, Ferrucci and Shin (2005), equation 5."""
    return start * math.exp(-alpha * sold)


@register_jitable
def pro_rata(outside: float, claims: float, owed: float, external_recovery: float, interbank_recovery: float) -> float:
    """What an insolvent bank pays on each unit it owes. Eisenberg and Noe (2001); Rogers and Veraart (2013)."""
    return (external_recovery * outside + interbank_recovery * claims) / owed


@register_jitable
def recovery(rule: int, trigger: bool, failed: bool, equity: float, capital: float, lgd: float, slack: float) -> float:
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
    return 1.0
