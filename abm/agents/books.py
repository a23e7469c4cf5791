"""A bank's balance sheet, which balances whatever is done to it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import mesa

from abm import rules
from abm.agents.lines import REMEDIES, ReadOnly, figure, guarded, line, reading
from abm.errors import InputError, Problem, quoted
from abm.terms import NO_RATIO

if TYPE_CHECKING:
    from abm.agents.bank import Bank
    from abm.model import ContagionModel


class Books(mesa.Agent):
    """What a ``Bank`` has and owes. Other banks are known by position, so that a large model still pickles."""

    model: ContagionModel
    min_ratio: float
    lgd: float
    can_fail: bool
    fail_ratio: float | None

    liquid: float = line("liquid", 1.0)
    other_assets: float = line("other_assets", 1.0)
    external_liabilities: float = line("external_liabilities", -1.0)
    loss_shock: float = figure("_shock", "What shocks have cost this bank directly.")

    def __init__(self, model: ContagionModel, position: int) -> None:
        super().__init__(model)
        row = model._rows[position]
        self.name: str = row.name
        self.capital: float = row.capital
        self.default_round: int | None = None
        self.recovery = 1.0
        self.share_sold = self.liquid_sold = self.loss_credit = self.loss_market = 0.0

        self._position, self._funding = position, model._opening.funding
        self._liquid, self._other_assets, self._external_liabilities = row.liquid, row.other_assets, row.external
        self._debts, self._face_value, self._shock, self._slack = row.debts, row.claims, row.loss_shock, row.slack
        self._trigger, self._wiped_out, self._other_weight = row.trigger, row.wiped_out, row.other_weight
        self._held: dict[str, float] = dict(row.holdings)
        self._borrowers: list[int] = row.borrowers
        self._lent: list[float] = list(row.lent)
        self._sold = self._realised = self._support = self._overdraft = 0.0
        self._loss_funding = self._called = self._paid = self._other_sold = self._due = 0.0
        self._cause, self._aside = rules.STANDING, position in model._opening.set_aside

        # A class attribute or a parameter of one of these names takes the scenario's place.
        if not hasattr(self, "min_ratio"):
            self.min_ratio = row.min_ratio
        if not hasattr(self, "lgd"):
            self.lgd = row.lgd
        if not hasattr(self, "can_fail"):
            self.can_fail = row.can_fail
        if not hasattr(self, "fail_ratio"):
            self.fail_ratio = None if row.fail_ratio == NO_RATIO else row.fail_ratio
        if row.target_ratio and isinstance(type(self).target_ratio, cached_property):
            self.__dict__.setdefault("target_ratio", row.target_ratio)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: equity {self.equity:.6g}{', failed' if self.failed else ''}>"

    @cached_property
    def target_ratio(self) -> float:
        """What the bank resizes to under the ledger, once it is below ``min_ratio``."""
        return self.min_ratio

    @guarded
    def holdings(self) -> Mapping[str, float]:
        """Units by asset."""
        return ReadOnly(self._held, self, "holdings")

    @guarded
    def claims(self) -> Mapping[Bank, float]:
        """What each borrower owes this bank, at face value."""
        banks = self.model._banks
        loans = ((banks[j], amount) for j, amount in zip(self._borrowers, self._lent, strict=True) if amount)
        return ReadOnly(loans, self, "claims")

    @guarded
    def debts(self) -> float:
        """What the bank owes to other banks."""
        return float(self._debts)

    @property
    def book(self) -> float:
        """Market value of the holdings."""
        prices, value = self.model.market.prices, 0.0
        for asset, units in self._held.items():
            value += units * prices[asset]
        return value

    @property
    def unsaleable(self) -> float:
        """Assets that have no market: claims, as written down, and other assets."""
        return float(self._face_value - self.loss_credit + self._other_assets)

    @property
    def owed(self) -> float:
        """Debts to depositors and to other banks."""
        return float(self._external_liabilities + self._debts)

    @property
    def equity(self) -> float:
        """Assets less ``owed``. Taking losses from capital, not one large total from another, keeps it exact."""
        return self.capital - self.loss_shock - self._loss_funding + self._support - self.loss_credit - self.loss_market

    @property
    def buffer(self) -> float:
        """Equity the bank can still lose before it must fail."""
        assets, ratio = self._line_of_failure()
        return self.equity - ratio * assets

    @property
    def sold(self) -> float:
        """Marketable units sold so far, less any bought."""
        return self._sold if self._funding else self._sold + self.share_sold * sum(self._held.values())

    @property
    def failed(self) -> bool:
        """Whether the bank has failed."""
        return self.default_round is not None

    @reading
    def weighted_assets(self) -> float:
        """All assets, each times its risk weight."""
        return self._weighted_assets()

    @reading
    def due(self) -> float:
        """Withdrawals and called loans that the bank must pay in this round."""
        return self._due

    @reading
    def short(self) -> float:
        """How much of ``due`` its liquid assets do not cover."""
        return self._short()

    @reading
    def called(self) -> float:
        """The share of its original loans that the bank has called in."""
        return self._called

    @reading
    def loss_funding(self) -> float:
        """The discount on other assets that it sold to meet payments."""
        return self._loss_funding

    @reading
    def support(self) -> float:
        """Capital injected so far."""
        return self._support

    def _short(self) -> float:
        return 0.0 if self.failed or not self._funding else rules.shortfall(self._due, self._liquid, self._slack)

    def _weighted_book(self) -> float:
        weights, prices = self.model._asset_weights, self.model.market.prices
        if weights is None:
            return self.book
        return sum((weights[asset] * prices[asset] * units for asset, units in self._held.items()), 0.0)

    def _weighted_unsaleable(self) -> float:
        if self.model._asset_weights is None:
            return self.unsaleable
        claims = self.model._opening.weights.claims * (self._face_value - self.loss_credit)
        return float(claims + self._other_weight * self._other_assets)

    def _weighted_assets(self) -> float:
        liquid = self.model._opening.weights.liquid * self._liquid
        return float(liquid + self._weighted_book() + self._weighted_unsaleable())

    def _line_of_failure(self) -> tuple[float, float]:
        """The weighted assets, and the ratio of equity to them, below which the bank fails."""
        if self._funding and self.fail_ratio is not None:
            return self._weighted_assets(), self.fail_ratio
        return self._weighted_unsaleable(), self.min_ratio

    def _mark_claims(self) -> None:
        banks, loss = self.model._banks, 0.0
        for borrower, amount in zip(self._borrowers, self._lent, strict=True):
            loss += amount * (1.0 - banks[borrower].recovery)
        self.loss_credit = loss

    def _mark_holdings(self) -> None:
        market, loss = self.model.market, self._realised
        for asset, units in self._held.items():
            loss += units * (market.start[asset] - market.prices[asset])
        self.loss_market = loss

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(Problem(f"bank {quoted(self.name)}, round {max(self.model.round, 0)}", cause))

    def _refuse_writing(self, line: str) -> NoReturn:
        self._refuse(f"writing to {line} would unbalance the books. {REMEDIES[line]}")

    def _checked(self, decision: str, share: Any) -> float:
        try:
            if 0.0 <= share <= 1.0:
                return float(share)
        except TypeError:
            pass
        cause = f"{type(self).__name__}.{decision}() gave {share} for bank {self.name} in round {self.model.round}"
        raise InputError(f"{cause}; it must be 0 to 1")
