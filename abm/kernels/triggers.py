"""Fail banks in turn. Each case starts from the settled baseline, and afterwards undoes only what it reached."""

from __future__ import annotations

import numpy as np

from abm.kernels.cascade import equity_of, play_round, reach, restart
from abm.kernels.compiling import kernel
from abm.kernels.state import CHOSEN, Array, Cascade
from abm.rules import CLEARING

OUTCOME = np.dtype([("defaults", "i8"), ("rounds", "i8"), ("default_impact", "f8"), ("failed_assets", "f8")])
FAILURE = np.dtype([("case", "i4"), ("bank", "i4"), ("round", "i8"), ("recovery", "f8")])


@kernel
def fail_in_turn(
    c: Cascade, opening: Array, baseline: Cascade, size: Array, cases: Array, outcomes: Array, failures: Array
) -> int:
    """Fill ``outcomes`` for each row of trigger banks in ``cases``, and list in ``failures`` as many as it holds.

    ``c`` must be a fork of the settled ``baseline`` with empty lists, and is left that way; ``opening`` holds the
    banks before round 0. Returns the first case that did not settle, or -1.
    """
    terms, before = c.terms[0], baseline.banks
    listed = 0
    for case in range(len(cases)):
        # The baseline is a valid start only if failing makes the trigger pay less than it did there.
        for trigger in cases[case]:
            if before[trigger].booked < 1.0 - before[trigger].lgd:
                restart(c, opening)
        for trigger in cases[case]:
            c.banks[trigger].shock, c.banks[trigger].insolvent = CHOSEN, False
            reach(c.banks, trigger, c.terms, c.queue, c.reached)
            if terms.rule == CLEARING:  # so that this round's clearing counts what its insolvent lenders lose
                for link in range(c.lenders.start[trigger], c.lenders.start[trigger + 1]):
                    if c.banks[c.lenders.other[link]].insolvent:
                        reach(c.banks, c.lenders.other[link], c.terms, c.queue, c.reached)
        terms.round = 0
        while play_round(c):
            if terms.round >= terms.max_rounds:
                return case

        defaults, rounds, impact, assets = 0, 0, 0.0, 0.0
        for k in range(terms.reached):
            i = c.reached[k]
            bank = c.banks[i]
            if bank.shock != CHOSEN:
                impact += max(equity_of(before, i), 0.0) - max(equity_of(c.banks, i), 0.0)
                if bank.default_round >= 0 > before[i].default_round:
                    defaults, rounds, assets = defaults + 1, max(rounds, bank.default_round), assets + size[i]
                    if listed < len(failures):
                        entry = failures[listed]
                        entry.case, entry.bank, entry.round, entry.recovery = case, i, bank.default_round, bank.booked
                        listed += 1
            c.banks[i] = before[i]
            c.recovery[i] = before[i].booked
        for a in range(len(c.assets)):
            c.assets[a] = baseline.assets[a]
        terms.queued = terms.reached = 0
        outcome = outcomes[case]
        outcome.defaults, outcome.rounds, outcome.default_impact, outcome.failed_assets = (
            defaults,
            rounds,
            impact,
            assets,
        )
    return -1
