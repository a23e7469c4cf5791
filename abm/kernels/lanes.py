"""Many loss scenarios on one system, a block at a time.

With no price impact, a block's scenarios go through the rules side by side, one in each lane of the processor's vector
registers, so that every link is read once for all of them. The rules are monotone, so updating banks one after another
reaches the same greatest fixed point as playing rounds. A block that is slow to settle is played in rounds after all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from abm import rules
from abm.kernels.cascade import equity_of, restart, settle
from abm.kernels.compiling import inlined, kernel, routine
from abm.kernels.state import FAILED, UNSHOCKED, Array, Cascade

LANES = 32
_MOST_SWEEPS = 200
_STILL = 1e-14


class Block(NamedTuple):
    """Arrays of one row a bank and one column a lane. ``loss`` and ``trigger`` go in; the next three come out."""

    loss: Array
    trigger: Array
    equity: Array
    recovery: Array
    failed: Array
    credit: Array
    fall: Array
    stale: Array


def new_block(banks: int) -> Block:
    """Room for a block. Truth values are floats, which share vector registers with the amounts."""
    rows = 6 * banks + 1
    memory = np.zeros(rows * LANES + 8)
    start = -memory.ctypes.data % 64 // 8  # so that no row straddles a cache line
    table = memory[start : start + rows * LANES].reshape(rows, LANES)
    loss, trigger, equity, recovery, failed, credit = table[:-1].reshape(6, banks, LANES)
    return Block(loss, trigger, equity, recovery, failed, credit, table[-1], np.zeros(banks, dtype=bool))


@kernel
def settle_losses(
    c: Cascade, opening: Array, block: Block, losses: Array, equity: Array, recovery: Array, failed: Array
) -> int:
    """Fill a row of the last three arrays for each row of ``losses``. Returns a row that did not settle, or -1."""
    for first in range(0, len(losses), LANES):
        count = min(LANES, len(losses) - first)
        for i in range(len(opening)):
            for lane in range(LANES):
                block.loss[i, lane] = losses[first + min(lane, count - 1), i]
        stuck = settle_block(c, opening, block)
        if stuck >= 0:
            return first + stuck
        for lane in range(count):
            for i in range(len(opening)):
                equity[first + lane, i] = block.equity[i, lane]
                recovery[first + lane, i] = block.recovery[i, lane]
                failed[first + lane, i] = block.failed[i, lane] > 0.0
    return -1


@routine
def settle_block(c: Cascade, opening: Array, block: Block) -> int:
    """Settle every lane. Returns one that did not settle, or -1."""
    fire_sales = False
    for a in range(len(c.assets)):
        fire_sales |= c.assets[a].alpha > 0.0
    if not fire_sales and _side_by_side(c, opening, block):
        return -1
    for lane in range(LANES):
        restart(c, opening)
        for i in range(len(opening)):
            bank = c.banks[i]
            bank.buffer -= block.loss[i, lane]
            bank.other_assets, excess = rules.write_off(bank.other_assets, block.loss[i, lane])
            bank.external += excess
            bank.owed += excess
            if block.trigger[i, lane]:
                bank.shock = FAILED
        if not settle(c):
            return lane
        for i in range(len(opening)):
            block.equity[i, lane] = equity_of(c.banks, i)
            block.recovery[i, lane] = c.recovery[i]
            block.failed[i, lane] = c.banks[i].default_round >= 0
    return -1


@routine
def _side_by_side(c: Cascade, opening: Array, block: Block) -> bool:
    rule, lenders = c.terms[0].rule, c.lenders
    for i in range(len(opening)):
        block.stale[i] = True
        for lane in range(LANES):
            block.credit[i, lane], block.recovery[i, lane] = 0.0, 1.0
    for _ in range(_MOST_SWEEPS):
        moving = False
        for j in range(len(opening)):
            if not block.stale[j]:
                continue
            block.stale[j] = False
            # Naming the rule outright gives each its own loop, free of the others' branches.
            if rule == rules.FIXED:
                moved = _revalue(rules.FIXED, c.terms, opening, j, block)
            elif rule == rules.CLEARING:
                moved = _revalue(rules.CLEARING, c.terms, opening, j, block)
            else:
                moved = _revalue(rules.DEBTRANK, c.terms, opening, j, block)
            if moved:
                moving = True
                for link in range(lenders.start[j], lenders.start[j + 1]):
                    i, amount = lenders.other[link], lenders.amount[link]
                    block.stale[i] = True
                    for lane in range(LANES):
                        block.credit[i, lane] += amount * block.fall[lane]
                for lane in range(LANES):
                    block.recovery[j, lane] -= block.fall[lane]
        if not moving:
            return True
    return False


@inlined
def _revalue(rule: int, all_terms: Array, opening: Array, i: int, block: Block) -> bool:
    """Put one bank through the rules in every lane. ``block.fall`` gets the fall in its recovery, if there is any."""
    terms, bank = all_terms[0], opening[i]
    min_ratio, at_zero = terms.min_ratio, terms.default_at_zero != 0
    external_recovery, interbank_recovery = terms.external_recovery, terms.interbank_recovery
    buffer, face_value, other_assets, owed, slack = bank.buffer, bank.claims, bank.other_assets, bank.owed, bank.slack
    saleable, capital, lgd = bank.liquid + bank.book, bank.capital, bank.lgd
    named, doomed, can_fail = bank.shock >= FAILED, bank.shock != UNSHOCKED, bank.can_fail != 0
    moved = 0
    for lane in range(LANES):
        loss, credit = block.loss[i, lane], block.credit[i, lane]
        equity, claims = buffer - loss - credit, face_value - credit
        other, excess = rules.write_off(other_assets, loss)
        trigger = named | (block.trigger[i, lane] > 0.0)
        failed = trigger | doomed | (can_fail & rules.must_fail(equity, claims + other, min_ratio, slack, at_zero))
        recovery = rules.recovery(rule, trigger, failed, equity, capital, lgd, slack)
        if rule == rules.CLEARING:
            paid = rules.pro_rata(saleable + other, claims, owed + excess, external_recovery, interbank_recovery)
            recovery = max(paid, 0.0) if recovery == rules.PRO_RATA else recovery
        fall = block.recovery[i, lane] - recovery
        block.equity[i, lane], block.failed[i, lane], block.fall[lane] = equity, failed, fall
        moved += fall > _STILL
    return moved > 0
