"""What the engines, analyses and warnings need to know of each rule. The rules themselves are in ``abm.rules``."""

from __future__ import annotations

from typing import NamedTuple


class Valuation(NamedTuple):
    """How a rule values a claim on a bank that no shock has made to fail."""

    before_default: bool = False
    """The claim can lose value while the borrower stands."""
    by_assets: bool = False
    """Its value rests on the borrower's whole balance sheet, and not on capital alone."""
    by_volatility: bool = False
    takes_lgd: bool = False
    within_lgd: bool = False
    """It never loses more than ``lgd``."""


VALUATIONS = {
    "fixed": Valuation(takes_lgd=True, within_lgd=True),
    "clearing": Valuation(by_assets=True),
    "debtrank": Valuation(before_default=True),
    "merton": Valuation(before_default=True, by_assets=True, by_volatility=True, takes_lgd=True, within_lgd=True),
    "merton-clearing": Valuation(before_default=True, by_assets=True, by_volatility=True, takes_lgd=True),
    "black-cox": Valuation(before_default=True, by_assets=True, by_volatility=True, takes_lgd=True, within_lgd=True),
}
