"""Figures that are read off a bank's record, whichever dynamics it is kept for."""

from __future__ import annotations

from typing import Any

from abm import rules
from abm.jit import inlined
from abm.kernels.state import FAILED, by_dynamics
from abm.kernels.vectors import lanes


def _equity_in_equilibrium(bank: Any, lane: int) -> Any:
    return bank.capital[lane] - bank.loss_shock[lane] - bank.loss_credit[lane] - bank.loss_market[lane]


equity_of = by_dynamics(_equity_in_equilibrium, lambda bank, lane: bank.equity[lane])
"""The bank's equity in a lane, as last marked."""

equities_of = by_dynamics(
    lambda bank, _: lanes(bank.capital) - lanes(bank.loss_shock) - lanes(bank.loss_credit) - lanes(bank.loss_market),
    lambda bank, _: lanes(bank.equity),
)
"""The same in all lanes."""

funding_of = by_dynamics(
    lambda bank, lane: (0.0, 0.0, 0.0, 0.0),
    lambda bank, lane: (bank.loss_funding[lane], bank.support[lane], bank.bailed_in[lane], bank.cause[lane]),
)
"""Its ``loss_funding``, ``support``, ``bailed_in`` and ``cause`` in a lane."""


def _share_sold_in_ledger(bank: Any, portfolio: Any) -> Any:
    holdings, first, last = portfolio
    whole = bank.sales[0]
    for held in range(first, last):
        whole += holdings[held].units[0]
    return bank.sales[0] / whole if bank.sales[0] else 0.0


outside_help_of = by_dynamics(
    lambda bank, lane: (0.0, 0.0), lambda bank, lane: (bank.lending_cut[lane], bank.borrowed[lane])
)
"""Its ``lending_cut`` and ``borrowed`` in a lane."""

share_sold_of = by_dynamics(lambda bank, portfolio: bank.share_sold[0], _share_sold_in_ledger)
"""Its ``share_sold`` in the first lane, given all holdings and where its own start and stop."""


@inlined
def standard_recovery(rule: int, bank: Any, lane: int, lgd: float, slack: float) -> float:
    """What the rule makes of a claim on the bank."""
    outside = bank.liquid[lane] + bank.book[lane] + bank.other_assets[lane]
    owed = bank.external[lane] + bank.debts[lane if len(bank.debts) > 1 else 0]
    trigger, failed, equity = bank.fate[lane] >= FAILED, bank.default_round[lane] >= 0.0, equity_of(bank, lane)
    return rules.recovery(rule, trigger, failed, equity, bank.capital[lane], lgd, slack, outside, owed, bank.volatility)
