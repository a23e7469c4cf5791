"""Carrying out behaviours' actions on the ledger, as ``Bank`` does its own."""

from __future__ import annotations

from typing import Any

from abm import rules
from abm.jit import Array, inlined, kernel
from abm.kernels.state import SET_ASIDE, Cascade

INJECT, BORROW, CONVERT, CONVERT_LOAN, CUT_LENDING, WITHDRAW, CALL_LOAN, SELL, BUY, WRITE_OFF = range(
    len(rules.ACTIONS)
)


@kernel
def act(c: Cascade, action: int, asset: int, slots: Array, parties: Array, amounts: Array) -> None:
    """Take one action several times. Each amount becomes what was really done, or 0 if that is within rounding.

    A slot counts along the lanes of one block after another. ``parties`` has a row for the bank that acts, and for an
    action on loans, one for the other party and one for the loan. Every bank has a holding of every asset.
    """
    n, width, blocks = len(c.flags), len(c.terms[0].live), len(c.terms)
    assets, room = len(c.assets) // blocks, len(c.loans) // blocks
    for k in range(len(slots)):
        block, lane = slots[k] // width, slots[k] % width
        i = block * n + parties[0, k]
        terms, bank, done = c.terms[block], c.banks[i], 0.0
        if parties[0, k] >= 0 and bank.default_round[lane] < 0.0 and bank.fate[lane] != SET_ASIDE:
            if action == CALL_LOAN:
                loan, borrower = c.loans[block * room + parties[2, k]], c.banks[block * n + parties[1, k]]
                done = _call(loan, borrower, lane, amounts[k], bank.slack)
            elif action == CONVERT_LOAN:
                loan, lender = c.loans[block * room + parties[2, k]], c.banks[block * n + parties[1, k]]
                done = _convert(loan, lender, bank, lane, amounts[k])
            else:
                held, market = c.holdings[i * assets : (i + 1) * assets], c.assets[block * assets :]
                done = _act(terms, bank, held, market, lane, action, asset, amounts[k])
        terms.acted |= done > 0.0
        terms.marked &= done == 0.0 or WITHDRAW <= action <= BUY  # these change no figure until later
        terms.busy[lane] += done > bank.slack
        amounts[k] = done if done > bank.slack else 0.0


@inlined
def _act(terms: Any, bank: Any, held: Array, market: Array, lane: int, action: int, asset: int, amount: float) -> float:
    deposits = max(bank.external[lane] - bank.withdrawn[lane], 0.0)
    if action == INJECT:
        bank.liquid[lane] += amount
        bank.support[lane] += amount
    elif action == BORROW:
        bank.liquid[lane] += amount
        bank.external[lane] += amount
        bank.borrowed[lane] += amount
    elif action == CONVERT:
        amount = min(amount, deposits)
        bank.external[lane] -= amount
        bank.bailed_in[lane] += amount
    elif action == CUT_LENDING:
        amount = min(amount, deposits, max(bank.other_assets[lane], 0.0))
        bank.external[lane] -= amount
        bank.other_assets[lane] -= amount
        bank.lending_cut[lane] += amount
    elif action == WITHDRAW:
        amount = bank.withdrawing[lane] = min(amount, deposits)
    elif action == WRITE_OFF:
        saleable = bank.liquid[lane] + bank.book[lane]
        kept, bank.other_assets[lane], excess = rules.write_off(
            amount, saleable, bank.other_assets[lane], terms.pro_rata != 0
        )
        bank.realised[lane] += (1.0 - kept) * (bank.loss_market[lane] - bank.realised[lane])
        bank.liquid[lane] *= kept
        bank.ordered[lane] *= kept
        bank.external[lane] += excess
        bank.loss_shock[lane] += amount
        for a in range(len(held)):  # this round's orders shrink with the holdings and cash behind them
            held[a].units[lane] *= kept
            held[a].order[lane] *= kept
    else:
        order = min(amount, held[asset].units[lane]) if action == SELL else -amount
        held[asset].order[lane] += order
        bank.ordered[lane] += order * market[asset].price[lane]
    return amount


@inlined
def _call(loan: Any, borrower: Any, lane: int, amount: float, slack: float) -> float:
    if borrower.default_round[lane] >= 0.0:
        return 0.0
    before = loan.uncalled[lane]
    loan.uncalled[lane] = rules.uncalled_after(before, amount, slack)
    return float(before - loan.uncalled[lane])


@inlined
def _convert(loan: Any, lender: Any, borrower: Any, lane: int, amount: float) -> float:
    amount = min(amount, loan.lent[lane])
    loan.lent[lane], loan.kept[lane], loan.uncalled[lane], loan.original[lane] = rules.converted_loan(
        loan.lent[lane], loan.kept[lane], loan.uncalled[lane], loan.original[lane], amount
    )
    lender.converted[lane] += amount
    borrower.bailed_in[lane] += amount
    return amount
