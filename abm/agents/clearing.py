"""Payments among the bank agents that pay pro rata."""

from __future__ import annotations

from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from abm import rules
from abm.kernels import state
from abm.kernels.clearing import clear
from abm.system import read_only

if TYPE_CHECKING:
    from abm.agents.bank import Bank
    from abm.shocks import Opening


def settle_payments(payers: list[Bank], banks: list[Bank], opening: Opening) -> list[Bank]:
    """Ask each of the payers what it will pay, and solve for those that pay pro rata, which are returned."""
    if opening.single_hit:
        payers = [bank for bank in payers if bank.recovery >= 1.0]
    rates = [bank.recovery_rate() for bank in payers]
    insolvent = []
    for bank, rate in zip(payers, rates, strict=True):
        if rate is None:
            insolvent.append(bank)
        elif rate != bank.recovery:
            bank.recovery = bank._checked("recovery_rate", rate)
    if insolvent:
        _clear(insolvent, banks, opening)
    return insolvent


def _clear(defaulters: list[Bank], banks: list[Bank], opening: Opening) -> None:
    """Have the kernel solve for the recovery of each of these banks, taking the others' as given."""
    claims, scenario = opening.system.exposures, opening.scenario
    external, interbank = scenario.external_recovery, scenario.interbank_recovery
    deposits_first = scenario.deposits_first
    insolvent, estates = [], list[float]()
    for bank in defaulters:
        outside, owed = bank.liquid + bank.book + bank.other_assets, bank.owed
        # A user's class may leave a bank to the clearing that needs none.
        if rules.can_pay_all(outside, bank._face_value - bank.loss_credit, owed, external, interbank):
            bank.recovery = 1.0
        else:
            insolvent.append(bank)
            estates += rules.estate(outside, bank.external_liabilities, owed, external, deposits_first)
    if not insolvent:
        return
    amounts, debts = claims.data, opening.system._loans_by_borrower
    if opening.funding:
        amounts = np.fromiter(chain.from_iterable(bank._lent for bank in banks), float, claims.nnz)
    work, positions = state.workspace(len(banks), claims.nnz), [bank._position for bank in insolvent]
    unknowns = work.unknowns[: len(insolvent)]
    unknowns["bank"], work.slot[positions] = positions, range(len(positions))
    unknowns["outside"], unknowns["owed"], unknowns["external"] = np.reshape(estates, (-1, 3)).T
    recovery = np.array([bank.recovery for bank in banks], dtype=float)
    borrowers, lenders = (state.links(matrix.indptr, matrix.indices) for matrix in (claims, debts))
    network = state.Network(borrowers, lenders, state.indices(debts.data), read_only(amounts)[:, None])
    clear(len(insolvent), work, recovery[:, None], 0, network, 0, interbank)
    for bank, rate in zip(insolvent, recovery[positions].tolist(), strict=True):
        bank.recovery = rate
