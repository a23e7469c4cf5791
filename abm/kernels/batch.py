"""Settling many variations on an opening: fill the free lanes, play rounds, and keep each scenario's figures."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from abm import rules
from abm.jit import Array, Position, inlined, kernel, record
from abm.kernels.keeping import Kept, keep
from abm.kernels.rounds import mark_all, play_rounds, reach
from abm.kernels.state import ALL_REACHED, CHOSEN, FAILED, SET_ASIDE, SUNK, Cascade, Links, Network, by_dynamics
from abm.kernels.vectors import add_to, lanes, put, some, where, zeros

_TILE = 24  # banks transposed at a time, so that they stay in the nearest cache

SCHEDULE = record([(name, "i8") for name in ("next", "refill", "together", "stepwise", "strict", "screens", "resumes")])
"""``next`` is the first of the rows that has not begun. Lanes are refilled once ``refill`` of them are free. If they
settle ``together``, all wait for the last. A ``stepwise`` batch returns to Python after each round, and a ``strict``
one stops at the first cascade that does not settle. One that ``screens`` market shocks starts from the banks that
they might sink. One that ``resumes`` has had its lanes brought back to life, and only marks them.
"""


class Start(NamedTuple):
    """The records, of one lane, that a cascade starts from."""

    banks: Array
    values: Array
    assets: Array
    holdings: Array
    loans: Array


class Market(NamedTuple):
    """``abm.shocks.MarketDraws``, with ``common`` by row, and whose sinking starts a cascade: ``everyone``'s, or else
    that of the bank in question if it is a ``trigger``.
    """

    own: Array
    common: Array
    banks: Array
    scale: Array
    gaussian: bool
    everyone: bool
    trigger: bool


class Batch(NamedTuple):
    """``abm.shocks.Variations`` as arrays, which are empty for what does not vary, and the ``rows`` to be played.

    Each starts from ``home``, where only the ``restless`` banks would do anything by themselves. That is the
    ``opening``, or the baseline that it settles to.
    """

    rows: Array
    home: Start
    opening: Start
    restless: Array
    losses: Array
    triggers: Array
    market: Market
    starts: Array
    borrowers: Array
    amounts: Array
    sheets: Array
    markets: Array


SHEET = ("capital", "loss_shock", "liquid", "held", "other_assets", "external", "claims", "debts", "slack", "size")
"""The lines of ``sheets``, which is by line, row and bank."""


@kernel
def advance(c: Cascade, batch: Batch, kept: Kept, schedule: Array) -> bool:
    """Play the batch to its end, or if it is stepwise, each block for one round. True if any lane is still live."""
    plan, unfinished = schedule[0], False
    for number in range(len(c.terms)):
        block = block_of(c, number)
        terms = block.terms[0]
        while True:
            if some(lanes(terms.live)) and not plan.resumes:
                at_once = len(terms.live) == 1 and not plan.stepwise
                moving = play_rounds(block, terms.max_rounds if at_once else 1)
                late = (lanes(terms.live) - lanes(terms.done)) * (lanes(terms.round) >= 1.0 * terms.max_rounds)
                for lane in range(len(terms.live) * some(late)):
                    if terms.live[lane] and not terms.done[lane] and terms.round[lane] >= terms.max_rounds:
                        kept.unsettled[terms.row[lane]] = True
                if terms.fault or (plan.strict and some(late)):
                    return False
                if some(lanes(terms.done) + late) and (some(late) or not (moving and plan.together)):
                    keep(block, kept, kept.size[number], batch.market.everyone)
                    put(terms.live, lanes(terms.live) - lanes(terms.done) - late)
            if plan.next < len(batch.rows) and terms.live.sum() <= len(terms.live) - plan.refill:
                _refill(block, batch, kept.size[number], plan)
            _strike(block, batch, plan)
            if plan.stepwise or not some(lanes(terms.live)):
                break
        if some(lanes(terms.live)):
            mark_all(block)
            unfinished = True
    return unfinished


@inlined
def _share(whole: int, number: int, count: int) -> slice:
    size = whole // count
    return slice(number * size, (number + 1) * size)


@inlined
def block_of(c: Cascade, number: int) -> Cascade:
    """One block of lanes. The blocks share a network, unless there is room for one each."""
    count, (borrowers, lenders, loan, amounts) = len(c.terms), c.network
    networks = len(borrowers.start) // (len(c.flags) + 1)
    own, copies = number % networks, min(len(c.loans), 1)  # loans that cannot change are shared
    network = Network(
        Links(
            borrowers.start[_share(len(borrowers.start), own, networks)],
            borrowers.other[_share(len(borrowers.other), own, networks)],
        ),
        Links(
            lenders.start[_share(len(lenders.start), own, networks)],
            lenders.other[_share(len(lenders.other), own, networks)],
        ),
        loan[_share(len(loan), own, networks)],
        amounts[_share(len(amounts), number * copies, max(count * copies, 1))],
    )
    return Cascade(
        c.terms[_share(len(c.terms), number, count)],
        c.banks[_share(len(c.banks), number, count)],
        c.values[_share(len(c.values), number, count)],
        c.assets[_share(len(c.assets), number, count)],
        c.holdings[_share(len(c.holdings), number, count)],
        c.loans[_share(len(c.loans), number, count)],
        c.recoveries[_share(len(c.recoveries), number, count)],
        network,
        c.held,
        c.holders,
        c.flags,
        c.lists,
        c.work,
        c.program,
    )


@inlined
def _refill(c: Cascade, batch: Batch, size: Array, plan: Any) -> None:
    """Start the next rows in the free lanes. Spare lanes repeat the last row, and are not live."""
    terms, idle = c.terms[0], not some(lanes(c.terms[0].live))
    fresh = 1.0 - lanes(terms.live)
    put(terms.fresh, fresh)
    for lane in range(len(terms.live)):
        if terms.fresh[lane]:
            terms.row[lane] = batch.rows[min(plan.next, len(batch.rows) - 1)]
            terms.live[lane] = plan.next < len(batch.rows)
            plan.next += 1
    for figure in range(len(terms.carried)):
        put(terms.carried[figure].lanes, where(fresh, 0.0, lanes(terms.carried[figure].lanes)))

    # A settled baseline is a valid start only if failing makes the trigger pay less than it did there.
    afresh, row = False, terms.row[0]
    for k in range(batch.triggers.shape[1]):
        trigger = batch.triggers[row, k]
        afresh |= batch.home.values[trigger].booked[0] < 1.0 - batch.home.banks[trigger].lgd
    for i in range(len(c.banks) * afresh):
        reach(terms, c.flags, c.lists, i)
    _restore(c, batch.opening if afresh else batch.home, not len(batch.starts))
    if idle and not (afresh or terms.everyone):
        for k in range(terms.reached):
            c.flags[c.lists[ALL_REACHED, k]] = 0
        terms.reached = terms.queued = 0
    terms.struck = 0

    if len(batch.starts):
        _load_network(c, batch, row, size)
    for k in range(len(batch.restless)):
        reach(terms, c.flags, c.lists, np.int64(batch.restless[k]))
    for lane in range(len(terms.live)):
        for k in range(batch.triggers.shape[1] * (terms.fresh[lane] != 0.0)):
            trigger = np.int64(batch.triggers[terms.row[lane], k])
            c.banks[trigger].fate[lane] = CHOSEN
            reach(terms, c.flags, c.lists, trigger)
    for first in range(0, batch.losses.shape[1], _TILE):
        banks = c.banks[first : first + _TILE]
        for lane in range(len(terms.live)):
            losses = batch.losses[terms.row[lane], first:]
            for i in range(len(banks)):
                if not terms.fresh[lane]:  # tested here, this keeps out scatter instructions, which are slower
                    break
                banks[i].blow[lane] = losses[i]
    if len(batch.market.banks):
        width, groups = batch.market.own.shape[2], batch.market.banks
        terms.given, terms.group, terms.draw = (
            groups[row // width % len(groups)],
            row // width // len(groups),
            row % width,
        )
        if terms.given >= 0:
            reach(terms, c.flags, c.lists, terms.given)
    for i in range(len(c.banks) * plan.screens):
        if _draw_loss(terms, c.banks[i], batch.market, i):
            reach(terms, c.flags, c.lists, i)


@inlined
def _copy(source: Any, target: Any, fresh: Any, figures: int = 99) -> None:
    everywhere = len(target.carried[0].lanes) == 1 or not some(1.0 - fresh)
    for figure in range(min(len(target.carried), figures)):
        own, value = target.carried[figure].lanes, source.carried[figure].lanes[0]
        if everywhere:
            put(own, value)
        else:
            put(own, where(fresh, value, lanes(own)))


@inlined
def _restore(c: Cascade, start: Start, loans: bool) -> None:
    """In the fresh lanes, put back the prices, and every bank that the last cascade reached."""
    terms = c.terms[0]
    fresh = lanes(terms.fresh)
    for k in range(terms.reached):
        i = np.int64(c.lists[ALL_REACHED, k])
        _copy(start.banks[i], c.banks[i], fresh, terms.restored if len(terms.live) > 1 else 99)
        _copy(start.values[i], c.values[i], fresh)
        c.banks[i].rounding = 0.0
        for held in range(c.held.start[i], c.held.start[i + 1] if terms.sells or terms.pro_rata else 0):
            _copy(start.holdings[held], c.holdings[held], fresh)
        if loans:
            _restore_loans(c.banks[i], (start.loans, c.loans, c.network.borrowers, i, fresh))
    for a in range(len(c.assets)):
        _copy(start.assets[a], c.assets[a], fresh)


def _restore_ledger(bank: Any, given: Any) -> None:
    original, loans, borrowers, i, fresh = given
    for link in range(borrowers.start[i], borrowers.start[i + 1]):
        _copy(original[link], loans[link], fresh)


def _lend_in_equilibrium(c: Cascade, loan: Any) -> None:
    c.loans[loan[0]] = loan[1]


def _lend_in_ledger(c: Cascade, loan: Any) -> None:
    for figure in range(len(c.loans[loan[0]].carried)):
        put(c.loans[loan[0]].carried[figure].lanes, loan[1])


def _ask_depositors(bank: Any, fresh: Any) -> None:
    put(bank.withdrawn, where(fresh, bank.withdrawal * lanes(bank.external), lanes(bank.withdrawn)))


_restore_loans = by_dynamics(lambda bank, given: None, _restore_ledger)
_lend = by_dynamics(_lend_in_equilibrium, _lend_in_ledger)
_withdraw = by_dynamics(lambda bank, fresh: None, _ask_depositors)


@inlined
def _load_network(c: Cascade, batch: Batch, row: int, size: Array) -> None:
    """Put one row's loans in the queue's one lane, and its balance sheets if those differ too."""
    starts, (borrowers, lenders, loans, _), n = batch.starts[row], c.network, len(c.banks)
    for i in range(n + 1):
        borrowers.start[i], lenders.start[i] = starts[i] - starts[0], 0
    for link in range(starts[n] - starts[0]):
        borrowers.other[link] = batch.borrowers[starts[0] + link]
        lenders.start[borrowers.other[link]] += 1
        _lend(c, (link, batch.amounts[starts[0] + link]))
    for j in range(n):
        lenders.start[j + 1] += lenders.start[j]
    for i in range(n - 1, -1, -1):  # each borrower's lenders are filled in from the end, so its start comes out right
        for link in range(borrowers.start[i], borrowers.start[i + 1]):
            lenders.start[borrowers.other[link]] -= 1
            place = lenders.start[borrowers.other[link]]
            lenders.other[place], loans[place] = i, link

    for i in range(batch.sheets.shape[2]):
        bank, sheet, asset = c.banks[i], batch.sheets[:, row, i], c.assets[0]
        bank.capital[0], bank.loss_shock[0], bank.liquid[0] = sheet[0], sheet[1], sheet[2]
        bank.book[0], bank.other_assets[0], bank.external[0] = asset.start * sheet[3], sheet[4], sheet[5]
        bank.claims[0], bank.debts[0], bank.slack, size[i] = sheet[6], sheet[7], sheet[8], sheet[9]
        asset.supply, asset.alpha = batch.markets[row, 0], batch.markets[row, 1]
        if len(c.holdings):
            c.holdings[i].units[0] = sheet[3]
        _withdraw(bank, lanes(c.terms[0].fresh))


@inlined
def _draw_loss(terms: Any, bank: Any, market: Market, i: Position) -> bool:
    """Put the market's loss in ``blow``, and in ``offer`` whether it is all of the bank's capital. True if it may fail.

    The lanes hold consecutive rows.
    """
    common, own = market.common[terms.row[0] :], market.own[terms.group, i, terms.draw :]
    capital, scale, least = max(bank.capital[0], 0.0), market.scale[i], 1.0 * (i == terms.given)
    if market.gaussian:
        for lane in range(len(bank.blow)):
            bank.offer[lane] = rules.gaussian_severity(common[lane] + own[lane])
    else:
        for lane in range(len(bank.blow)):
            bank.offer[lane] = rules.cauchy_severity(common[lane] + own[lane])
    share = scale * lanes(bank.offer)
    sunk = share + least >= 1.0
    put(bank.blow, capital * where(sunk, 1.0, share))
    put(bank.offer, sunk)
    unsaleable = terms.claims_weight * bank.claims[0] + bank.other_weight * bank.other_assets[0]
    return some(lanes(bank.blow) >= bank.capital[0] - bank.min_ratio[0] * unsaleable - 2 * bank.slack)


@inlined
def _strike(c: Cascade, batch: Batch, plan: Any) -> None:
    """Add the row's further loss to the shock of each bank that has been reached since the last time.

    A bank that the market has hurt, but that would do nothing by itself, meets its loss only if a cascade comes to it.
    """
    terms, market = c.terms[0], batch.market
    fresh = lanes(terms.fresh)
    for k in range(terms.struck, terms.reached if len(batch.losses) or len(market.banks) else 0):
        i = np.int64(c.lists[ALL_REACHED, k])
        bank, bygone = c.banks[i], zeros(terms.fresh)
        if len(market.banks):
            if not plan.screens:
                _draw_loss(terms, bank, market, i)
            given = i == terms.given
            if market.everyone:
                put(bank.fate, where(lanes(bank.offer) * max(bank.can_fail, 1.0 * given), FAILED, lanes(bank.fate)))
                if plan.screens and terms.in_place and not some(lanes(bank.fate) != FAILED):
                    c.flags[i] |= SUNK
            else:  # a standing bank's loss is bygone: its capital is what the loss has left
                fate = FAILED if given and market.trigger else SET_ASIDE
                put(bank.fate, where(lanes(bank.offer), fate, lanes(bank.fate)))
                bygone = where(lanes(bank.offer), 0.0, lanes(bank.blow))
                put(bank.capital, lanes(bank.capital) - bygone)
        put(bank.blow, where(fresh, lanes(bank.blow), 0.0))
        add_to(bank.loss_shock, lanes(bank.blow) - bygone)
        if terms.pro_rata:
            _shrink(c, i)
        else:
            for lane in range(len(bank.blow)):
                _, bank.other_assets[lane], excess = rules.write_off(
                    bank.blow[lane], 0.0, bank.other_assets[lane], False
                )
                bank.external[lane] += excess
        _withdraw(bank, fresh)
    terms.struck = terms.reached


@inlined
def _shrink(c: Cascade, i: Position) -> None:
    """Take the blow pro rata. The price shock comes after write-offs, so it hits only the units that are left."""
    bank = c.banks[i]
    units = zeros(bank.blow)
    for held in range(c.held.start[i], c.held.start[i + 1]):
        units += lanes(c.holdings[held].units)
    put(bank.offer, lanes(bank.liquid) + units)
    for lane in range(len(bank.blow)):
        found = rules.write_off(bank.blow[lane], bank.offer[lane], bank.other_assets[lane], True)
        bank.offer[lane], bank.other_assets[lane], excess = found
        bank.external[lane] += excess
    kept = lanes(bank.offer)
    for held in range(c.held.start[i], c.held.start[i + 1]):
        put(c.holdings[held].units, kept * lanes(c.holdings[held].units))
    add_to(bank.loss_shock, (kept - 1.0) * (units - lanes(bank.book)))
    put(bank.liquid, kept * lanes(bank.liquid))
    put(bank.book, kept * lanes(bank.book))
