"""The headline figures of the same cascade under many seeds, each with its own shocks and perhaps its own network."""

from __future__ import annotations

from typing import NamedTuple

from abm import rules
from abm.jit import Array, inlined, kernel, record
from abm.kernels.cascade import equity_of
from abm.kernels.rounds import restart, settle, write_off
from abm.kernels.state import FAILED, Cascade, Links
from abm.networks.wiring import reciprocal_links, regular_links

HEADLINE = record(
    [(name, "i8") for name in ("defaults", "contagion_defaults", "rounds")]
    + [(name, "f8") for name in ("failed_assets", "loss_shock", "loss_credit", "loss_market", "sold", "price")]
    + [("loss_funding", "f8"), ("support", "f8"), ("illiquid_defaults", "i8"), ("insolvent_standing", "i8")]
)
"""The last four matter only under the ledger, or with a user's agents."""


class Room(NamedTuple):
    """The memory behind a cascade's ``borrowers`` and ``lenders``, for writing; and scratch for ``regular_links``."""

    borrowers: Links
    lenders: Links
    drawn: Array
    linked: Array
    order: Array


class Draws(NamedTuple):
    """What differs among the runs, a row for each. What is empty does not differ.

    ``states`` wire identical banks anew. Other networks come as ``loans``, a row of starts for each run, with their
    banks' ``sheets`` and the ``markets`` of their one asset. ``losses`` and ``triggers`` add to the shock.
    """

    losses: Array
    triggers: Array
    reciprocal: bool
    states: Array
    loans: Links
    sheets: Array
    markets: Array


CAPITAL, LIQUID, HELD, EXTERNAL, CLAIMS, OWED, SLACK, SIZE, WIPED = range(9)
"""The lines of ``sheets``, which is by line, run and bank. The last is what ``wipe_out`` takes."""


@kernel
def settle_each(c: Cascade, opening: Cascade, size: Array, draws: Draws, room: Room, headlines: Array) -> None:
    """Fill in a zeroed headline for each run. ``rounds`` is -1 for a cascade that does not settle."""
    for row in range(len(headlines)):
        restart(c, opening)
        if len(draws.states):
            _rewire(c, draws.states[row : row + 1], draws.reciprocal, room)
        if len(draws.markets):
            _load(c, draws, row, room, size)
        if len(draws.states) or len(draws.markets):
            _index_lenders(c, room)
        for i in range(draws.losses.shape[1]):
            write_off(c, i, draws.losses[row, i], c.terms[0].pro_rata != 0)
        for k in range(draws.triggers.shape[1]):
            c.banks[draws.triggers[row, k]].shock = FAILED
        if settle(c):
            _sum_up(c, size, headlines, row)
        else:
            headlines[row].rounds = -1
            if c.terms[0].fault:
                return


@inlined
def _rewire(c: Cascade, state: Array, reciprocal: bool, room: Room) -> None:
    """All loans are of one amount, so only their borrowers change."""
    linked, borrowers = room.linked, room.borrowers.other
    if reciprocal:
        reciprocal_links(state, room.drawn, linked, room.order)
    else:
        regular_links(state, room.drawn, linked, room.order)
    present, link = room.drawn.size == len(borrowers), 0  # otherwise it is the absent links that are drawn
    for i in range(len(c.banks)):
        for j in range(len(c.banks)):
            # Every candidate is written, and kept by moving on: a branch here could not be predicted.
            if link < len(borrowers):
                borrowers[link] = j
            link += (linked[i, j] == present) & (i != j)


@inlined
def _load(c: Cascade, draws: Draws, row: int, room: Room, size: Array) -> None:
    """Put one run's loans and balance sheets in place of those that the cascade has."""
    starts, sheets, asset = draws.loans.start[row], draws.sheets, c.assets[0]
    for i in range(len(starts)):
        room.borrowers.start[i] = starts[i] - starts[0]
    for link in range(starts[-1] - starts[0]):
        room.borrowers.other[link] = draws.loans.other[starts[0] + link]
        room.borrowers.amount[link] = draws.loans.amount[starts[0] + link]
    asset.supply, asset.alpha = draws.markets[row, 0], draws.markets[row, 1]
    for i in range(len(c.banks)):
        bank, held = c.banks[i], sheets[HELD, row, i]
        if len(c.units):
            c.units[i] = held
        bank.capital, bank.liquid, bank.book = sheets[CAPITAL, row, i], sheets[LIQUID, row, i], asset.start * held
        bank.external, bank.claims, bank.owed = sheets[EXTERNAL, row, i], sheets[CLAIMS, row, i], sheets[OWED, row, i]
        bank.slack, size[i], bank.loss_shock = sheets[SLACK, row, i], sheets[SIZE, row, i], held - bank.book
        bank.buffer = bank.capital - bank.loss_shock
        if sheets[WIPED, row, i]:
            write_off(c, i, sheets[WIPED, row, i], True)


@inlined
def _index_lenders(c: Cascade, room: Room) -> None:
    """List the loans by borrower, and open the ledger on them."""
    n, borrowers, lenders, places = len(c.banks), room.borrowers, room.lenders, room.order
    for j in range(n):
        places[j] = 0
    for link in range(borrowers.start[n]):
        places[borrowers.other[link]] += 1
    for j in range(n):
        lenders.start[j + 1], places[j] = lenders.start[j] + places[j], lenders.start[j]
    for i in range(n):
        for link in range(borrowers.start[i], borrowers.start[i + 1]):
            place, amount = places[borrowers.other[link]], borrowers.amount[link]
            lenders.other[place], lenders.amount[place], places[borrowers.other[link]] = i, amount, place + 1
            if c.terms[0].ledger:
                books = c.ledger
                books.original[link] = books.lent[link] = books.uncalled[link] = books.owing[place] = amount
                books.mirror[place] = link


@inlined
def _sum_up(c: Cascade, size: Array, headlines: Array, row: int) -> None:
    headline = headlines[row]
    for i in range(len(c.banks)):
        bank = c.banks[i]
        headline.defaults += bank.default_round >= 0
        headline.contagion_defaults += bank.default_round > 0
        headline.rounds = max(headline.rounds, bank.default_round)
        headline.failed_assets += size[i] * (bank.default_round >= 0)
        insolvent = equity_of(c.banks, i) < -1e3 * bank.slack
        headline.insolvent_standing += bank.default_round < 0 and bank.can_fail != 0 and insolvent
        headline.loss_shock += bank.loss_shock
        headline.loss_credit += bank.loss_credit
        headline.loss_market += bank.loss_market
    for account in c.ledger.accounts:
        headline.loss_funding += account.loss_funding
        headline.illiquid_defaults += account.cause == rules.ILLIQUID
    value = supply = 0.0
    for a in range(len(c.assets)):
        headline.sold += c.assets[a].sold
        value += c.assets[a].price * c.assets[a].supply
        supply += c.assets[a].supply
    headline.price = value / supply if supply else 1.0
