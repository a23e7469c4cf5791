"""The part of a round's story in which money changes hands: runs, sales, payments, calls and actions."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from abm.analysis.positions import behaviours_write_offs, by_loan, hidden_losses, loans, taken, withdrawals
from abm.results import Result
from abm.shocks import Opening, apply_shocks
from abm.system import Flags, Floats
from visualization.text.subjects import Columns, by_bank, in_all, orderer, tell, who
from visualization.text.words import amount, percent, start

CRUMB = 1e-4
"""The share of a running total below which a round's addition to it is not worth telling."""


def _due(result: Result, opening: Opening, number: int) -> Floats:
    if number == 0 or result.calls is None:
        return withdrawals(opening)
    calls = by_loan(result, result.calls[result.calls["round"] == number - 1], "lender", "borrower", "called")
    left = calls.minimum(loans(result, opening, number))  # a loan may have been converted since it was called
    return np.asarray(left.sum(axis=0) + _done(result, "withdraw", number - 1))


def _done(result: Result, action: str, number: int, party: str = "bank") -> Floats:
    return by_bank(result, taken(result, action, number, number), party, "amount")


def runs(result: Result, opening: Opening) -> Iterator[str]:
    """What depositors ask for in round 0."""
    if (asked := _due(result, opening, 0)).any():
        yield f"Depositors ask {who(result, asked)} for {in_all(asked)}."


def paid_out(result: Result, first: int, last: int) -> tuple[float, float] | None:
    """What depositors are paid in these rounds, and what is repaid of called loans. None if it cannot be told apart."""
    by_round = np.diff(result.rounds["paid"], prepend=0)
    paid = float(by_round[first : last + 1].sum())
    if taken(result, "withdraw", first - 1, last - 1).empty:
        withdrawn = 0.0 if first else float(by_round[0])
    elif result.calls is not None:
        withdrawn = paid - result.calls["repaid"][result.calls["round"].between(first, last)].sum()
    elif result.system.exposures.nnz:
        return None
    else:
        withdrawn = paid
    noise = 1e-12 * result.system.total_assets.sum()
    return withdrawn * (withdrawn > noise), (paid - withdrawn) * (paid - withdrawn > noise)


def payments(result: Result) -> Iterator[str]:
    """What was asked and paid in the whole run."""
    if "paid" not in result.rounds:
        return
    asked = taken(result, "withdraw")["amount"].sum()
    if result.scenario.withdrawal:
        asked += withdrawals(apply_shocks(result.system, result.scenario)).sum()
    if (parts := paid_out(result, 0, len(result.rounds) - 1)) is None:
        paid = amount(result.rounds["paid"].iloc[-1])
        yield f"Depositors asked for {amount(asked)}. Banks paid {paid} in all, to them and on any called loans."
        return
    withdrawn, repaid = parts
    if asked:
        yield f"Depositors asked for {amount(asked)}, and {_part(withdrawn, asked)} was paid."
    if result.calls is not None and (called := result.calls["called"].sum()):
        yield f"Banks called in {amount(called)} of loans, and {_part(repaid, called)} was repaid."
    elif repaid:
        yield f"Banks repaid {amount(repaid)} of called loans."


def _part(paid: float, asked: float) -> str:
    if paid >= asked * (1 - 1e-9):
        return "all of it"
    return "none of it" if paid <= 0 else "nearly all of it" if amount(paid) == amount(asked) else amount(paid)


def rounds_of_note(result: Result) -> list[int]:
    """The rounds in which some action comes to more than a crumb of all that it has come to so far."""
    if result.actions is None:
        return []
    sums = result.actions.groupby(["action", "round"])["amount"].sum()
    return sums[sums > CRUMB * sums.groupby("action").cumsum()].index.get_level_values("round").unique().tolist()


def actions(result: Result, number: int) -> Iterator[str]:
    """A round's actions. Sales, purchases, calls and agents' write-offs are told as the trades and losses they are."""
    if number not in rounds_of_note(result):
        return
    if (lost := by_bank(result, behaviours_write_offs(result, number, number), "bank", "amount")).any():
        yield f"{orderer(result)} has {who(result, lost)} write off {in_all(lost)}."
    lenders = who(result, _done(result, "convert_loan", number, "name"))
    for action, verbs, rest in (
        ("inject", "receives/receive", " of new capital"),
        ("borrow", "borrows/borrow", " from outside the banks"),
        ("convert", "converts/convert", " of debts to outside creditors into equity"),
        ("convert_loan", "converts/convert", f" of loans into equity, at the cost of {lenders}"),
        ("cut_lending", "cuts/cut", " of lending, to repay as much to outside creditors"),
    ):
        yield from tell(result, _done(result, action, number), verbs, rest)
    if (asked := _done(result, "withdraw", number)).any():
        yield f"Depositors ask {who(result, asked)} for {in_all(asked)}, due next round."


def action_totals(result: Result, first: int, last: int, past: bool = False) -> Iterator[str]:
    """What all banks receive, borrow, convert and cut in these rounds."""
    for kinds, verbs, rest in (
        (["inject"], "receive/received", "of new capital"),
        (["borrow"], "borrow/borrowed", "from outside"),
        (["convert", "convert_loan"], "convert/converted", "of their debts into equity"),
        (["cut_lending"], "cut/cut", "of lending"),
    ):
        if total := sum(taken(result, kind, first, last)["amount"].sum() for kind in kinds):
            yield f"Banks {verbs.split('/')[past]} {amount(total)} {rest}."
    if (hidden := hidden_losses(result, first, last).sum()) > CRUMB * abs(hidden_losses(result, 0, last).sum()):
        yield f"Sales {'realised' if past else 'realise'} {amount(hidden)} of losses that the accounts had left out."
        yield from ["Equity is shown at market value, so that is no further loss."] * past


def illiquid(result: Result, opening: Opening, number: int, failed: Flags) -> Iterator[str]:
    """The banks that fail for want of cash."""
    if failed.any():
        due, they = _due(result, opening, number)[failed].sum(), "it" if failed.sum() == 1 else "they"
        what = f"pay the {amount(due)} that is due" if due else "make up what earlier sales failed to raise"
        yield start(f"{who(result, failed.astype(float), 'fails/fail')} for want of cash: {they} cannot {what}.")


def overdrawn(result: Result, failed: Flags) -> Iterator[str]:
    """The banks that fail having paid out more than their sales raised."""
    overdrafts = np.where(failed & (result._overdrafts > result.system._slack), result._overdrafts, 0.0)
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
    if (hidden := hidden_losses(result, number, number)).sum() > CRUMB * hidden_losses(result, 0, number).sum():
        rest = " of losses that the accounts had left out"
        yield from tell(result, hidden, "realises/realise", rest, "By selling what was held to maturity, ")
    yield from tell(result, bought, "buys/buy", " of marketable assets")
    price = f"a discount of {percent(opening.funding.haircut)}" if opening.funding.haircut else "face value"
    yield from tell(result, change["other_sold"], "sells/sell", f" of other assets at {price}", "To raise cash, ")
    aim = "To meet the terms in force, " if "terms" in result._acting else "To meet the capital ratio, "
    yield from tell(result, change["liquid_sold"], "repays/repay", " of deposits", aim)
    repaid = change["paid"] * bool(number)
    if len(taken(result, "withdraw", number - 1, number - 1)):
        repaid = np.minimum(
            repaid, by_bank(result, result.calls[result.calls["round"] == number], "borrower", "repaid")
        )
    for paid, verbs, rest in (
        (change["paid"] - repaid, "pays out/pay out", " to depositors"),
        (repaid, "repays/repay", " of called loans"),
    ):
        yield from tell(result, paid * (paid > opening.slack), verbs, rest)

    calls = result.calls[(result.calls["round"] == number) & (result.calls["called"] > 0)]
    ordered = calls["lender"].isin(taken(result, "call_loan", number, number)["bank"])
    of_failed = calls["lender"].isin(result.system.names[now["defaulted"]])
    for made, why in (
        (calls[of_failed & ~ordered], "Having failed, "),
        (calls[~of_failed & ~ordered], "Short of cash, " * bool(opening.funding.hoarding)),
        (calls[ordered], ""),
    ):
        if len(made):
            borrowers = f" of loans to {who(result, by_bank(result, made, 'borrower', 'called'))}"
            yield from tell(result, by_bank(result, made, "lender", "called"), "calls in/call in", borrowers, why)


def _purpose(result: Result, opening: Opening, now: Columns, sold: Floats) -> str:
    """Why the banks sell, if only one reason is possible."""
    sellers = sold > 0
    bound, paying = np.broadcast_to(opening.min_ratio, len(sold))[sellers] > 0, now["paid"][sellers] > 0
    if len(taken(result, "sell")):
        return ""
    if "terms" in result._acting:
        return "To meet the terms in force, " * (not paying.any())
    if paying.all() and not bound.any():
        return "To raise cash, "
    return "To meet the capital ratio, " * bool(bound.all() and not paying.any())
