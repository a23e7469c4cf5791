"""What a bank can be made to do. Actions are collected in the step stage, and take effect together when it ends."""

from __future__ import annotations

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

from abm import rules
from abm.agents.books import Books
from abm.errors import listed, quoted, suggestion

if TYPE_CHECKING:
    from abm.agents.bank import Bank

Orders = dict[tuple[str, Any], list[float]]
"""A bank's actions in one stage: the amounts, by action and by asset or loan."""

_IN_ORDER = ("inject", "borrow", "call_loan", "sell", "buy", "write_off")


class Actions(Books):
    """Each action keeps the books balanced. Call them in an agent's ``step()``, or between the model's steps."""

    def write_off(self, amount: float) -> None:
        """Take a further shock. It counts in ``loss_shock``, and comes off the assets that ``write_off`` names."""
        self._order("write_off", None, amount)

    def inject(self, amount: float) -> None:
        """Receive new capital, as liquid assets. It counts in ``support``."""
        self._order("inject", None, amount)

    def borrow(self, amount: float) -> None:
        """Receive liquid assets against an external liability."""
        self._order("borrow", None, amount)

    def sell(self, asset: str, units: float) -> None:
        """Ledger: sell units in this round, on top of those that ``share_to_sell`` offers."""
        self._order("sell", self._known("sell", asset), units)

    def buy(self, asset: str, units: float) -> None:
        """Ledger: buy units in this round. At today's price, its sales and the cash not due must pay for them."""
        self._order("buy", self._known("buy", asset), units)

    def call_loan(self, borrower: Bank | str, amount: float) -> None:
        """Ledger: have a borrower repay next round, at most what it owes and has not been asked for."""
        self._need_ledger("call_loan")
        debtor = borrower if isinstance(borrower, Books) else self.model.bank(str(borrower))
        if debtor._position not in self._borrowers:
            self._refuse(f"call_loan() names {quoted(debtor.name)}, to which it never lent. Choose from its claims.")
        self._order("call_loan", self._borrowers.index(debtor._position), amount)

    def _need_ledger(self, action: str) -> None:
        if not self._funding:
            self._refuse(
                f"{action}() needs the ledger, since nothing changes hands in the equilibrium. "
                'Give --dynamics ledger, or dynamics="ledger".'
            )

    def _known(self, action: str, asset: str) -> str:
        self._need_ledger(action)
        if asset not in (assets := self.model.market.prices):
            hint = suggestion(str(asset), assets) or f" The assets are {listed(assets) or 'none'}."
            self._refuse(f"{action}() names {quoted(asset)}, which is no asset.{hint}")
        return asset

    def _order(self, action: str, key: Any, amount: Any) -> None:
        if not (isinstance(amount, Real) and -self._slack <= float(amount) < math.inf):
            self._refuse(f"{action}() was given {amount!r}. Give a finite number, zero or more.")
        if not self.model._may_act:
            self._refuse(f"{action}() was called in mid-round. Call it in step(), so that order cannot matter.")
        if float(amount) > 0:
            self.model._orders.setdefault(self._position, {}).setdefault((action, key), []).append(float(amount))
            self.model._disturb()

    def _carry_out(self, orders: Orders) -> list[tuple[str, str, float]]:
        """Returns what was done: action, asset or borrower, and amount."""
        done = []
        for action, key in sorted(orders, key=lambda order: (_IN_ORDER.index(order[0]), order[1])):
            amount, name = math.fsum(orders[action, key]), key or ""
            if action == "inject":
                self._liquid, self._support = self._liquid + amount, self._support + amount
            elif action == "borrow":
                self._liquid, self._external_liabilities = self._liquid + amount, self._external_liabilities + amount
            elif action == "write_off":
                self._write_off(amount)
            elif action == "call_loan":
                amount, name = self._call_by_name(key, amount), self.model._banks[self._borrowers[key]].name
            else:
                self._place(action, key, amount)
            if amount > self._slack:
                done.append((action, name, amount))
        return done

    def _write_off(self, amount: float) -> None:
        if self.model.options.write_off == "pro-rata":
            kept, excess = rules.write_off_pro_rata(self._liquid + self.book + self._other_assets, amount)
            self._realised += (1.0 - kept) * (self.loss_market - self._realised)
            self._liquid, self._other_assets = kept * self._liquid, kept * self._other_assets
            if self._funding:  # this round's orders shrink with the holdings and cash behind them
                desk = self.model._desks[self._position]
                desk.orders = {asset: kept * units for asset, units in desk.orders.items()}
            else:  # units sold are still among the holdings, and stay sold
                self._sold += (1.0 - kept) * self.share_sold * sum(self._held.values())
            self._held = {asset: kept * units for asset, units in self._held.items()}
            self.model._log.recorder.shrink_holdings(self._position, kept)
        else:
            overdrawn = min(self._other_assets, 0.0)
            left, excess = rules.write_off(self._other_assets - overdrawn, amount)
            self._other_assets = left + overdrawn
        self._external_liabilities += excess
        self._shock += amount

    def _call_by_name(self, loan: int, amount: float) -> float:
        desk = self.model._desks[self._position]
        left = desk.uncalled[loan] - amount
        called = desk.call(self, loan, left if left > self._slack else 0.0)
        desk.tally(self)
        return called

    def _place(self, action: str, asset: str, units: float) -> None:
        prices, orders = self.model.market.prices, self.model._desks[self._position].orders
        held, ordered = self._held.get(asset, 0.0), orders.get(asset, 0.0)
        if action == "sell":
            if units > held + self._slack:
                self._refuse(f"it cannot sell {units:g} units of {quoted(asset)}, since it holds {held:g}. Sell fewer.")
            orders[asset] = min(units, held)
            return
        if self.failed:
            self._refuse("it has failed, so it cannot buy. Choose a bank that stands.")
        cash = self._liquid - self._due + sum(prices[name] * amount for name, amount in orders.items())
        if units * prices[asset] > max(cash, 0.0) + self._slack:
            self._refuse(
                f"it cannot pay {units * prices[asset]:g} for {units:g} units of {quoted(asset)}, since it has "
                f"{cash:g} in liquid assets beyond what is due. Buy fewer, or borrow() first."
            )
        orders[asset] = ordered - units
