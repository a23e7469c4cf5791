"""Many loss scenarios on one system, a block at a time.

With no price impact, a block's scenarios go through the rules side by side, one in each lane of the processor's vector
registers, so that every link is read once for all of them. The rules are monotone, so updating banks one after another
reaches the same greatest fixed point as playing rounds. A block that is slow to settle is played in rounds after all.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from abm import rules
from abm.kernels.cascade import equity_of, restart, settle
from abm.kernels.compiling import inlined, kernel
from abm.kernels.state import FAILED, UNSHOCKED, Array, Cascade, Links
from abm.kernels.vectors import BANK_LANES, FALLEN, LANES, STANDING, TRIGGER, sum_credit_losses

_MOST_SWEEPS = 200
_STILL = rules.SETTLED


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
def load_losses(block: Array, losses: Array) -> bool:
    """Put up to ``LANES`` rows of losses in the block; spare lanes repeat the last. False if any is no
    possible loss.
    """
    possible, last = True, len(losses) - 1
    for i in range(len(block)):
        lanes = block[i]
        for lane in range(LANES):
            loss = losses[min(lane, last), i]
            lanes.loss[lane], lanes.fate[lane] = loss, STANDING
            possible &= (loss >= 0.0) & (loss < np.inf)
    return possible


@kernel
def unload(block: Array, equity: Array, recovery: Array, failed: Array, first: int) -> None:
    """Copy a settled block to these arrays, which have a row for each bank, from column ``first`` on."""
    for i in range(len(block)):
        lanes, equities, recoveries, failures = block[i], equity[i, first:], recovery[i, first:], failed[i, first:]
        if len(equities) >= LANES:  # a fixed length compiles to a few vector moves
            for lane in range(LANES):
                equities[lane] = lanes.equity[lane]
            for lane in range(LANES):
                recoveries[lane] = 1.0 - lanes.unpaid[lane]
        else:
            for lane in range(len(equities)):
                equities[lane], recoveries[lane] = lanes.equity[lane], 1.0 - lanes.unpaid[lane]
        for lane in range(min(LANES, len(failures))):
            failures[lane] = lanes.fate[lane] > STANDING


@kernel
def one_by_one(c: Cascade, opening: Array, block: Array) -> int:
    """Settle each lane in rounds, under any rules. Returns one that did not settle, or -1."""
    for lane in range(LANES):
        restart(c, opening)
        for i in range(len(opening)):
            bank, loss = c.banks[i], block[i].loss[lane]
            bank.buffer -= loss
            bank.other_assets, excess = rules.write_off(bank.other_assets, loss)
            bank.external += excess
            bank.owed += excess
            if block[i].fate[lane] == TRIGGER:
                bank.shock = FAILED
        if not settle(c):
            return lane
        for i in range(len(opening)):
            lanes = block[i]
            lanes.equity[lane], lanes.unpaid[lane] = equity_of(c.banks, i), 1.0 - c.recovery[i]
            lanes.fate[lane] = FALLEN if c.banks[i].default_round >= 0 else STANDING
    return -1


@kernel
def side_by_side(network: Network, block: Array, stale: Array) -> bool:
    """Settle all lanes together, with prices fixed. False if that is taking too long. ``stale`` is scratch space."""
    rule, banks, borrowers, lenders = network.terms[0].rule, network.banks, network.borrowers, network.lenders
    for i in range(len(banks)):
        stale[i] = False
        for lane in range(LANES):
            block[i].unpaid[lane] = 0.0
    for sweep in range(_MOST_SWEEPS):
        moving = False
        for j in range(len(banks)):
            if sweep and not stale[j]:
                continue
            start, stop = borrowers.start[j], borrowers.start[j + 1 if stale[j] else j]
            stale[j] = False
            sum_credit_losses(block, j, borrowers.other, borrowers.amount, start, stop)
            # Naming the rule outright gives each its own loop, free of the others' branches.
            if rule == rules.FIXED:
                moved = _revalue(rules.FIXED, network.terms[0], banks[j], block[j])
            elif rule == rules.CLEARING:
                moved = _revalue(rules.CLEARING, network.terms[0], banks[j], block[j])
            else:
                moved = _revalue(rules.DEBTRANK, network.terms[0], banks[j], block[j])
            if moved:
                moving = True
                for link in range(lenders.start[j], lenders.start[j + 1]):
                    stale[lenders.other[link]] = True
        if not moving:
            return True
    return False


@inlined
def _revalue(rule: int, terms: Any, bank: Any, lanes: Any) -> bool:
    """Put a bank, whose ``lanes.equity`` holds its credit losses, through the rules. True if it now pays less."""
    min_ratio, at_zero = terms.min_ratio, terms.default_at_zero != 0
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
        recovery = rules.recovery(rule, trigger, failed, equity, capital, lgd, slack)
        if rule == rules.CLEARING:
            paid = rules.pro_rata(saleable + other, claims, owed + excess, external_recovery, interbank_recovery)
            recovery = max(paid, 0.0) if recovery == rules.PRO_RATA else recovery
        moved |= 1.0 - recovery - lanes.unpaid[lane] > _STILL
        lanes.equity[lane], lanes.unpaid[lane] = equity, 1.0 - recovery
        lanes.fate[lane] = TRIGGER if trigger else FALLEN if failed else STANDING
    return moved
