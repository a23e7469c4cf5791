"""Fail banks in turn, and after each case undo only what it reached."""

from __future__ import annotations

from abm.jit import Array, kernel, record
from abm.kernels.cascade import equity_of, reach
from abm.kernels.rounds import restart, restore_bank, settle
from abm.kernels.state import CHOSEN, Cascade

CHANNELS = ("credit", "market", "funding", "actions")
"""What a loss can come through. The last is agents' own write-offs, less their support."""

OUTCOME = record([("defaults", "i8"), ("rounds", "i8"), ("default_impact", "f8"), ("failed_assets", "f8")])
FAILURE = record([("case", "i4"), ("bank", "i4"), ("round", "i8"), ("recovery", "f8")])
HARM = record([("times_failed", "i8"), ("lost", "f8"), ("by_channel", "f8", 4)])
"""What the cases together do to one bank."""


@kernel
def fail_in_turn(
    c: Cascade,
    opening: Cascade,
    home: Cascade,
    baseline: Cascade,
    restless: Array,
    size: Array,
    cases: Array,
    outcomes: Array,
    failures: Array,
    harms: Array,
    by_channel: Array,
    spared_cases: Array,
) -> int:
    """Fill ``outcomes`` for each row of trigger banks in ``cases``, and the three after it if they have room.

    Each case is measured against the settled ``baseline``. It starts from ``home``, of which ``c`` is a fork with empty
    lists and is left so; there, only the ``restless`` banks would do anything by themselves. ``opening`` is ready for
    round 0. ``spared_cases`` counts those that leave an insolvent bank standing. Returns the first case that did
    not settle, or -1.
    """
    terms, before = c.terms[0], baseline.banks
    listed = 0
    for case in range(len(cases)):
        # A settled cascade is a valid start only if failing makes the trigger pay less than it did there.
        for trigger in cases[case]:
            if home.banks[trigger].booked < 1.0 - home.banks[trigger].lgd:
                restart(c, opening)
        for i in restless:
            reach(c.banks, i, c.terms, c.queue, c.reached)
        for trigger in cases[case]:
            c.banks[trigger].shock, c.banks[trigger].insolvent = CHOSEN, False
            reach(c.banks, trigger, c.terms, c.queue, c.reached)
        terms.round = 0
        if not settle(c):
            return case

        outcome, spared = outcomes[case], False
        for k in range(terms.reached):
            i = c.reached[k]
            bank = c.banks[i]
            if bank.shock != CHOSEN:
                lost = max(equity_of(before, i), 0.0) - max(equity_of(c.banks, i), 0.0)
                credit, market = bank.loss_credit - before[i].loss_credit, bank.loss_market - before[i].loss_market
                funding = before[i].buffer - bank.buffer
                part = lost / (credit + market + funding) if credit + market + funding else 0.0
                failed = bank.default_round >= 0 > before[i].default_round
                outcome.default_impact += lost
                spared |= bank.default_round < 0 and bank.can_fail != 0 and equity_of(c.banks, i) < -1e3 * bank.slack
                for channel, loss in enumerate((credit, market, funding)):
                    if len(by_channel):
                        by_channel[case, channel] += part * loss
                    if len(harms):
                        harms[i].by_channel[channel] += part * loss
                if len(harms):
                    harms[i].lost += lost
                    harms[i].times_failed += failed
                if failed:
                    outcome.defaults += 1
                    outcome.rounds = max(outcome.rounds, bank.default_round)
                    outcome.failed_assets += size[i]
                    if listed < len(failures):
                        entry = failures[listed]
                        entry.case, entry.bank, entry.round, entry.recovery = case, i, bank.default_round, bank.booked
                        listed += 1
            restore_bank(c, home, i)
        for a in range(len(c.assets)):
            c.assets[a] = home.assets[a]
        terms.queued = terms.reached = 0
        if spared:
            spared_cases[0] += 1
    return -1
