"""The round, under either dynamics, for as many scenarios as the records have lanes.

Loops over lanes call the functions of ``abm.rules``, and avoid branches so that they become vector instructions.
Three switches in ``terms`` say how much a round looks at, and change no answer:

- ``everyone``: every bank is looked at in every round. Otherwise only those that something has reached are.
- ``in_place``: a lower recovery is passed on at once, and clearing takes one step where it would solve. That reaches
  the same fixed point of a monotone equilibrium sooner, but in other rounds.
- ``sells``: without it, the equilibrium does not work out sales that move no price and that nobody asks for.

A ledger bank's losses and equity stay as they were marked until the next round.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from abm import rules
from abm.jit import Position, inlined, kernel
from abm.kernels.clearing import clear
from abm.kernels.decisions import MUST_FAIL, RECOVERY_RATE, SHARE_TO_CALL, SHARE_TO_SELL, decide, price_of
from abm.kernels.figures import equity_of, share_sold_of, standard_recovery
from abm.kernels.state import (
    ACTIVE,
    ALL_REACHED,
    BUSY,
    CHANGED,
    DUE,
    QUEUE,
    REACHED,
    REMEMBERED,
    SET_ASIDE,
    STALE,
    SUNK,
    UNSHOCKED,
    Cascade,
    by_dynamics,
)
from abm.kernels.vectors import add_to, lanes, larger, put, smaller, some, where, zeros

_FIXED, _CLEARING, _DEBTRANK = np.array([rules.FIXED, rules.CLEARING, rules.DEBTRANK])
_MANY = 16


@kernel
def play_rounds(c: Cascade, most: int) -> bool:
    """Play up to so many rounds, and say whether any live lane is still moving. ``done`` is 1 in those that are not."""
    terms = c.terms[0]
    for _ in range(most):
        banks = _open_round(c)
        for k in range(terms.active):
            i = np.int64(c.lists[banks, k])
            if terms.everyone or c.flags[i] & DUE:
                _mark_and_decide(c, i)
                _offer_recovery(c, i)
        for lane in range(len(terms.live) if len(c.work.slot) and terms.changed else 0):
            count = _list_insolvent(c, lane)
            if count:
                own = lane if c.network.amounts.shape[1] > 1 else 0
                clear(count, c.work, c.recoveries, len(terms.live) + lane, c.network, own, terms.interbank_recovery)
        _price_sales(c)
        _pass_on(c, banks)

        moving = lanes(terms.busy) + lanes(terms.waiting) + (lanes(terms.shift) > rules.SETTLED)
        put(terms.done, where(moving, 0.0, lanes(terms.live)))
        put(terms.round, lanes(terms.round) + lanes(terms.live))
        put(terms.busy, 0.0)
        put(terms.waiting, 0.0)
        terms.marked = terms.acted = 0
        if terms.fault or not some(moving * lanes(terms.live)):
            return False
    return True


@kernel
def mark_all(c: Cascade) -> None:
    """Mark every bank ahead of the round, for behaviours to read."""
    for i in range(len(c.banks)):
        _mark(c, np.int64(i))
    c.terms[0].marked = 1


@inlined
def _open_round(c: Cascade) -> int:
    """The list whose first ``terms.active`` banks this round may have to look at."""
    terms = c.terms[0]
    put(terms.shift, 0.0)
    if terms.everyone or len(terms.round) > 1:
        terms.active = terms.reached
        return ALL_REACHED
    terms.active, terms.queued = terms.queued, 0
    for k in range(terms.active):
        c.lists[ACTIVE, k] = c.lists[QUEUE, k]
    return ACTIVE


@inlined
def reach(terms: Any, flags: Any, lists: Any, i: Any) -> None:
    """Note that the bank has changed, and look at it again."""
    if not flags[i] & REACHED:
        lists[ALL_REACHED, terms.reached] = i
        terms.reached += 1
    if len(terms.round) == 1 and not (flags[i] & DUE or terms.everyone):
        lists[QUEUE, terms.queued] = i
        terms.queued += 1
    flags[i] |= REACHED | DUE


# Mark


@inlined
def _value_holdings(c: Cascade, i: Position) -> Any:
    """Set the bank's book, and return what the units that it holds have lost since the shock."""
    bank = c.banks[i]
    book, weighted, loss = zeros(bank.book), zeros(bank.book), zeros(bank.book)
    for held in range(c.held.start[i], c.held.start[i + 1]):
        asset, units = c.assets[c.held.other[held]], lanes(c.holdings[held].units)
        price = lanes(asset.price)
        book += price * units
        weighted += asset.weight * price * units
        loss += (asset.start - price) * units
    put(bank.book, book)
    put(bank.weighted_book, weighted)
    return loss


@inlined
def _credit_loss(network: Any, values: Any, i: Position) -> Any:
    """Equilibrium: what the bank's claims have lost."""
    borrowers, loss = network.borrowers, zeros(values[i].booked)
    for link in range(borrowers.start[i], borrowers.start[i + 1]):
        loss += network.amounts[link, 0] * (1.0 - lanes(values[borrowers.other[link]].booked))
    return loss


def _mark_equilibrium(c: Cascade, i: Position) -> None:
    if c.flags[i] & STALE:
        put(c.banks[i].loss_credit, _credit_loss(c.network, c.values, i))
    if c.terms[0].sells:
        put(c.banks[i].loss_market, _value_holdings(c, i))


def _mark_ledger(c: Cascade, i: Position) -> None:
    """Marking twice does no harm. A loan that was converted stays among the claims, and is worth nothing."""
    terms, bank, borrowers, lenders = c.terms[0], c.banks[i], c.network.borrowers, c.network.lenders
    claims, loss_credit = lanes(bank.converted), lanes(bank.converted)
    for link in range(borrowers.start[i], borrowers.start[i + 1]):
        lent = lanes(c.loans[link].lent)
        claims += lent
        loss_credit += lent * (1.0 - lanes(c.values[borrowers.other[link]].booked))
    debts, due = zeros(bank.due), lanes(bank.withdrawn)
    for link in range(lenders.start[i], lenders.start[i + 1]):
        loan = c.loans[c.network.loan[link]]
        debts += lanes(loan.lent)
        due += lanes(loan.lent) - lanes(loan.kept)
    loss_market = lanes(bank.realised) + _value_holdings(c, i)
    if len(bank.due) == 1:  # only a lone cascade is told round by round
        add_to(terms.loss_credit, loss_credit - lanes(bank.loss_credit))
        add_to(terms.loss_market, loss_market - lanes(bank.loss_market))
        add_to(terms.loss_funding, lanes(bank.discount))
    add_to(bank.loss_funding, lanes(bank.discount))
    put(bank.discount, 0.0)
    put(bank.claims, claims)
    put(bank.debts, debts)
    put(bank.loss_credit, loss_credit)
    put(bank.loss_market, loss_market)
    put(bank.due, where(lanes(bank.default_round) < 0.0, due, 0.0))

    raised = lanes(bank.support) + lanes(bank.bailed_in) - lanes(bank.loss_funding)
    put(bank.equity, lanes(bank.capital) - lanes(bank.loss_shock) + raised - loss_credit - loss_market)
    liquid, other = lanes(bank.liquid), lanes(bank.other_assets)
    unsaleable = terms.claims_weight * (claims - loss_credit) + bank.other_weight * other
    put(bank.unsaleable, unsaleable)
    put(bank.weighted, terms.liquid_weight * liquid + lanes(bank.weighted_book) + unsaleable)
    put(bank.total_assets, liquid + lanes(bank.book) + (claims - loss_credit) + other)


_mark = by_dynamics(_mark_equilibrium, _mark_ledger)


# Fail and decide


def _decide_equilibrium(c: Cascade, i: Position) -> None:
    """Fail and sell everything, or sell what it takes to meet the ratio."""
    terms, bank = c.terms[0], c.banks[i]
    _mark(c, i)
    c.flags[i] &= REACHED | SUNK
    claims, min_ratio, slack, other_weight = bank.claims[0], bank.min_ratio[0], bank.slack, bank.other_weight
    claims_weight, at_zero, can_fail = terms.claims_weight, terms.default_at_zero != 0, bank.can_fail != 0.0
    before, alone = (bank.share_sold[0], bank.liquid_sold[0]), len(bank.offer) == 1

    for lane in range(len(bank.offer)):
        unsaleable = claims_weight * (claims - bank.loss_credit[lane]) + other_weight * bank.other_assets[lane]
        by_rule = rules.must_fail(equity_of(bank, lane), unsaleable, min_ratio, slack, at_zero)
        stood, fate = bank.default_round[lane] < 0.0, bank.fate[lane]
        asked = stood & can_fail & (fate == UNSHOCKED)
        fails = decide(c.program, c, i, MUST_FAIL, asked, 1.0 * by_rule) != 0.0
        bank.offer[lane] = 1.0 if (asked & fails) | (stood & (fate > UNSHOCKED)) else 0.0
    failing = lanes(bank.offer)
    if some(failing):
        put(bank.default_round, where(failing, lanes(terms.round), lanes(bank.default_round)))
        add_to(terms.defaults, failing)
        add_to(terms.busy, failing)
    if not terms.sells:
        return

    for lane in range(len(bank.offer)):
        equity, book = equity_of(bank, lane), bank.weighted_book[lane]
        unsaleable = claims_weight * (claims - bank.loss_credit[lane]) + other_weight * bank.other_assets[lane]
        failed, aside = bank.default_round[lane] >= 0.0, bank.fate[lane] == SET_ASIDE
        share = rules.share_to_sell(equity, book, unsaleable, min_ratio, slack)
        share = decide(c.program, c, i, SHARE_TO_SELL, not (failed | aside), share)
        share = max(1.0 if failed else 0.0 if aside else share, bank.share_sold[lane])
        bank.offer[lane], bank.share_sold[lane] = share - bank.share_sold[lane], share
        if alone and not aside:  # no batch keeps this figure
            liquid = bank.liquid[lane]
            sold = rules.liquid_to_sell(equity, liquid, terms.liquid_weight, book + unsaleable, min_ratio, slack)
            bank.liquid_sold[lane] = max(bank.liquid_sold[lane], liquid if failed else sold)
    offer = lanes(bank.offer)
    if some(offer):
        for held in range(c.held.start[i], c.held.start[i + 1]):
            add_to(c.assets[c.held.other[held]].orders, offer * lanes(c.holdings[held].units))
    # A user's decision may depend on what the bank has just done.
    if terms.looks_back and before != (bank.share_sold[0], bank.liquid_sold[0]):
        reach(terms, c.flags, c.lists, i)


def _decide_ledger(c: Cascade, i: Position) -> None:
    """Fail, or settle on this round's sales, repayments and calls."""
    terms, bank = c.terms[0], c.banks[i]
    if not terms.marked:
        _mark(c, i)
    c.flags[i] = REACHED
    slack, haircut, weight, can_fail = bank.slack, terms.haircut, terms.liquid_weight, bank.can_fail != 0.0
    at_zero, fail_illiquid = terms.default_at_zero != 0, terms.fail_illiquid != 0
    run_off, hoarding = terms.run_off, terms.hoarding

    for lane in range(len(bank.offer)):
        equity, stood, fate = bank.equity[lane], bank.default_round[lane] < 0.0, bank.fate[lane]
        ratios = bank.min_ratio[lane], bank.fail_ratio[lane]
        assets, ratio = rules.line_of_failure(bank.unsaleable[lane], bank.weighted[lane], *ratios)
        by_rule = rules.must_fail(equity + bank.add_back[lane], assets, ratio, slack, at_zero)
        short = rules.shortfall(bank.due[lane], bank.liquid[lane], slack)
        illiquid = fail_illiquid & rules.is_illiquid(short, bank.book[lane], bank.other_assets[lane], haircut, slack)
        asked = stood & can_fail & (fate == UNSHOCKED)
        fails = decide(c.program, c, i, MUST_FAIL, asked, 1.0 * by_rule) != 0.0
        shocked = stood & (fate > UNSHOCKED)
        bank.offer[lane] = rules.cause_of_failure(shocked, asked & fails, by_rule, asked & illiquid, equity, slack)
    failing = lanes(bank.offer) > 0.0
    if some(failing):
        _close(terms, bank, failing)

    put(bank.offer, 0.0)
    put(bank.raising, 0.0)
    for lane in range(len(bank.offer) if some(lanes(bank.due) > lanes(bank.liquid)) else 0):
        stands, book = (bank.default_round[lane] < 0.0) & (bank.fate[lane] != SET_ASIDE), bank.book[lane]
        short = rules.shortfall(bank.due[lane], bank.liquid[lane], slack)
        bank.offer[lane] = rules.share_to_raise(short, book, slack)
        bank.raising[lane] = rules.other_assets_to_sell(short, book, haircut, slack) if stands else 0.0
    for lane in range(len(bank.offer)):
        failed, aside = bank.default_round[lane] >= 0.0, bank.fate[lane] == SET_ASIDE
        stands, liquid, due = not (failed | aside), bank.liquid[lane], bank.due[lane]
        short, ratios = rules.shortfall(due, liquid, slack), (bank.min_ratio[lane], bank.target_ratio[lane])
        need = rules.assets_to_shed(bank.equity[lane] + bank.add_back[lane], bank.weighted[lane], *ratios, slack)
        spare, deposits = liquid - due + min(bank.ordered[lane], 0.0), bank.external[lane] - bank.withdrawn[lane]
        repay, need = rules.shed_liquid(need, spare, weight, deposits)
        for_cash = bank.offer[lane]
        offer = max(rules.share_to_raise(need * bank.resizes[lane], bank.weighted_book[lane], slack), for_cash)
        offer = _own_offer(c.program, c, i, stands, offer, for_cash)
        bank.offer[lane], bank.repay[lane] = offer if stands else 1.0 if failed else 0.0, repay if stands else 0.0
        calling = rules.share_to_call(failed, short, run_off, hoarding)
        bank.calling[lane] = 0.0 if aside else decide(c.program, c, i, SHARE_TO_CALL, not aside, calling)

    offer, standing = lanes(bank.offer), lanes(bank.default_round) < 0.0
    paying = larger(larger(lanes(bank.due), lanes(bank.repay)), lanes(bank.raising)) > 0.0
    add_to(terms.busy, paying + failing)
    busy = terms.acted != 0 or some(paying + failing + (lanes(bank.calling) > lanes(bank.called)))
    for held in range(c.held.start[i], c.held.start[i + 1]):
        holding = c.holdings[held]
        order = smaller(standing * lanes(holding.order) + offer * lanes(holding.units), lanes(holding.units))
        put(holding.order, order)
        add_to(c.assets[c.held.other[held]].orders, order)
        busy |= some(order)
    if busy:
        c.flags[i] |= BUSY
        reach(terms, c.flags, c.lists, i)


@inlined
def _close(terms: Any, bank: Any, failing: Any) -> None:
    """Ledger: the bank fails in these lanes, for the cause in ``offer``. A failed bank pays nothing that is due."""
    put(bank.default_round, where(failing, lanes(terms.round), lanes(bank.default_round)))
    put(bank.cause, where(failing, lanes(bank.offer), lanes(bank.cause)))
    put(bank.due, where(failing, 0.0, lanes(bank.due)))
    add_to(terms.defaults, failing)
    for lane in range(len(bank.due)):
        overdraft = rules.overdraft(bank.default_round[lane] >= 0.0, bank.liquid[lane])
        bank.liquid[lane] += overdraft
        bank.external[lane] += overdraft
        bank.overdraft[lane] += overdraft


@inlined
def _own_offer(program: Any, c: Cascade, i: Position, asked: bool, offer: float, for_cash: float) -> float:
    """The offer that a user's ``share_to_sell`` leads to. Whatever it says, the bank has to raise what is due."""
    if program is None:
        return offer
    sold = share_sold_of(c.banks[i], (c.holdings, c.held.start[i], c.held.start[i + 1]))
    wanted = decide(program, c, i, SHARE_TO_SELL, asked, rules.share_sold_after(sold, offer))
    return max(rules.share_to_offer(sold, wanted), for_cash)


_mark_and_decide = by_dynamics(_decide_equilibrium, _decide_ledger)


# Recover


@inlined
def _offer_recovery(c: Cascade, i: Position) -> None:
    """Set what a claim on the bank is worth, or leave that to the clearing."""
    terms, bank, value = c.terms[0], c.banks[i], c.values[i]
    since = lanes(terms.round) * (1.0 if terms.rule == _FIXED else 0.0)  # under that rule, a recovery is set once
    if c.program is None and terms.rule < _DEBTRANK and not some(lanes(bank.default_round) >= since):
        return
    frozen, width = terms.single_hit != 0 and value.booked[0] < 1.0, len(value.booked)
    costs = terms.external_recovery, terms.interbank_recovery, terms.deposits_first != 0
    given = costs, terms.in_place != 0, frozen, bank.lgd, bank.slack, bank.claims[0], bank.debts[0]
    # Naming the rule outright gives each its own loop, free of the others' branches. The sales have been ordered, so
    # ``offer`` is free.
    for lane in range(width if width == 1 or terms.rule > _DEBTRANK else 0):
        bank.offer[lane] = _claim_value(c, i, bank, lane, terms.rule, given)
    if width > 1 and terms.rule == _FIXED:
        for lane in range(width):
            bank.offer[lane] = _claim_value(c, i, bank, lane, _FIXED, given)
    elif width > 1 and terms.rule == _CLEARING:
        for lane in range(width):
            bank.offer[lane] = _claim_value(c, i, bank, lane, _CLEARING, given)
    elif width > 1 and terms.rule == _DEBTRANK:
        for lane in range(width):
            bank.offer[lane] = _claim_value(c, i, bank, lane, _DEBTRANK, given)

    recovery, booked = lanes(bank.offer), lanes(value.booked)
    if len(value.booked) > 1 and terms.in_place:
        lower = booked - recovery > rules.SETTLED
        put(value.recovery, where(lower, recovery, booked))
        if some(lower):
            _announce(c, i)
        return
    if terms.single_hit:
        recovery = where(booked < 1.0, booked, recovery)
    insolvent = recovery == rules.PRO_RATA
    put(bank.insolvent, insolvent)
    put(value.recovery, where(insolvent, booked, recovery))
    if some(recovery != booked):
        c.lists[CHANGED, terms.changed] = i
        terms.changed += 1


@inlined
def _claim_value(c: Cascade, i: Position, bank: Any, lane: int, rule: int, given: Any) -> float:
    """The recovery in one lane, or ``PRO_RATA``."""
    (external, interbank, senior), one_step, frozen, lgd, slack, claims, debts = given
    if len(bank.claims) > 1:
        claims, debts = bank.claims[lane], bank.debts[lane]
    aside = bank.fate[lane] == SET_ASIDE
    recovery = standard_recovery(rule, bank, lane, lgd, slack)
    recovery = decide(c.program, c, i, RECOVERY_RATE, not (aside | frozen), recovery)
    if rule == _CLEARING or c.program is not None:
        outside = bank.liquid[lane] + bank.book[lane] + bank.other_assets[lane]
        claims, owed = claims - bank.loss_credit[lane], bank.external[lane] + debts
        estate, sharing, _ = rules.estate(outside, bank.external[lane], owed, external, senior)
        paid = rules.pro_rata(estate, claims, sharing, 1.0, interbank) if sharing > 0.0 else 0.0
        # A user's class may leave a bank to the clearing that needs none.
        in_full = rules.can_pay_all(outside, claims, owed, external, interbank)
        paid = 1.0 if in_full else max(paid, 0.0) if one_step else recovery
        recovery = paid if recovery == rules.PRO_RATA else recovery
    return 1.0 if aside else recovery


@inlined
def _list_insolvent(c: Cascade, lane: int) -> Any:
    """Set up clearing for the insolvent banks that have just been marked, and all the insolvent that depend on them."""
    terms, lenders, unknowns, slot = c.terms[0], c.network.lenders, c.work.unknowns, c.work.slot
    count = k = np.int64(0)
    if not terms.live[lane]:
        return count
    for place in range(terms.changed):
        j = c.lists[CHANGED, place]
        if c.banks[j].insolvent[lane]:
            unknowns[count].bank, slot[j] = j, count
            count += 1
    while k < terms.changed and terms.active < len(c.banks):
        j, k = c.lists[CHANGED, k], k + 1
        for link in range(lenders.start[j], lenders.start[j + 1]):
            lender = lenders.other[link]
            if slot[lender] < 0 and c.banks[lender].insolvent[lane]:
                unknowns[count].bank, slot[lender], c.lists[CHANGED, terms.changed] = lender, count, lender
                count, terms.changed = count + 1, terms.changed + 1
    for place in range(count):
        this = unknowns[place]
        bank = c.banks[this.bank]
        outside, external = bank.liquid[lane] + bank.book[lane] + bank.other_assets[lane], bank.external[lane]
        owed = external + bank.debts[lane if len(bank.debts) > 1 else 0]
        this.outside, this.owed, this.external = rules.estate(
            outside, external, owed, terms.external_recovery, terms.deposits_first != 0
        )
    return count


# Price, trade and pay


@inlined
def _price_sales(c: Cascade) -> None:
    """Move prices by this round's orders. ``fill`` is the price at which the ledger trades them."""
    terms = c.terms[0]
    for a in range(len(c.assets) * terms.sells):
        asset, moved = c.assets[a], False
        put(asset.fill, lanes(asset.price))
        for lane in range(len(asset.price)):
            if asset.orders[lane] or asset.entry:
                # Added to the total one by one, many tiny orders could each round up, and keep a spiral going for ever.
                asset.sold[lane] += asset.orders[lane]
                before, price = asset.price[lane], rules.price(terms.demand, asset.start, asset.alpha, asset.sold[lane])
                price = price_of(c.program, terms, asset, a, price)
                traded = abs(asset.orders[lane]) / (asset.supply or 1.0)
                terms.busy[lane] += max(abs(before - price), traded) > rules.SETTLED
                asset.fill[lane], asset.price[lane], asset.orders[lane] = rules.fill_price(before, price), price, 0.0
                moved |= price != before
        if moved and not terms.everyone:
            for held in range(c.holders.start[a], c.holders.start[a + 1]):
                reach(terms, c.flags, c.lists, np.int64(c.holders.other[held]))


@inlined
def _trade_and_pay(c: Cascade, i: Position) -> None:
    terms, bank, lenders = c.terms[0], c.banks[i], c.network.lenders
    proceeds, realised, sold, sales = zeros(bank.due), zeros(bank.due), zeros(bank.due), zeros(bank.due)
    for held in range(c.held.start[i], c.held.start[i + 1]):
        holding, asset = c.holdings[held], c.assets[c.held.other[held]]
        order, fill = lanes(holding.order), lanes(asset.fill)
        put(holding.units, lanes(holding.units) - order)
        put(holding.order, 0.0)
        proceeds += order * fill
        realised += order * (asset.start - fill)
        sold += order
        sales += larger(order, 0.0)
    add_to(bank.realised, realised)
    add_to(bank.sold, sold)
    add_to(bank.sales, sales)

    due, repay, raising, standing = (
        lanes(bank.due),
        lanes(bank.repay),
        lanes(bank.raising),
        lanes(bank.default_round) < 0.0,
    )
    put(bank.liquid, lanes(bank.liquid) + proceeds + (raising - terms.haircut * raising - due - repay))
    put(bank.external, lanes(bank.external) - (standing * lanes(bank.withdrawn) + repay))
    add_to(bank.liquid_sold, repay)
    if not (terms.acted or some(due + raising)):
        return
    put(bank.discount, terms.haircut * raising)
    put(bank.other_assets, lanes(bank.other_assets) - raising)
    add_to(bank.other_sold, raising)
    add_to(bank.paid, due)
    add_to(terms.paid, due)
    put(bank.withdrawn, smaller(lanes(bank.withdrawing), larger(lanes(bank.external), 0.0)))
    put(bank.withdrawing, 0.0)
    put(bank.ordered, 0.0)
    for link in range(lenders.start[i], lenders.start[i + 1]):
        loan, lender = c.loans[c.network.loan[link]], np.int64(lenders.other[link])
        repaid = standing * (lanes(loan.lent) - lanes(loan.kept))
        if some(repaid):
            add_to(c.banks[lender].liquid, repaid)
            put(loan.lent, where(standing, lanes(loan.kept), lanes(loan.lent)))
            reach(terms, c.flags, c.lists, lender)
        put(loan.kept, lanes(loan.uncalled))


@inlined
def _call_loans(c: Cascade, i: Position) -> None:
    """Call in the share of every loan that was decided on. A call on a failed bank lapses."""
    terms, bank, borrowers = c.terms[0], c.banks[i], c.network.borrowers
    rises, share = lanes(bank.calling) > lanes(bank.called), larger(lanes(bank.calling), lanes(bank.called))
    if not some(rises):
        return
    put(bank.called, share)
    for link in range(borrowers.start[i], borrowers.start[i + 1]):
        loan, borrower = c.loans[link], np.int64(borrowers.other[link])
        left = (1.0 - share) * lanes(loan.original)
        called = rises * (lanes(c.banks[borrower].default_round) < 0.0) * (left < lanes(loan.uncalled))
        if some(called):
            put(loan.uncalled, where(called, left, lanes(loan.uncalled)))
            put(loan.kept, lanes(loan.uncalled))
            add_to(terms.busy, called)
            reach(terms, c.flags, c.lists, borrower)


# Hand the round's changes to the next


@inlined
def _announce(c: Cascade, j: Position) -> None:
    """Book a borrower's new recovery, and have its lenders mark their claims again."""
    terms, value, lenders = c.terms[0], c.values[j], c.network.lenders
    fall = lanes(value.booked) - lanes(value.recovery)
    put(terms.shift, larger(lanes(terms.shift), larger(fall, 0.0 - fall)))
    put(value.booked, lanes(value.recovery))
    # A claim that falls just once is written down here, so that its lender need not add up all its others again.
    marks = DUE if terms.in_place and terms.rule == _FIXED else DUE | STALE
    for link in range(lenders.start[j], lenders.start[j + 1]):
        lender = np.int64(lenders.other[link])
        if len(value.booked) == 1 or not c.flags[lender] & REACHED:
            reach(terms, c.flags, c.lists, lender)
        c.flags[lender] |= 0 if c.flags[lender] & SUNK else marks
        if marks == DUE and not c.flags[lender] & SUNK:
            add_to(c.banks[lender].loss_credit, c.network.amounts[c.network.loan[link], 0] * fall)


def _pass_on_equilibrium(c: Cascade, _: int) -> None:
    terms = c.terms[0]
    # Once every bank is to be marked anyway, and many pay less, reading the banks in order beats jumping among them.
    in_order = terms.queued == len(c.banks) and terms.changed * _MANY > len(c.banks)
    for k in range(terms.changed):
        j = np.int64(c.lists[CHANGED, k])
        value = c.values[j]
        if not some(lanes(value.booked) != lanes(value.recovery)):
            continue
        if len(value.booked) > 1:
            _announce(c, j)
            continue
        fall, value.booked[0] = value.booked[0] - value.recovery[0], value.recovery[0]
        terms.shift[0] = max(terms.shift[0], abs(fall))
        if terms.looks_back or not c.flags[j] & REACHED:
            reach(terms, c.flags, c.lists, j)
        if not in_order:
            _write_down(c, j, fall)
    terms.changed = 0
    if len(terms.round) == 1 and in_order:
        terms.loss_credit[0] = 0.0
        for i in range(len(c.banks)):
            put(c.banks[i].loss_credit, _credit_loss(c.network, c.values, i))
            c.banks[i].rounding = 0.0
            terms.loss_credit[0] += c.banks[i].loss_credit[0]


@inlined
def _write_down(c: Cascade, j: Position, fall: float) -> None:
    """The queue's way to mark claims on one borrower: its lenders need not add up all their other loans again."""
    terms, lenders, insolvent = c.terms[0], c.network.lenders, c.banks[j].insolvent[0] != 0.0
    total = 0.0
    for link in range(lenders.start[j], lenders.start[j + 1]):
        i, lost = np.int64(lenders.other[link]), fall * c.network.amounts[c.network.loan[link], 0]
        lender = c.banks[i]
        # Kahan's summation, so that a bank with very many borrowers does not drift on rounding.
        before, loss = lender.loss_credit[0], lost + lender.rounding
        lender.loss_credit[0] = before + loss
        lender.rounding = loss - (lender.loss_credit[0] - before)
        if fall < 0.0 and lender.loss_credit[0] < 1e-3 * lender.slack:  # a loss that is made good leaves no trace
            lender.loss_credit[0] = lender.rounding = 0.0
        total += lost
        # Clearing has already settled an insolvent lender's payments along with its insolvent borrower's.
        if c.program is not None or not (insolvent and lender.insolvent[0] and c.flags[i] & REACHED):
            reach(terms, c.flags, c.lists, i)
    terms.loss_credit[0] += total


def _pass_on_ledger(c: Cascade, banks: int) -> None:
    terms = c.terms[0]
    for k in range(terms.active):
        if c.flags[c.lists[banks, k]] & BUSY:
            _trade_and_pay(c, np.int64(c.lists[banks, k]))
    for k in range(terms.active):
        if c.flags[c.lists[banks, k]] & BUSY:
            _call_loans(c, np.int64(c.lists[banks, k]))

    put(terms.quiet, where(lanes(terms.busy), 0.0, lanes(terms.quiet) + 1.0))
    put(terms.falling, where(lanes(terms.busy), 0.0, lanes(terms.falling)))
    for k in range(terms.changed):
        j = np.int64(c.lists[CHANGED, k])
        value = c.values[j]
        booked, wanted = lanes(value.booked), lanes(value.recovery)
        if some(booked != wanted):
            put(value.recovery, where(lanes(terms.falling), smaller(wanted, booked), wanted))
            weight = (j + 1) * 0x1E3779B97F4A7C15
            weight = (weight ^ (weight >> 31)) * 0x3F58476D1CE4E5B9 | 1
            for lane in range(len(value.booked)):
                change = np.int64(value.recovery[lane] * rules.GRAIN) - np.int64(value.booked[lane] * rules.GRAIN)
                terms.signature[lane] += weight * change
            reach(terms, c.flags, c.lists, j)
            _announce(c, j)
    terms.changed = 0
    _notice_cycles(terms)


@inlined
def _notice_cycles(terms: Any) -> None:
    """Recoveries that come back to an earlier round's, with nothing else happening, may from then on only fall.

    A ``signature`` stands for all of a lane's recoveries. The latest are kept, and for longer cycles that of the last
    quiet round whose number was a power of two.
    """
    for lane in range(len(terms.quiet)):
        quiet, seen, signature = int(terms.quiet[lane]), terms.seen[lane], terms.signature[lane]
        if quiet:
            for k in range(min(quiet - 1, REMEMBERED)):
                if seen[k] == signature:
                    terms.falling[lane] = 1.0
            seen[(quiet - 1) % (REMEMBERED - 1)] = signature
            if not quiet & (quiet - 1):
                seen[REMEMBERED - 1] = signature


_pass_on = by_dynamics(_pass_on_equilibrium, _pass_on_ledger)
