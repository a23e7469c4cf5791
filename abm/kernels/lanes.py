"""Many loss scenarios on one system, a block at a time.

In a plain scenario, a block's scenarios go through the rules side by side, one in each lane of the processor's vector
registers, so that every link is read once for all of them. The rules are monotone, so updating banks one after another
reaches the same greatest fixed point as playing rounds. A block that is slow to settle is played in rounds after all.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from abm import rules
from abm.jit import Array, inlined, kernel
from abm.kernels.cascade import equity_of
from abm.kernels.rounds import restart, settle, write_off
from abm.kernels.state import FAILED, SET_ASIDE, UNSHOCKED, Cascade, Links
from abm.kernels.vectors import ASIDE, BANK_LANES, FALLEN, LANES, STANDING, TRIGGER, sum_credit_losses

MOST_SWEEPS = 200
_TILE = 24  # banks transposed at a time, so that they stay in the nearest cache
_STILL = rules.SETTLED

DUE, EXPOSED, VALUED, SPENT = 1, 2, 4, 8
"""Bits of a bank's status in a block: it is to be put through the rules; a borrower pays it less in some lane; it has
been through the rules; it is a trigger in every lane, and how far below zero its equity falls is of no interest.
"""


class Network(NamedTuple):
    """What settling side by side reads of a cascade."""

    terms: Array
    banks: Array
    borrowers: Links
    lenders: Links


def new_block(banks: int) -> Array:
    """A ``BANK_LANES`` for each bank, starting on a cache line."""
    size = banks * BANK_LANES.itemsize
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(BANK_LANES)


@kernel
def count_insolvent(buffers: Array, losses: Array, totals: Array) -> bool:
    """Count the losses in each row that exceed their bank's buffer. False if any is no possible loss."""
    possible = True
    for row in range(len(losses)):
        total, these = 0, losses[row]
        for i in range(len(buffers)):
            total += these[i] > buffers[i]
            possible &= (these[i] >= 0.0) & (these[i] < np.inf)
        totals[row] = total
    return possible


@kernel
def load_losses(block: Array, status: Array, losses: Array, rows: Array) -> None:
    """Put up to ``LANES`` of the rows of losses in the block. Spare lanes repeat the last."""
    for start in range(0, len(block), _TILE):
        banks = block[start : start + _TILE]
        for lane in range(LANES):
            these = losses[rows[min(lane, len(rows) - 1)], start:]
            for i in range(len(banks)):
                banks[i].loss[lane] = these[i]
        for i in range(len(banks)):
            status[start + i] = DUE
            for lane in range(LANES):
                banks[i].fate[lane] = STANDING


@kernel
def unload(block: Array, equity: Array, recovery: Array, failed: Array, rows: Array) -> None:
    """Copy a settled block to those rows of these arrays."""
    for start in range(0, len(block), _TILE):
        banks = block[start : start + _TILE]
        for lane, row in enumerate(rows):
            equities, recoveries, failures = equity[row, start:], recovery[row, start:], failed[row, start:]
            for i in range(len(banks)):
                equities[i], recoveries[i] = banks[i].equity[lane], 1.0 - banks[i].unpaid[lane]
                failures[i] = banks[i].fate[lane] > STANDING


@kernel
def one_by_one(c: Cascade, opening: Cascade, block: Array, rebased: bool) -> int:
    """Settle each lane in rounds, under any rules. Returns one that did not settle, or -1.

    If ``rebased``, a standing bank's loss is bygone: its capital is what the loss has left.
    """
    for lane in range(LANES):
        restart(c, opening)
        for i in range(len(block)):
            bank, loss, fate = c.banks[i], block[i].loss[lane], block[i].fate[lane]
            write_off(c, i, loss, c.terms[0].pro_rata != 0)
            if rebased and fate == STANDING:
                bank.capital, bank.loss_shock = bank.capital - loss, bank.loss_shock - loss
            if fate != STANDING:
                bank.shock = FAILED if fate == TRIGGER else SET_ASIDE
        if not settle(c):
            return lane
        for i in range(len(block)):
            lanes = block[i]
            lanes.equity[lane], lanes.unpaid[lane] = equity_of(c.banks, i), 1.0 - c.recovery[i]
            lanes.fate[lane] = FALLEN if c.banks[i].default_round >= 0 else STANDING
    return -1


@kernel
def side_by_side(network: Network, block: Array, status: Array) -> bool:
    """Settle all lanes together, with prices fixed. False if that is taking too long.

    A bank that is not ``DUE`` at the start is taken to pay in full until a borrower pays it less.
    """
    banks, lenders = network.banks, network.lenders
    for i in range(len(banks)):
        for lane in range(LANES):
            block[i].unpaid[lane] = 0.0
    for _ in range(MOST_SWEEPS):
        moving = False
        for j in range(len(banks)):
            bits = int(status[j])
            if not bits & DUE or bits & (SPENT | VALUED) == SPENT | VALUED:
                continue
            status[j] = bits & ~DUE | VALUED
            if revalue(network, block, j, bits & (EXPOSED | SPENT) == EXPOSED, False):
                moving = True
                for link in range(lenders.start[j], lenders.start[j + 1]):
                    status[lenders.other[link]] |= DUE | EXPOSED
        if not moving:
            return True
    return False


@inlined
def revalue(network: Network, block: Array, j: int, exposed: bool, rebased: bool) -> bool:
    """Put a bank through the rules, with credit losses only if it is ``exposed``. True if it now pays less."""
    terms, bank, borrowers = network.terms[0], network.banks[j], network.borrowers
    sum_credit_losses(block, j, borrowers.other, borrowers.amount, borrowers.start[j], borrowers.start[j + exposed])
    # Naming the rule outright gives each its own loop, free of the others' branches.
    if terms.rule == rules.FIXED:
        return _by_rule(rules.FIXED, terms, bank, block[j], rebased)
    if terms.rule == rules.CLEARING:
        return _by_rule(rules.CLEARING, terms, bank, block[j], rebased)
    return _by_rule(rules.DEBTRANK, terms, bank, block[j], rebased)


@inlined
def _by_rule(rule: int, terms: Any, bank: Any, lanes: Any, rebased: bool) -> bool:
    """``revalue``, once ``lanes.equity`` holds the bank's credit losses."""
    min_ratio, at_zero = bank.min_ratio, terms.default_at_zero != 0
    external_recovery, interbank_recovery = terms.external_recovery, terms.interbank_recovery
    buffer, face_value, other_assets, owed, slack = bank.buffer, bank.claims, bank.other_assets, bank.owed, bank.slack
    saleable, capital, lgd = bank.liquid + bank.book, bank.capital, bank.lgd
    named, doomed, can_fail = bank.shock >= FAILED, bank.shock != UNSHOCKED, bank.can_fail != 0
    moved = False
    for lane in range(LANES):
        loss, credit = lanes.loss[lane], lanes.equity[lane]
        equity, claims = buffer - loss - credit, face_value - credit
        other, excess = rules.write_off(other_assets, loss)
        trigger = named | (lanes.fate[lane] == TRIGGER)
        failed = trigger | doomed | (can_fail & rules.must_fail(equity, claims + other, min_ratio, slack, at_zero))
        recovery = rules.recovery(rule, trigger, failed, equity, capital - loss if rebased else capital, lgd, slack)
        if rule == rules.CLEARING:
            paid = rules.pro_rata(saleable + other, claims, owed + excess, external_recovery, interbank_recovery)
            recovery = max(paid, 0.0) if recovery == rules.PRO_RATA else recovery
        aside = lanes.fate[lane] == ASIDE
        recovery = 1.0 if aside else recovery
        moved |= 1.0 - recovery - lanes.unpaid[lane] > _STILL
        lanes.equity[lane], lanes.unpaid[lane] = equity, 1.0 - recovery
        lanes.fate[lane] = ASIDE if aside else TRIGGER if trigger else FALLEN if failed else STANDING
    return moved
