"""Payments among the bank agents that pay pro rata."""

from __future__ import annotations

from itertools import chain, compress
from typing import TYPE_CHECKING

import numpy as np

from abm import rules
from abm.kernels import state
from abm.kernels.clearing import clear

if TYPE_CHECKING:
    from abm.agents.bank import Bank
    from abm.engines.shocks import Opening


def clear_payments(insolvent: list[Bank], banks: list[Bank], opening: Opening) -> None:
    """Have the kernel solve for the recovery of each insolvent bank, taking the others' as given."""
    claims, scenario = opening.system.exposures, opening.scenario
    costs = scenario.external_recovery, scenario.interbank_recovery
    able = [  # a user's class may leave a bank to the clearing that needs none
        rules.can_pay_all(
            bank.liquid + bank.book + bank.other_assets, bank._face_value - bank.loss_credit, bank.owed, *costs
        )
        for bank in insolvent
    ]
    for bank in compress(insolvent, able):
        bank.recovery = 1.0
    if not (insolvent := [bank for bank, pays in zip(insolvent, able, strict=True) if not pays]):
        return
    debts = opening.system._by_borrower
    if opening.funding:
        claims = claims.copy()
        claims.data = np.fromiter(chain.from_iterable(bank._lent for bank in banks), float, claims.nnz)
        debts = claims.tocsc()
    work, positions = state.workspace(len(banks), claims.nnz), [bank._position for bank in insolvent]
    unknowns = work.unknowns[: len(insolvent)]
    unknowns["bank"], work.slot[positions] = positions, range(len(positions))
    terms = scenario.external_recovery, scenario.deposits_first
    estates = [
        rules.estate(bank.liquid + bank.book + bank.other_assets, bank.external_liabilities, bank.owed, *terms)
        for bank in insolvent
    ]
    unknowns["outside"], unknowns["owed"], unknowns["external"] = np.array(estates).T
    recovery = np.array([bank.recovery for bank in banks], dtype=float)
    borrowers, lenders = (state.links(matrix.indptr, matrix.indices, matrix.data) for matrix in (claims, debts))
    clear(len(insolvent), work, recovery, borrowers, lenders, scenario.interbank_recovery)
    for bank in insolvent:
        bank.recovery = float(recovery[bank._position])
