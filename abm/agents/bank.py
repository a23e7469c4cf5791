"""A bank that keeps its own books and takes its own decisions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import mesa

from abm import rules

if TYPE_CHECKING:
    from abm.model import ContagionModel


class Bank(mesa.Agent):
    """One bank. To change how banks behave, override ``must_fail``, ``share_to_sell`` or ``recovery_rate``.

    The balance sheet is ``liquid``, ``holdings`` (units by asset), ``other_assets`` and ``claims`` (face value by
    borrower) against ``external_liabilities`` and ``debts``. Units that have been sold stay in ``holdings`` and are
    still repriced, as in Cifuentes et al.; ``share_sold`` says how many they are. A subclass that changes ``liquid``,
    ``other_assets`` or ``external_liabilities`` changes equity by the same amount, counted in ``loss_shock``.
    """

    model: ContagionModel

    def __init__(self, model: ContagionModel, position: int) -> None:
        super().__init__(model)
        opening = model._opening
        system, held = opening.system, opening.holdings
        row = slice(held.indptr[position], held.indptr[position + 1])

        self.name: str = model._names[position]
        self.capital = float(system.capital[position])
        self.liquid = float(opening.liquid[position])
        self.holdings: Mapping[str, float] = {
            system.assets[asset]: units
            for asset, units in zip(held.indices[row].tolist(), held.data[row].tolist(), strict=True)
        }
        self.other_assets = float(opening.other_assets[position])
        self.external_liabilities = float(opening.external_liabilities[position])
        self.debts = float(system.debts[position])
        self.lgd = float(opening.lgd[position])
        self.min_ratio = opening.scenario.min_ratio
        self.can_fail = bool(system.can_fail[position])

        self.default_round: int | None = None
        self.recovery = 1.0
        self.share_sold = 0.0
        self.liquid_sold = 0.0
        self.loss_credit = 0.0
        self.loss_market = 0.0

        self._position = position
        self._borrowers: list[Bank] = []
        self._lent: list[float] = []
        self._face_value = float(system.claims[position])
        self._slack = float(opening.slack[position])
        self._trigger = bool(opening.trigger[position])
        self._wiped_out = bool(opening.wiped_out[position])
        self._shock = float(opening.loss_shock[position])
        self._opening_balance = self._outside_balance

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: equity {self.equity:.6g}{', failed' if self.failed else ''}>"

    @property
    def claims(self) -> Mapping[Bank, float]:
        """What each borrower owes this bank, at face value."""
        return dict(zip(self._borrowers, self._lent, strict=True))

    @property
    def book(self) -> float:
        """Market value of the holdings."""
        prices = self.model.market.prices
        return sum(units * prices[asset] for asset, units in self.holdings.items())

    @property
    def unsaleable(self) -> float:
        """Assets that cannot be sold: claims, as written down, and other assets."""
        return self._face_value - self.loss_credit + self.other_assets

    @property
    def owed(self) -> float:
        """Debts to depositors and to other banks."""
        return self.external_liabilities + self.debts

    @property
    def loss_shock(self) -> float:
        """What the shock cost this bank directly."""
        return self._shock - (self._outside_balance - self._opening_balance)

    @property
    def equity(self) -> float:
        """Assets less ``owed``. Taking losses from capital, not one large total from another, keeps it exact."""
        return self.capital - self.loss_shock - self.loss_credit - self.loss_market

    @property
    def buffer(self) -> float:
        """Equity the bank can still lose before it must fail."""
        return self.equity - self.min_ratio * self.unsaleable

    @property
    def sold(self) -> float:
        """Marketable units sold so far."""
        return self.share_sold * sum(self.holdings.values())

    @property
    def failed(self) -> bool:
        """Whether the bank has failed."""
        return self.default_round is not None

    @property
    def _outside_balance(self) -> float:
        return self.liquid + self.other_assets - self.external_liabilities

    # The stages of a round, which the model calls on all banks in turn.

    def write_down_claims(self) -> None:
        """Value each claim at what its borrower is now expected to pay."""
        self.loss_credit = sum(
            (amount * (1.0 - borrower.recovery) for borrower, amount in zip(self._borrowers, self._lent, strict=True)),
            0.0,
        )

    def mark_to_market(self) -> None:
        """Value the holdings at the market's latest prices."""
        market = self.model.market
        self.loss_market = sum(
            (units * (market.start[asset] - market.prices[asset]) for asset, units in self.holdings.items()), 0.0
        )

    def resize_or_fail(self) -> None:
        """Fail and sell everything, or sell what it takes to meet the capital ratio."""
        if not self.failed and (self._trigger or self._wiped_out or (self.can_fail and self.must_fail())):
            self.default_round = self.model.round
        if self.failed:
            self._sell(self.liquid, 1.0)
        else:
            rest = self.book + self.unsaleable
            liquid = rules.liquid_to_sell(self.equity, self.liquid, rest, self.min_ratio, self._slack)
            self._sell(liquid, self._checked("share_to_sell", self.share_to_sell()))

    # The decisions.

    def must_fail(self) -> bool:
        """Whether the bank fails now: even selling everything would not restore its ratio."""
        at_zero = self.model.options.default_at_zero
        return rules.must_fail(self.equity, self.unsaleable, self.min_ratio, self._slack, at_zero)

    def share_to_sell(self) -> float:
        """Share of every holding that the bank wants to have sold by now. Sales are never taken back."""
        return rules.share_to_sell(self.equity, self.book, self.unsaleable, self.min_ratio, self._slack)

    def recovery_rate(self) -> float | None:
        """What a unit claim on this bank is worth, or None to pay pro rata in the clearing."""
        rule = rules.CODES[self.model.options.rule]
        rate = rules.recovery(rule, self._trigger, self.failed, self.equity, self.capital, self.lgd, self._slack)
        return None if rate == rules.PRO_RATA else rate

    def _sell(self, liquid: float, share: float) -> None:
        self.liquid_sold = max(self.liquid_sold, liquid)
        if share > self.share_sold:
            for asset, units in self.holdings.items():
                self.model.market.sell(asset, (share - self.share_sold) * units)
            self.share_sold = share

    def _checked(self, decision: str, share: float) -> float:
        if not 0.0 <= share <= 1.0:
            raise ValueError(f"{type(self).__name__}.{decision}() gave {share} for bank {self.name}; it must be 0 to 1")
        return float(share)
