"""A round of the equilibrium. It looks only at the banks whose claims or prices have just moved."""

from __future__ import annotations

from abm import rules
from abm.jit import Array, inlined, kernel
from abm.kernels.clearing import clear
from abm.kernels.decisions import MUST_FAIL, RECOVERY_RATE, SHARE_TO_SELL, decide, price_of, standard_recovery
from abm.kernels.state import QUEUED, REACHED, SET_ASIDE, UNSHOCKED, Cascade

_MANY = 16


@kernel
def play_round(c: Cascade) -> bool:
    """Play one round, and say whether anything moved that the next would have to answer."""
    terms = c.terms[0]
    defaults, all_marked = terms.defaults, terms.queued == len(c.banks)
    _mark_fail_and_resize(c)
    if terms.insolvent or (terms.changed and len(c.work.slot)):
        settle_payments(c, all_marked)
    moved = price_sales(c)
    # Once every bank is to be marked anyway, and many pay less, reading the banks in order beats jumping among them.
    if terms.queued == len(c.banks) and terms.changed * _MANY > len(c.banks):
        moved = max(moved, _value_all_claims(c))
    else:
        moved = max(moved, _write_down_claims(c))
    terms.round += 1
    return bool((moved > rules.SETTLED or terms.defaults > defaults) and not terms.fault)


@inlined
def equity_of(banks: Array, i: int) -> float:
    """The bank's equity as last marked."""
    return banks[i].buffer - banks[i].loss_credit - banks[i].loss_market


@inlined
def reach(banks: Array, i: int, terms: Array, queue: Array, reached: Array) -> None:
    """Note that the bank has changed, and look at it next round."""
    bank, lists = banks[i], terms[0]
    if not bank.flags & REACHED:
        reached[lists.reached] = i
        lists.reached += 1
    if not bank.flags & QUEUED:
        queue[lists.queued] = i
        lists.queued += 1
    bank.flags = QUEUED | REACHED


@inlined
def _mark_fail_and_resize(c: Cascade) -> None:
    terms, holdings, again = c.terms[0], c.holdings, 0
    for k in range(terms.queued):
        i = c.queue[k]
        bank = c.banks[i]
        bank.flags = REACHED
        if bank.shock == SET_ASIDE:
            continue

        book = weighted_book = 0.0
        if len(c.assets):
            loss_market = 0.0
            for held in range(holdings.start[i], holdings.start[i + 1]):
                asset = c.assets[holdings.other[held]]
                book += asset.price * holdings.amount[held]
                weighted_book += asset.weight * asset.price * holdings.amount[held]
                loss_market += (asset.start - asset.price) * holdings.amount[held]
            bank.book, bank.loss_market = book, loss_market
        equity, min_ratio = equity_of(c.banks, i), bank.min_ratio
        unsaleable = terms.claims_weight * (bank.claims - bank.loss_credit) + bank.other_weight * bank.other_assets

        failed = bank.default_round >= 0
        before = bank.share_sold, bank.liquid_sold
        if not failed and (bank.can_fail or bank.shock != UNSHOCKED):
            by_rule = rules.must_fail(equity, unsaleable, min_ratio, bank.slack, terms.default_at_zero != 0)
            if bank.shock != UNSHOCKED or decide(c, i, MUST_FAIL, 1.0 * by_rule):
                failed, bank.default_round = True, terms.round
                terms.defaults += 1

        if failed or min_ratio > 0.0 or terms.compiled:
            share, liquid = 1.0, bank.liquid
            if not failed:
                rest = weighted_book + unsaleable
                liquid = rules.liquid_to_sell(equity, bank.liquid, terms.liquid_weight, rest, min_ratio, bank.slack)
                share = rules.share_to_sell(equity, weighted_book, unsaleable, min_ratio, bank.slack)
                share = decide(c, i, SHARE_TO_SELL, share)
            bank.liquid_sold = max(bank.liquid_sold, liquid)
            if share > bank.share_sold:
                for held in range(holdings.start[i], holdings.start[i + 1]):
                    c.assets[holdings.other[held]].orders += (share - bank.share_sold) * holdings.amount[held]
                bank.share_sold = share

        if failed or terms.rule >= rules.DEBTRANK or (terms.compiled and c.entries[i, RECOVERY_RATE]):
            offer_recovery(c, i, failed, equity)
        # A user's decision may depend on what the bank has just done.
        if terms.looks_back and before != (bank.share_sold, bank.liquid_sold):
            bank.flags, c.queue[again] = QUEUED | REACHED, i
            again += 1
    terms.queued = again


@inlined
def offer_recovery(c: Cascade, i: int, failed: bool, equity: float) -> None:
    """Set what a claim on the bank is worth, or leave that to ``settle_payments``."""
    terms, bank = c.terms[0], c.banks[i]
    if terms.single_hit and bank.booked < 1.0:
        return
    recovery = decide(c, i, RECOVERY_RATE, standard_recovery(c.terms, c.banks, i, failed, equity))
    if terms.compiled and recovery == rules.PRO_RATA:
        outside, claims = bank.liquid + bank.book + bank.other_assets, bank.claims - bank.loss_credit
        if rules.can_pay_all(outside, claims, bank.owed, terms.external_recovery, terms.interbank_recovery):
            recovery = 1.0
    bank.insolvent = recovery == rules.PRO_RATA
    if bank.insolvent:
        c.work.unknowns[terms.insolvent].bank = i
        c.work.slot[i] = terms.insolvent
        terms.insolvent += 1
    elif recovery != bank.booked:
        c.recovery[i] = recovery
        c.changed[terms.changed] = i
        terms.changed += 1


@inlined
def settle_payments(c: Cascade, all_marked: bool) -> None:
    """Clear the insolvent banks that have just been marked, and every insolvent bank that depends on one that has."""
    terms, lenders, unknowns = c.terms[0], c.lenders, c.work.unknowns
    count, given = terms.insolvent, terms.changed
    for k in range(count):
        c.changed[terms.changed] = unknowns[k].bank
        terms.changed += 1
    k = 0
    while k < terms.changed and not all_marked:
        for link in range(lenders.start[c.changed[k]], lenders.start[c.changed[k] + 1]):
            lender = lenders.other[link]
            if c.work.slot[lender] < 0 and c.banks[lender].insolvent:
                unknowns[count].bank = c.changed[terms.changed] = lender
                c.work.slot[lender] = count
                count, terms.changed = count + 1, terms.changed + 1
        k += 1
    for k in range(terms.changed - given):
        this = unknowns[k]
        bank = c.banks[this.bank]
        outside = bank.liquid + bank.book + bank.other_assets
        this.outside, this.owed, this.external = rules.estate(
            outside, bank.external, bank.owed, terms.external_recovery, terms.deposits_first != 0
        )
        if not bank.flags & REACHED:
            bank.flags, c.reached[terms.reached] = REACHED, this.bank
            terms.reached += 1
    if count:
        clear(count, c.work, c.recovery, c.borrowers, lenders, terms.interbank_recovery)
    terms.insolvent = 0


@inlined
def price_sales(c: Cascade) -> float:
    """Move prices by this round's orders, and say how far. ``fill`` is the price at which the ledger trades them."""
    moved, holders = 0.0, c.holders
    for a in range(len(c.assets)):
        asset = c.assets[a]
        asset.fill = asset.price
        if asset.orders > 0.0 or asset.entry:
            # Added to the total one by one, many tiny orders could each round up, and keep a spiral going for ever.
            asset.sold += asset.orders
            price = price_of(c.terms, c.assets, c.program, a)
            moved = max(moved, abs(asset.price - price), asset.orders / (asset.supply or 1.0))
            asset.orders = 0.0
            if price != asset.price:
                asset.fill, asset.price = rules.fill_price(asset.price, price), price
                for held in range(holders.start[a], holders.start[a + 1]):
                    reach(c.banks, holders.other[held], c.terms, c.queue, c.reached)
    return moved


@inlined
def _write_down_claims(c: Cascade) -> float:
    terms, lenders = c.terms[0], c.lenders
    moved, total = 0.0, 0.0
    for k in range(terms.changed):
        j = c.changed[k]
        borrower = c.banks[j]
        fall = borrower.booked - c.recovery[j]
        if fall == 0.0:
            continue
        borrower.booked = c.recovery[j]
        moved = max(moved, abs(fall))
        if terms.looks_back:
            reach(c.banks, j, c.terms, c.queue, c.reached)
        for link in range(lenders.start[j], lenders.start[j + 1]):
            i = lenders.other[link]
            lender = c.banks[i]
            # Kahan's summation, so that a bank with very many borrowers does not drift on rounding.
            before, loss = lender.loss_credit, fall * lenders.amount[link] + lender.rounding
            lender.loss_credit = before + loss
            lender.rounding = loss - (lender.loss_credit - before)
            if fall < 0.0 and lender.loss_credit < 1e-3 * lender.slack:  # a loss that is made good leaves no trace
                lender.loss_credit = lender.rounding = 0.0
            total += fall * lenders.amount[link]
            # Clearing has already settled an insolvent lender's payments along with its insolvent borrower's.
            if terms.compiled or not (lender.insolvent and borrower.insolvent):
                reach(c.banks, i, c.terms, c.queue, c.reached)
    terms.changed = 0
    terms.loss_credit += total
    return moved


@inlined
def _value_all_claims(c: Cascade) -> float:
    terms, borrowers = c.terms[0], c.borrowers
    moved, total = 0.0, 0.0
    for i in range(len(c.banks)):
        bank, loss = c.banks[i], 0.0
        for link in range(borrowers.start[i], borrowers.start[i + 1]):
            loss += borrowers.amount[link] * (1.0 - c.recovery[borrowers.other[link]])
        moved, total = max(moved, abs(bank.booked - c.recovery[i])), total + loss
        bank.loss_credit, bank.rounding, bank.booked = loss, 0.0, c.recovery[i]
    terms.changed, terms.loss_credit = 0, total
    return moved
