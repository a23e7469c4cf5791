"""A round of the ledger, in which banks really trade and pay. It looks only at the banks that something has reached.

A bank's losses and equity stay as they were marked until the next round, which it is reached for if they have changed.
"""

from __future__ import annotations

from abm import rules
from abm.jit import inlined, kernel
from abm.kernels.cascade import equity_of, offer_recovery, price_sales, reach, settle_payments
from abm.kernels.decisions import MUST_FAIL, SHARE_TO_CALL, SHARE_TO_SELL, decide
from abm.kernels.state import REACHED, SET_ASIDE, UNSHOCKED, Cascade


@kernel
def play_round(c: Cascade) -> bool:
    """Play one round, and say whether anything happened that the next would have to answer."""
    terms, active = c.terms[0], c.ledger.active
    defaults, count = terms.defaults, terms.queued
    for k in range(count):
        active[k] = c.queue[k]
        c.banks[active[k]].flags = REACHED
    terms.queued = 0

    for k in range(count):
        _mark_fail_and_decide(c, active[k])
    if len(c.work.slot):
        settle_payments(c, count == len(c.banks))
    moved = price_sales(c)
    busy = terms.defaults > defaults
    for k in range(count):
        busy |= _trade_and_pay(c, active[k])
    for k in range(count):
        busy |= _call_loans(c, active[k])
    if busy or moved > rules.SETTLED or terms.round == 0:
        terms.quiet = terms.falling = 0
    moved = max(moved, _announce_recoveries(c))
    if not busy:
        for k in range(min(terms.quiet, 64)):
            terms.falling |= terms.seen[k] == terms.mark
        terms.seen[terms.quiet % 64] = terms.mark
        terms.quiet += 1
    terms.round += 1
    return bool((busy or moved > rules.SETTLED) and not terms.fault)


@inlined
def _mark_fail_and_decide(c: Cascade, i: int) -> None:
    terms, bank, account, ledger = c.terms[0], c.banks[i], c.ledger.accounts[i], c.ledger
    holdings, borrowers, lenders = c.holdings, c.borrowers, c.lenders

    claims = loss_credit = book = weighted_book = debts = calls = 0.0
    for link in range(borrowers.start[i], borrowers.start[i + 1]):
        claims += ledger.lent[link]
        loss_credit += ledger.lent[link] * (1.0 - c.banks[borrowers.other[link]].booked)
    loss_market = account.realised
    for held in range(holdings.start[i], holdings.start[i + 1]):
        asset = c.assets[holdings.other[held]]
        book += asset.price * c.units[held]
        weighted_book += asset.weight * asset.price * c.units[held]
        loss_market += (asset.start - asset.price) * c.units[held]
    for link in range(lenders.start[i], lenders.start[i + 1]):
        debts += ledger.owing[link]
        calls += ledger.owing[link] - ledger.uncalled[ledger.mirror[link]]
    terms.loss_credit += loss_credit - bank.loss_credit
    terms.loss_market += loss_market - bank.loss_market
    terms.loss_funding += account.discount
    bank.claims, bank.loss_credit, bank.book, bank.loss_market = claims, loss_credit, book, loss_market
    bank.owed, bank.buffer = bank.external + debts, bank.buffer - account.discount
    account.loss_funding, account.discount = account.loss_funding + account.discount, 0.0

    equity, slack = equity_of(c.banks, i), bank.slack
    unsaleable = terms.claims_weight * (claims - loss_credit) + bank.other_weight * bank.other_assets
    weighted = terms.liquid_weight * bank.liquid + weighted_book + unsaleable
    failed = bank.default_round >= 0
    account.withdrawn = account.withdrawal * bank.external if terms.round == 0 else 0.0
    account.due = 0.0 if failed else account.withdrawn + calls
    short = 0.0 if failed else rules.shortfall(account.due, bank.liquid, slack)
    if bank.shock == SET_ASIDE:
        return

    if not failed and (bank.can_fail or bank.shock != UNSHOCKED):
        base, ratio = (weighted, account.fail_ratio) if account.fail_ratio >= 0.0 else (unsaleable, bank.min_ratio)
        by_rule = rules.must_fail(equity, base, ratio, slack, terms.default_at_zero != 0)
        illiquid = terms.fail_illiquid != 0 and rules.is_illiquid(short, book, bank.other_assets, terms.haircut, slack)
        shocked = bank.shock != UNSHOCKED
        fails = not shocked and decide(c, i, MUST_FAIL, 1.0 * by_rule) != 0.0
        account.cause = rules.cause_of_failure(shocked, fails, by_rule, illiquid, equity, slack)
        if account.cause != rules.STANDING:
            failed, bank.default_round, account.due, short = True, terms.round, 0.0, 0.0
            terms.defaults += 1
            reach(c.banks, i, c.terms, c.queue, c.reached)

    overdraft = rules.overdraft(failed, bank.liquid)
    bank.liquid, bank.external, bank.owed = bank.liquid + overdraft, bank.external + overdraft, bank.owed + overdraft
    account.overdraft += overdraft
    account.offer, account.repay, account.other = 1.0, 0.0, 0.0
    if not failed:
        need = rules.assets_to_shed(equity, weighted, bank.min_ratio, account.target_ratio, slack)
        deposits = bank.external - account.withdrawn
        account.repay, need = rules.shed_liquid(need, bank.liquid - account.due, terms.liquid_weight, deposits)
        for_ratio = rules.share_to_raise(need, weighted_book, slack)
        for_cash = rules.share_to_raise(short, book, slack)
        wanted = decide(c, i, SHARE_TO_SELL, rules.share_sold_after(bank.share_sold, max(for_ratio, for_cash)))
        account.offer = max(rules.share_to_offer(bank.share_sold, wanted), for_cash)
        account.other = rules.other_assets_to_sell(short, book, terms.haircut, slack)
    account.calling = decide(c, i, SHARE_TO_CALL, rules.share_to_call(failed, short, terms.run_off, terms.hoarding))
    if account.offer > 0.0:
        for held in range(holdings.start[i], holdings.start[i + 1]):
            c.assets[holdings.other[held]].orders += account.offer * c.units[held]
    offer_recovery(c, i, failed, equity)


@inlined
def _trade_and_pay(c: Cascade, i: int) -> bool:
    """True if the bank pays anything or sells other assets."""
    terms, bank, account, ledger = c.terms[0], c.banks[i], c.ledger.accounts[i], c.ledger
    holdings, lenders = c.holdings, c.lenders
    sold = 0.0
    if account.offer > 0.0:
        for held in range(holdings.start[i], holdings.start[i + 1]):
            asset, units = c.assets[holdings.other[held]], account.offer * c.units[held]
            c.units[held] -= units
            bank.liquid += units * asset.fill
            account.realised += units * (asset.start - asset.fill)
            sold += units
        account.sold += sold
        if sold > 0.0:
            bank.share_sold = rules.share_sold_after(bank.share_sold, account.offer)

    busy = account.due > 0.0 or account.repay > 0.0 or account.other > 0.0
    if busy:
        account.discount = terms.haircut * account.other
        account.other_sold += account.other
        account.paid += account.due
        terms.paid += account.due
        bank.other_assets -= account.other
        bank.liquid += account.other - account.discount - account.due - account.repay
        bank.external -= account.withdrawn + account.repay
        bank.liquid_sold += account.repay
        for link in range(lenders.start[i], lenders.start[i + 1]):
            loan = ledger.mirror[link]
            if ledger.owing[link] > ledger.uncalled[loan]:
                c.banks[lenders.other[link]].liquid += ledger.owing[link] - ledger.uncalled[loan]
                ledger.owing[link] = ledger.lent[loan] = ledger.uncalled[loan]
                reach(c.banks, lenders.other[link], c.terms, c.queue, c.reached)
    if busy or sold > 0.0:
        reach(c.banks, i, c.terms, c.queue, c.reached)
    return bool(busy)


@inlined
def _call_loans(c: Cascade, i: int) -> bool:
    """True if a standing bank will have more to pay next round."""
    account, ledger, borrowers = c.ledger.accounts[i], c.ledger, c.borrowers
    called = False
    if account.calling > account.called:
        account.called = account.calling
        reach(c.banks, i, c.terms, c.queue, c.reached)
        for link in range(borrowers.start[i], borrowers.start[i + 1]):
            if c.banks[borrowers.other[link]].default_round < 0:
                ledger.uncalled[link] = (1.0 - account.called) * ledger.original[link]
                reach(c.banks, borrowers.other[link], c.terms, c.queue, c.reached)
                called = True
    return called


@inlined
def _announce_recoveries(c: Cascade) -> float:
    terms, lenders = c.terms[0], c.lenders
    moved = 0.0
    for k in range(terms.changed):
        j = c.changed[k]
        if terms.falling and c.recovery[j] > c.banks[j].booked:
            c.recovery[j] = c.banks[j].booked
            reach(c.banks, j, c.terms, c.queue, c.reached)
        if c.banks[j].booked != c.recovery[j]:
            weight = (j + 1) * 0x1E3779B97F4A7C15
            weight = (weight ^ (weight >> 31)) * 0x3F58476D1CE4E5B9 | 1
            terms.mark += weight * (int(c.recovery[j] * rules.GRAIN) - int(c.banks[j].booked * rules.GRAIN))
            moved = max(moved, abs(c.banks[j].booked - c.recovery[j]))
            c.banks[j].booked = c.recovery[j]
            reach(c.banks, j, c.terms, c.queue, c.reached)
            for link in range(lenders.start[j], lenders.start[j + 1]):
                reach(c.banks, lenders.other[link], c.terms, c.queue, c.reached)
    terms.changed = 0
    return moved
