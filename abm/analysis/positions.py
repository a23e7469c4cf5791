"""What banks hold, lend and are asked to pay in a round, read back from a run's trades, calls and actions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from abm import rules
from abm.results import HELD_TO_MATURITY, Result
from abm.shocks import Opening, Period
from abm.system import Floats

_NO_ACTIONS = pd.DataFrame(columns=["round", "bank", "action", "name", "amount"]).astype(
    {"round": int, "amount": float}
)


class BalanceSheet(NamedTuple):
    """One bank's books. ``claims`` are as written down. ``units`` and ``prices`` are by asset, as are the ``losses`` to
    sales' effect on prices, and those to ``price_shocks``.
    """

    liquid: float
    units: Floats
    prices: Floats
    losses: Floats
    price_shocks: Floats
    claims: float
    other_assets: float
    deposits: float
    debts: float


def balance_sheet(result: Result, opening: Opening, position: int, number: int) -> BalanceSheet:
    """The books after this round's actions, and before its trades and payments. The result needs its history.

    In the equilibrium, what is sold stays on the books.
    """
    assert result.history is not None
    system, name, prices = opening.system, opening.system.names[position], prices_as_marked(result, opening)
    periods = periods_by_round(result, opening, number)
    start = np.array([period.start_price for period in periods] or [opening.start_price] * (number + 1))
    history = result.history[(result.history["bank"] == name) & (result.history["round"] <= number)]

    def by_round(table: pd.DataFrame | None, column: str, **where: str) -> Floats:
        if table is None:
            return np.zeros(number + 1)
        for key, value in where.items():
            table = table[table[key] == value]
        return np.bincount(table["round"], table[column], number + 1)[: number + 1].astype(float)

    def growth(column: str) -> Floats:
        if not opening.funding:
            return np.zeros(number + 1)
        return np.bincount(history["round"], np.diff(history[column], prepend=0), number + 1).astype(float)

    own = None if result.actions is None else result.actions[result.actions["bank"] == name]
    injected, borrowed, converted, converted_loans, cut, written_off = (
        by_round(own, "amount", action=action)
        for action in ("inject", "borrow", "convert", "convert_loan", "cut_lending", "write_off")
    )
    received, repaid = (by_round(result.calls, "repaid", **{end: name}) for end in ("lender", "borrower"))
    paid, other_sold = growth("paid") + growth("liquid_sold"), growth("other_sold")
    raised = other_sold * (1 - opening.funding.haircut) if opening.funding else other_sold
    sold, proceeds = np.zeros((2, number + 1, len(system.assets)))
    if (trades := result.trades) is not None:
        trades = trades[(trades["bank"] == name) & (trades["round"] < number)]
        cells = trades["round"].to_numpy(), pd.Index(system.assets).get_indexer(pd.Index(trades["asset"]))
        sold[cells], proceeds[cells] = trades["units"], trades["units"] * trades["price"]

    def so_far(actions: Floats | float, dealings: Floats) -> Floats:
        return np.asarray(np.cumsum(actions + dealings) - dealings)

    liquid = opening.liquid[position] + so_far(injected + borrowed, proceeds.sum(axis=1) + raised + received - paid)
    other = opening.other_assets[position] - so_far(cut, other_sold)
    deposits = opening.external_liabilities[position] + so_far(borrowed - converted - cut, repaid - paid)[-1]
    units = opening.holdings[[position]].toarray() - np.cumsum(sold, axis=0) + sold
    realised, shocks = (sold * start - proceeds).sum(axis=0), units[0] * (1 - start[0])
    # What a write-off takes depends on the books that it finds. A period's finds them as the round before left them.
    later = [(k, 1, periods[k].losses[position]) for k in result._reopened if k <= number]
    ordered = [(k, 0, written_off[k]) for k in np.flatnonzero(written_off).tolist()]
    for k, before, loss in sorted(later + ordered, key=lambda write_off: write_off[0]):
        cash, loans = liquid[k] - before * (injected + borrowed)[k], other[k] + before * cut[k]
        saleable, pro_rata = cash + units[k] @ prices[k - before], opening.scenario.write_off == "pro-rata"
        kept, left, excess = rules.write_off(loss, saleable, loans, pro_rata)
        realised += (1 - kept) * units[k] * (start[k - before] - prices[k - before])
        liquid[k:] -= (1 - kept) * cash
        units[k:] -= (1 - kept) * units[k]
        other[k:] += left - loans
        deposits += excess
        shocks += units[k] * (start[k - before] - start[k])
    held = np.where(np.abs(units[-1]) > opening.slack[position], units[-1], 0.0)
    failed = (history["defaulted"] & (history["round"] < number)).any()
    overdraft = np.broadcast_to(result._overdrafts, len(system))[position] * failed  # it has become a debt
    return BalanceSheet(
        liquid[-1] + overdraft,
        held,
        prices[number],
        realised + held * (start[-1] - prices[number]),
        shocks,
        system.claims[position] - received[:-1].sum() - history["loss_credit"].iloc[-1],
        other[-1],
        deposits + overdraft,
        system.debts[position] - so_far(converted_loans, repaid)[-1],
    )


def prices_as_marked(result: Result, opening: Opening) -> Floats:
    """By round and asset, the prices that the round opens with; and last, those that the run has come to."""
    prices = np.vstack([opening.start_price, result.prices["price"].to_numpy().reshape(len(result.rounds), -1)])
    for number in (number for number in result._reopened if number < len(result.rounds)):
        prices[number] = result._reopened[number]
    return prices


def periods_by_round(result: Result, opening: Opening, last: int) -> list[Period]:
    """The period of each round up to that one, if there are periods."""
    places = np.searchsorted(list(result._reopened), np.arange(last + 1), side="right")
    return [opening.periods[place] for place in places] if opening.periods else []


def taken(result: Result, action: str, first: int = 0, last: float = np.inf) -> pd.DataFrame:
    """The rows of ``result.actions`` for one action, from the first round to the last."""
    if (actions := result.actions) is None:
        return _NO_ACTIONS
    return actions[(actions["action"] == action) & actions["round"].between(first, last)]


def behaviours_write_offs(result: Result, first: int = 0, last: float = np.inf) -> pd.DataFrame:
    """The write-offs that count in ``loss_shock`` but are no part of the shock. Agents' own are a further shock."""
    return taken(result, "write_off", first, last) if "behaviours" in result._acting else _NO_ACTIONS


def lines_set(result: Result, first: int = 0, last: float = np.inf) -> pd.DataFrame:
    """What agents' setting a line, ``name``, cost each bank. That too counts in ``loss_shock``, and is no shock."""
    rows = [row for row in result._lines_set if first <= row[0] <= last]
    return pd.DataFrame(rows, columns=_NO_ACTIONS.columns) if rows else _NO_ACTIONS


def hidden_losses(result: Result, first: int = 0, last: float = np.inf) -> Floats:
    """The loss that each bank's sales of the asset held_to_maturity bring into its accounts in these rounds.

    That is their cost less what they fetch. A failed bank's sales are left out: it has no test of capital to pass.
    """
    system, trades = result.system, result.trades
    if trades is None or HELD_TO_MATURITY not in system.assets or not np.any(result._at_cost):
        return np.zeros(len(system))
    trades = trades[
        (trades["asset"] == HELD_TO_MATURITY) & (trades["units"] > 0) & trades["round"].between(first, last)
    ]
    banks, unrealised = system.names.get_indexer(pd.Index(trades["bank"])), system._column("unrealised")
    units = system.holdings[:, [system.assets.index(HELD_TO_MATURITY)]].toarray()[:, 0]
    cost = 1 + np.nan_to_num(0.0 if unrealised is None else unrealised) / np.where(units > 0, units, np.inf)
    standing = trades["round"] < result.banks["default_round"].to_numpy(dtype=float, na_value=np.inf)[banks]
    losses = np.bincount(banks, standing * trades["units"] * (cost[banks] - trades["price"]), len(system))
    return np.asarray(losses * result._at_cost, dtype=float)


def by_loan(result: Result, events: pd.DataFrame, lender: str, borrower: str, column: str) -> sparse.csr_array:
    """A column of calls or actions, summed for each loan, lenders in rows."""
    names = result.system.names
    ends = tuple(names.get_indexer(pd.Index(events[end])) for end in (lender, borrower))
    return sparse.csr_array((events[column].to_numpy(dtype=float), ends), shape=(len(names), len(names)))


def conversions(result: Result, first: int, last: int) -> sparse.csr_array:
    """The loans that become their borrowers' equity in these rounds, lenders in rows."""
    return by_loan(result, taken(result, "convert_loan", first, last), "name", "bank", "amount")


def loans(result: Result, opening: Opening, number: int) -> sparse.csr_array:
    """What is outstanding after the conversions of this round and before its payments, lenders in rows."""
    lent = opening.system.exposures
    if (calls := result.calls) is None:
        return lent
    paid = by_loan(result, calls[(calls["round"] < number) & (calls["repaid"] > 0)], "lender", "borrower", "repaid")
    left = sparse.csr_array(lent - paid - conversions(result, 0, number))
    left.data[left.data <= opening.slack[left.indices]] = 0
    left.eliminate_zeros()
    return left


def withdrawals(opening: Opening) -> Floats:
    """What the scenario has depositors ask of each bank in round 0."""
    return opening.external_liabilities * (opening.funding.withdrawal if opening.funding else 0.0)
