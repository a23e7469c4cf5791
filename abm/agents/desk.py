"""A bank's trades, calls and payments under the ledger."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from abm import rules

if TYPE_CHECKING:
    from abm.agents.bank import Bank
    from abm.agents.books import Books
    from abm.model import ContagionModel
    from abm.terms import Funding


def decide(model: ContagionModel, funding: Funding) -> None:
    """Have every bank settle on its sales and calls."""
    for bank, desk in zip(model._banks, model._desks, strict=True):
        model._turn = bank
        desk.decide(bank, funding)
    model._turn = None


def trade_and_pay(model: ContagionModel, funding: Funding) -> None:
    """Move prices, fill orders, pay what is due and make the calls for next round; then the books balance anew."""
    model._log.mark()
    before = dict(model.market.prices)
    model.market.clear()
    fills = {asset: rules.fill_price(before[asset], price) for asset, price in model.market.prices.items()}
    for bank, desk in zip(model._banks, model._desks, strict=True):
        model._busy |= desk.trade_and_pay(bank, funding, fills)
    for bank, desk in zip(model._banks, model._desks, strict=True):
        model._busy |= desk.call_share(bank)
        bank._mark_claims()
        bank._mark_holdings()


class Desk:
    """What one bank has decided in this round, and the calls that it has made and must meet.

    ``orders`` are units to sell by asset, negative to buy. A call is held by the borrower: for each lender's position
    and loan, what will be outstanding once it is paid.
    """

    def __init__(self, loans: list[float], withdrawal: float) -> None:
        self.original, self.uncalled = loans, list(loans)
        self.orders: dict[str, float] = {}
        self._withdrawal, self._share_called = withdrawal, 0.0
        self._calls: dict[tuple[int, int], float] = {}
        self._paying: dict[tuple[int, int], float] = {}
        self._withdrawn = self._repay = self._other = self._calling = self._sales = 0.0

    def open(self, bank: Bank) -> None:
        """Work out what is due: withdrawals, and what lenders called in the round before."""
        self._withdrawn, self._withdrawal = self._withdrawal * bank._external_liabilities, 0.0
        self._paying, self._calls = self._calls, {}
        banks = bank.model._banks
        calls = sum(banks[lender]._lent[loan] - left for (lender, loan), left in self._paying.items())
        bank._due = 0.0 if bank.failed else self._withdrawn + calls

    def need(self, bank: Bank) -> tuple[float, float]:
        """The deposits that the bank repays to restore its ratio, and the weighted assets that it must shed besides."""
        weight, deposits = bank.model._opening.weights.liquid, bank._external_liabilities - self._withdrawn
        need = rules.assets_to_shed(
            bank.equity, bank._weighted_assets(), bank.min_ratio, bank.target_ratio, bank._slack
        )
        prices = bank.model.market.prices
        spent = max(-sum(prices[asset] * units for asset, units in self.orders.items()), 0.0)
        return rules.shed_liquid(need, bank._liquid - bank._due - spent, weight, deposits)

    def decide(self, bank: Bank, funding: Funding) -> None:
        """Settle on this round's sales and calls, and send the orders to the market."""
        self._repay = self._other = 0.0
        if bank._aside:
            self.orders = {}
            return
        if bank.failed:
            bank._due, self.orders = 0.0, dict(bank._held)
            overdraft = rules.overdraft(True, bank._liquid)
            bank._liquid += overdraft
            bank._external_liabilities += overdraft
            bank._overdraft += overdraft
        else:
            short, book, prices = bank._short(), bank.book, bank.model.market.prices
            self._repay = self.need(bank)[0]
            self._other = rules.other_assets_to_sell(short, book, funding.haircut, bank._slack)
            offer = rules.share_to_offer(bank.share_sold, bank._checked("share_to_sell", bank.share_to_sell()))
            # Whatever the bank would rather do, it has to raise what is due. Its own orders count towards that.
            ordered = sum(prices[asset] * max(units, 0.0) for asset, units in self.orders.items())
            unordered = rules.share_to_raise(short - ordered, book - ordered, bank._slack)
            for asset, held in bank._held.items() if offer or unordered else ():
                own = self.orders.get(asset, 0.0)
                self.orders[asset] = min(own + max(offer * held, unordered * (held - max(own, 0.0))), held)
        self._calling = bank._checked("share_to_call", bank.share_to_call())
        for asset, units in self.orders.items():
            if units:
                bank.model.market._take(asset, units)

    def trade_and_pay(self, bank: Bank, funding: Funding, fills: Mapping[str, float]) -> bool:
        """Fill the orders and pay what is due. True if anything was paid or any other assets sold."""
        if any(self.orders.values()):
            self._trade(bank, fills)
        self.orders = {}
        if not (bank._due > 0.0 or self._repay > 0.0 or self._other > 0.0):
            return False
        discount = funding.haircut * self._other
        bank._liquid += self._other - discount - bank._due - self._repay
        bank._other_assets -= self._other
        bank._external_liabilities -= self._withdrawn + self._repay
        bank._loss_funding += discount
        bank._other_sold += self._other
        bank._paid += bank._due
        bank.liquid_sold += self._repay
        for (position, loan), left in self._paying.items():
            lender = bank.model._banks[position]
            amount, lender._lent[loan] = lender._lent[loan] - left, left
            lender._liquid += amount
            lender._face_value -= amount
            bank._debts -= amount
        bank._due = 0.0
        return True

    def _trade(self, bank: Bank, fills: Mapping[str, float]) -> None:
        start = bank.model.market.start
        for asset, units in self.orders.items():
            bank._held[asset] = bank._held.get(asset, 0.0) - units
            bank._liquid += units * fills[asset]
            bank._realised += units * (start[asset] - fills[asset])
            bank._sold += units
        # Units bought join the whole that ``share_sold`` is a share of.
        self._sales += sum(units for units in self.orders.values() if units > 0)
        bank.share_sold = self._sales / (self._sales + sum(bank._held.values())) if self._sales else 0.0

    def call_share(self, bank: Bank) -> bool:
        """Call in the share of every loan that was decided on. True if a standing bank will have more to pay."""
        called = 0.0
        if self._calling > self._share_called:
            self._share_called = self._calling
            for loan, original in enumerate(self.original):
                called += self.call(bank, loan, (1.0 - self._calling) * original)
            self.tally(bank)
        return called > 0.0

    def tally(self, bank: Books) -> None:
        """Bring ``called`` up to date: the share called of every loan, and what was called of some beyond that."""
        share = self._share_called
        beyond = sum(
            max((1.0 - share) * whole - left, 0.0) for whole, left in zip(self.original, self.uncalled, strict=True)
        )
        bank._called = min(share + beyond / sum(self.original), 1.0) if beyond else share

    def call(self, bank: Books, loan: int, left: float) -> float:
        """Call a loan down to ``left``, and return how much more that is. A call on a failed bank lapses."""
        borrower, amount = bank._borrowers[loan], self.uncalled[loan] - left
        if amount <= 0.0 or bank.model._banks[borrower].failed:
            return 0.0
        self.uncalled[loan] = bank.model._desks[borrower]._calls[bank._position, loan] = left
        return amount
