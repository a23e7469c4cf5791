"""The headline figures of a cascade, and of the same cascade on many random networks."""

from __future__ import annotations

from abm.kernels.compiling import inlined, kernel, record
from abm.kernels.rounds import restart, settle
from abm.kernels.state import Array, Cascade
from abm.kernels.wiring import regular_links

HEADLINE = record(
    [(name, "i8") for name in ("defaults", "contagion_defaults", "rounds")]
    + [(name, "f8") for name in ("failed_assets", "loss_shock", "loss_credit", "loss_market", "sold", "price")]
    + [("loss_funding", "f8"), ("support", "f8"), ("illiquid_defaults", "i8"), ("insolvent_standing", "i8")]
)
"""The last four matter only under the ledger, or with a user's agents."""


@inlined
def _sum_up(c: Cascade, size: Array, headlines: Array, row: int) -> None:
    """Fill in a zeroed headline from a settled equilibrium, all but its ``loss_shock``."""
    headline = headlines[row]
    for i in range(len(c.banks)):
        bank = c.banks[i]
        headline.defaults += bank.default_round >= 0
        headline.contagion_defaults += bank.default_round > 0
        headline.rounds = max(headline.rounds, bank.default_round)
        headline.failed_assets += size[i] * (bank.default_round >= 0)
        equity = bank.buffer - bank.loss_credit - bank.loss_market
        headline.insolvent_standing += bank.default_round < 0 and bank.can_fail != 0 and equity < -1e3 * bank.slack
        headline.loss_credit += bank.loss_credit
        headline.loss_market += bank.loss_market
    value = supply = 0.0
    for a in range(len(c.assets)):
        headline.sold += c.assets[a].sold
        value += c.assets[a].price * c.assets[a].supply
        supply += c.assets[a].supply
    headline.price = value / supply if supply else 1.0


@kernel
def rewire_and_settle(
    c: Cascade,
    opening: Cascade,
    size: Array,
    states: Array,
    drawn: Array,
    linked: Array,
    order: Array,
    borrowers: Array,
    lenders: Array,
    headlines: Array,
) -> None:
    """For each state, draw a regular network into ``borrowers`` and ``lenders``, which ``c`` reads, and settle it."""
    n = len(c.banks)
    present = drawn.size == len(borrowers)  # otherwise it is the absent links that are drawn
    for row in range(len(states)):
        regular_links(states[row : row + 1], drawn, linked, order)
        lent = owed = 0
        for i in range(n):
            for j in range(n):
                # Every candidate is written, and kept by moving on: a branch here could not be predicted.
                if lent < len(borrowers):
                    borrowers[lent] = j
                if owed < len(lenders):
                    lenders[owed] = j
                lent += (linked[i, j] == present) & (i != j)
                owed += (linked[j, i] == present) & (i != j)
        restart(c, opening)
        if settle(c):
            _sum_up(c, size, headlines, row)
        else:
            headlines[row].rounds = -1
            if c.terms[0].fault:
                return
