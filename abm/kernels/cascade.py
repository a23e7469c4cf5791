"""The rounds of a cascade. A round looks only at the banks whose claims or prices have just moved."""

from __future__ import annotations

from abm import rules
from abm.kernels.clearing import clear
from abm.kernels.compiling import inlined, kernel, routine
from abm.kernels.state import FAILED, QUEUED, REACHED, UNSHOCKED, Array, Cascade

_MANY = 16


@kernel
def play_round(c: Cascade) -> bool:
    """Play one round, and say whether anything moved that the next would have to answer."""
    terms = c.terms[0]
    defaults, all_marked = terms.defaults, terms.queued == len(c.banks)
    _mark_fail_and_resize(c)
    if terms.insolvent:
        _settle_payments(c, all_marked)
    moved = _price_sales(c)
    # Once every bank is to be marked anyway, and many pay less, reading the banks in order beats jumping among them.
    if terms.queued == len(c.banks) and terms.changed * _MANY > len(c.banks):
        moved = max(moved, _value_all_claims(c))
    else:
        moved = max(moved, _write_down_claims(c))
    if terms.defaults > defaults:
        terms.last_default = terms.round
    terms.round += 1
    return bool(moved > rules.SETTLED or terms.defaults > defaults)


@routine
def settle(c: Cascade) -> bool:
    """Play rounds until nothing moves. False if the round limit comes first."""
    terms = c.terms[0]
    while play_round(c):
        if terms.round >= terms.max_rounds:
            return False
    return True


@routine
def restart(c: Cascade, banks: Array) -> None:
    """Go back to round 0, with these balance sheets."""
    terms = c.terms[0]
    for i in range(len(banks)):
        c.banks[i] = banks[i]
        c.recovery[i] = 1.0
        c.queue[i] = c.reached[i] = i
    for a in range(len(c.assets)):
        asset = c.assets[a]
        asset.price, asset.sold, asset.orders = asset.start, 0.0, 0.0
    terms.queued = terms.reached = len(banks)
    terms.round = terms.defaults = terms.last_default = 0
    terms.loss_credit = 0.0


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
    terms, holdings = c.terms[0], c.holdings
    min_ratio = terms.min_ratio
    for k in range(terms.queued):
        i = c.queue[k]
        bank = c.banks[i]
        bank.flags = REACHED

        book = 0.0
        if len(c.assets):
            loss_market = 0.0
            for held in range(holdings.start[i], holdings.start[i + 1]):
                asset = c.assets[holdings.other[held]]
                book += asset.price * holdings.amount[held]
                loss_market += (asset.start - asset.price) * holdings.amount[held]
            bank.book, bank.loss_market = book, loss_market
        equity = equity_of(c.banks, i)
        unsaleable = bank.claims - bank.loss_credit + bank.other_assets

        failed = bank.default_round >= 0
        if not failed and (
            bank.shock != UNSHOCKED
            or (
                bank.can_fail and rules.must_fail(equity, unsaleable, min_ratio, bank.slack, terms.default_at_zero != 0)
            )
        ):
            failed, bank.default_round = True, terms.round
            terms.defaults += 1

        if failed or min_ratio > 0.0:
            share, liquid = 1.0, bank.liquid
            if not failed:
                liquid = rules.liquid_to_sell(equity, bank.liquid, book + unsaleable, min_ratio, bank.slack)
                share = rules.share_to_sell(equity, book, unsaleable, min_ratio, bank.slack)
            bank.liquid_sold = max(bank.liquid_sold, liquid)
            if share > bank.share_sold:
                for held in range(holdings.start[i], holdings.start[i + 1]):
                    c.assets[holdings.other[held]].orders += (share - bank.share_sold) * holdings.amount[held]
                bank.share_sold = share

        if failed or terms.rule == rules.DEBTRANK:
            trigger = bank.shock >= FAILED
            recovery = rules.recovery(terms.rule, trigger, failed, equity, bank.capital, bank.lgd, bank.slack)
            if recovery == rules.PRO_RATA:
                bank.insolvent = True
                c.work.unknowns[terms.insolvent].bank = i
                c.work.slot[i] = terms.insolvent
                terms.insolvent += 1
            elif recovery != bank.booked:
                c.recovery[i] = recovery
                c.changed[terms.changed] = i
                terms.changed += 1
    terms.queued = 0


@inlined
def _settle_payments(c: Cascade, all_marked: bool) -> None:
    """Clear the insolvent banks that have just been marked, and every insolvent bank that depends on one of them."""
    terms, lenders, unknowns = c.terms[0], c.lenders, c.work.unknowns
    count = terms.insolvent
    k = 0
    while k < count:
        this = unknowns[k]
        bank = c.banks[this.bank]
        this.outside = bank.liquid + bank.book + bank.other_assets
        this.owed, this.external = bank.owed, bank.external
        c.changed[terms.changed] = this.bank
        terms.changed += 1
        if not bank.flags & REACHED:
            bank.flags, c.reached[terms.reached] = REACHED, this.bank
            terms.reached += 1
        for link in range(lenders.start[this.bank], lenders.start[this.bank + (not all_marked)]):
            lender = lenders.other[link]
            if c.work.slot[lender] < 0 and c.banks[lender].insolvent:
                unknowns[count].bank = lender
                c.work.slot[lender] = count
                count += 1
        k += 1
    clear(count, c.work, c.recovery, c.borrowers, lenders, terms.external_recovery, terms.interbank_recovery)
    terms.insolvent = 0


@inlined
def _price_sales(c: Cascade) -> float:
    moved, holders = 0.0, c.holders
    for a in range(len(c.assets)):
        asset = c.assets[a]
        if asset.orders > 0.0:
            # Added to the total one by one, many tiny orders could each round up, and keep a spiral going for ever.
            asset.sold += asset.orders
            price = rules.price(asset.start, asset.alpha, asset.sold)
            moved = max(moved, asset.price - price, asset.orders / asset.supply)
            asset.orders = 0.0
            if price != asset.price:
                asset.price = price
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
        for link in range(lenders.start[j], lenders.start[j + 1]):
            i = lenders.other[link]
            lender = c.banks[i]
            # Kahan's summation, so that a bank with very many borrowers does not drift on rounding.
            before, loss = lender.loss_credit, fall * lenders.amount[link] + lender.rounding
            lender.loss_credit = before + loss
            lender.rounding = loss - (lender.loss_credit - before)
            total += fall * lenders.amount[link]
            # Clearing has already settled an insolvent lender's payments along with its insolvent borrower's.
            if not (lender.insolvent and borrower.insolvent):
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
