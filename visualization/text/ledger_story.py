"""The part of a round's story in which money changes hands: runs, sales, payments, calls and agents' actions."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from abm.analysis.positions import withdrawals
from abm.results import Result
from abm.shocks import Opening, apply_shocks
from abm.system import Flags, Floats
from visualization.text.subjects import Columns, by_bank, in_all, tell, who
from visualization.text.words import amount, percent, start


def _due(result: Result, opening: Opening, number: int) -> Floats:
    if number == 0 or result.calls is None:
        return withdrawals(opening)
    return by_bank(result, result.calls[result.calls["round"] == number - 1], "borrower", "called")


def runs(result: Result, opening: Opening) -> Iterator[str]:
    """What depositors ask for in round 0."""
    if (asked := _due(result, opening, 0)).any():
        yield f"Depositors ask {who(result, asked)} for {in_all(asked)}."


def payments(result: Result) -> Iterator[str]:
    """What was asked and paid in the whole run. Depositors are paid in round 0, and called loans after it."""
    if "paid" not in result.rounds:
        return
    withdrawn, paid = result.rounds["paid"].iloc[[0, -1]]
    if result.scenario.withdrawal and (asked := withdrawals(apply_shocks(result.system, result.scenario)).sum()):
        yield f"Depositors asked for {amount(asked)}, and {_part(withdrawn, asked)} was paid."
    if result.calls is not None and (called := result.calls["called"].sum()):
        yield f"Banks called in {amount(called)} of loans, and {_part(paid - withdrawn, called)} was repaid."
    elif paid > withdrawn:
        yield f"Banks repaid {amount(paid - withdrawn)} of called loans."


def _part(paid: float, asked: float) -> str:
    if paid >= asked * (1 - 1e-9):
        return "all of it"
    return "none of it" if paid <= 0 else "nearly all of it" if amount(paid) == amount(asked) else amount(paid)


def actions(result: Result, number: int) -> Iterator[str]:
    """New capital and borrowing. Other actions are told as the losses, trades and calls that they are."""
    if result.actions is None:
        return
    done = result.actions[result.actions["round"] == number]
    for action, verbs, rest in (
        ("inject", "receives/receive", " of new capital"),
        ("borrow", "borrows/borrow", " from outside the banks"),
    ):
        yield from tell(result, by_bank(result, done[done["action"] == action], "bank", "amount"), verbs, rest)


def illiquid(result: Result, opening: Opening, number: int, failed: Flags) -> Iterator[str]:
    """The banks that fail for want of cash."""
    if failed.any():
        due, they = _due(result, opening, number)[failed].sum(), "it" if failed.sum() == 1 else "they"
        what = f"pay the {amount(due)} that is due" if due else "make up what earlier sales failed to raise"
        yield start(f"{who(result, failed.astype(float), 'fails/fail')} for want of cash: {they} cannot {what}.")


def overdrawn(result: Result, failed: Flags) -> Iterator[str]:
    """The banks that fail having paid out more than their sales raised."""
    overdrafts = np.where(failed, result._overdrafts, 0.0)
    if overdrafts.any():
        banks = who(result, overdrafts, "is/are")
        yield start(f"{banks} overdrawn by {in_all(overdrafts)}, which becomes a debt to outside creditors.")


def dealings(result: Result, opening: Opening, number: int, now: Columns, change: Columns) -> Iterator[str]:
    """What standing banks sell, buy and pay, and who calls in loans."""
    if result.trades is None or result.calls is None or opening.funding is None:
        return
    trades = result.trades[result.trades["round"] == number]
    sold = by_bank(result, trades[trades["units"] > 0], "bank", "units") * ~now["defaulted"]
    bought = -by_bank(result, trades[trades["units"] < 0], "bank", "units")
    if change["sold"].any() or bought.any():
        purpose = _purpose(result, opening, now, sold)
        yield from tell(result, sold, "sells/sell", " of marketable assets", purpose)
    yield from tell(result, bought, "buys/buy", " of marketable assets")
    price = f"a discount of {percent(opening.funding.haircut)}" if opening.funding.haircut else "face value"
    yield from tell(result, change["other_sold"], "sells/sell", f" of other assets at {price}", "To raise cash, ")
    yield from tell(result, change["liquid_sold"], "repays/repay", " of deposits", "To meet the capital ratio, ")
    if number:
        yield from tell(result, change["paid"], "repays/repay", " of called loans")
    else:
        yield from tell(result, change["paid"], "pays out/pay out", " to depositors")

    calls = result.calls[(result.calls["round"] == number) & (result.calls["called"] > 0)]
    of_failed = calls["lender"].isin(result.system.names[now["defaulted"]])
    hoards = bool(opening.funding.hoarding) and _unprompted(result, "call_loan")
    for made, why in ((calls[of_failed], "Having failed, "), (calls[~of_failed], "Short of cash, " * hoards)):
        if len(made):
            borrowers = f" of loans to {who(result, by_bank(result, made, 'borrower', 'called'))}"
            yield from tell(result, by_bank(result, made, "lender", "called"), "calls in/call in", borrowers, why)


def _unprompted(result: Result, action: str) -> bool:
    return result.actions is None or not (result.actions["action"] == action).any()


def _purpose(result: Result, opening: Opening, now: Columns, sold: Floats) -> str:
    """Why the banks sell, if only one reason is possible."""
    sellers = sold > 0
    bound, paying = np.broadcast_to(opening.min_ratio, len(sold))[sellers] > 0, now["paid"][sellers] > 0
    if _unprompted(result, "sell") and paying.all() and not bound.any():
        return "To raise cash, "
    return "To meet the capital ratio, " * bool(_unprompted(result, "sell") and bound.all() and not paying.any())
