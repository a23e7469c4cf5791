"""Failing banks in turn under the fixed rule with no price impact.

There, a bank matters to the others only by failing, so all that it needs is the credit loss that it can bear. With 32
bytes a bank and no second pass, this is many times quicker than the general round, with the same
result.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from abm import rules
from abm.jit import Array, inlined, kernel, record

DOMINO = record([("loss", "f8"), ("bearable", "f8"), ("left", "f8"), ("round", "i8")])
"""The credit loss so far; the most that it can be; the equity there is to lose; and the round of failure, or -1."""


class Lenders(NamedTuple):
    """Entries ``start[j]`` to ``start[j + 1]`` are the claims on bank j."""

    start: Array
    other: Array
    amount: Array


@kernel
def stand(
    banks: Array,
    doomed: Array,
    can_fail: Array,
    equity: Array,
    unsaleable: Array,
    slack: Array,
    min_ratio: Array,
    default_at_zero: bool,
    lgd: Array,
    lenders: Lenders,
    queue: Array,
) -> None:
    """Set the banks up as the baseline cascade leaves them."""
    fallen = 0
    for i in range(len(banks)):
        bank = banks[i]
        bank.loss, bank.left, bank.round = 0.0, max(equity[i], 0.0), -1
        bank.bearable = (
            rules.bearable_loss(equity[i], unsaleable[i], min_ratio[i], slack[i], default_at_zero)
            if can_fail[i]
            else np.inf
        )
        if doomed[i] or bank.bearable < 0.0:
            bank.round, queue[fallen] = 0, i
            fallen += 1
    if fallen:
        _topple(banks, queue, fallen, lgd, lenders)
        for i in range(len(banks)):
            bank = banks[i]
            bank.bearable, bank.left, bank.loss = bank.bearable - bank.loss, max(bank.left - bank.loss, 0.0), 0.0


@kernel
def topple_in_turn(
    banks: Array,
    queue: Array,
    lgd: Array,
    lenders: Lenders,
    size: Array,
    max_rounds: int,
    cases: Array,
    outcomes: Array,
    failures: Array,
    harms: Array,
) -> int:
    """Fill in the harm done by each row of triggers. Returns the first case that would not settle in time, or -1."""
    listed = 0
    for case in range(len(cases)):
        first = 0
        for k in range(cases.shape[1]):
            trigger = cases[case, k]
            if banks[trigger].round < 0:
                banks[trigger].round, queue[first] = 0, trigger
                first += 1
        fallen, impact = _topple(banks, queue, first, lgd, lenders)
        for k in range(cases.shape[1]):
            bank = banks[cases[case, k]]
            impact -= min(bank.loss, bank.left)

        for k in range(cases.shape[1] if len(harms) else 0):
            banks[cases[case, k]].loss = 0.0

        outcome, assets = outcomes[case], 0.0
        outcome["rounds"] = banks[queue[fallen - 1]].round if fallen else 0
        for k in range(fallen):
            j = queue[k]
            if k >= first:
                assets += size[j]
                if len(harms):
                    harms[j]["times_failed"] += 1
                if listed < len(failures):
                    entry = failures[listed]
                    entry["case"], entry["bank"], entry["round"], entry["recovery"] = (
                        case,
                        j,
                        banks[j].round,
                        1.0 - lgd[j],
                    )
                    listed += 1
            banks[j].round = -1
            for link in range(lenders.start[j], lenders.start[j + 1]):
                bank = banks[lenders.other[link]]
                if len(harms):
                    harms[lenders.other[link]]["lost"] += min(bank.loss, bank.left)
                bank.loss = 0.0
        outcome["defaults"], outcome["default_impact"], outcome["failed_assets"] = (
            fallen - first,
            max(impact, 0.0),
            assets,
        )
        if outcome["rounds"] + 1 >= max_rounds:
            return case
    return -1


@inlined
def _topple(banks: Array, queue: Array, fallen: int, lgd: Array, lenders: Lenders) -> tuple[int, float]:
    """Follow the failures in the queue, round by round. Returns how many have fallen in all, and the equity lost."""
    done, impact = 0, 0.0
    while done < fallen:
        j = queue[done]
        done += 1
        rate, next_round = lgd[j], banks[j].round + 1
        for link in range(lenders.start[j], lenders.start[j + 1]):
            bank = banks[lenders.other[link]]
            before = bank.loss
            bank.loss = loss = before + rate * lenders.amount[link]
            impact += min(loss, bank.left) - min(before, bank.left)
            if loss > bank.bearable and bank.round < 0:
                bank.round, queue[fallen] = next_round, lenders.other[link]
                fallen += 1
    return fallen, impact
