"""A bank that keeps its own books and takes its own decisions."""

from __future__ import annotations

from abm import rules
from abm.agents.actions import Actions


class Bank(Actions):
    """One bank. To change how banks behave, override a decision, or take actions in ``step``. See docs/agents.md.

    The decisions are ``must_fail``, ``share_to_sell``, ``share_to_call`` and ``recovery_rate``. The actions are
    ``write_off``, ``inject``, ``borrow`` and, under the ledger, ``sell``, ``buy`` and ``call_loan``.

    The balance sheet is ``liquid``, ``holdings`` (units by asset), ``other_assets`` and ``claims`` (face value by
    borrower) against ``external_liabilities`` and ``debts``. In the equilibrium, units that have been sold stay in
    ``holdings`` and are still repriced, as in Cifuentes et al.; ``share_sold`` says how many they are. Setting
    ``liquid``, ``other_assets`` or ``external_liabilities`` changes equity by the same amount, in ``loss_shock``.
    """

    # The stages of a round, which the model calls on all banks in turn.

    def write_down_claims(self) -> None:
        """Value each claim at what its borrower is now expected to pay."""
        self._mark_claims()

    def mark_to_market(self) -> None:
        """Value the holdings at the market's latest prices."""
        self._mark_holdings()

    def step(self) -> None:
        """Take actions, on the books as just marked. The standard bank takes none."""

    def resize_or_fail(self) -> None:
        """Fail and sell everything, or sell what it takes to meet the ratio. The ledger sells in a later stage."""
        if self.default_round is None:
            self._fail_or_stand()
        if self._funding:
            return
        if self.failed:
            self._sell(self._liquid, 1.0)
            return
        liquid = 0.0
        if self.min_ratio:
            weight, rest = self.model._opening.weights.liquid, self._weighted_book() + self._weighted_unsaleable()
            liquid = rules.liquid_to_sell(self.equity, self._liquid, weight, rest, self.min_ratio, self._slack)
        self._sell(liquid, self._checked("share_to_sell", self.share_to_sell()))

    # The decisions.

    def must_fail(self) -> bool:
        """Whether the bank fails now for want of capital. Failing for want of cash is the ledger's own test."""
        assets, ratio = self._line_of_failure()
        return rules.must_fail(self.equity, assets, ratio, self._slack, self.model.options.default_at_zero)

    def share_to_sell(self) -> float:
        """Share of every holding that the bank wants to have sold by now. Sales are never taken back."""
        if self._funding:
            for_ratio = self.model._desks[self._position].need(self)[1]
            offer = max(
                rules.share_to_raise(for_ratio, self._weighted_book(), self._slack),
                rules.share_to_raise(self._short(), self.book, self._slack),
            )
            return rules.share_sold_after(self.share_sold, offer)
        if not self.min_ratio:
            return 0.0
        book, unsaleable = self._weighted_book(), self._weighted_unsaleable()
        return rules.share_to_sell(self.equity, book, unsaleable, self.min_ratio, self._slack)

    def share_to_call(self) -> float:
        """Ledger: share of its original loans that the bank wants to have called in by now."""
        funding = self._funding
        return rules.share_to_call(self.failed, self._short(), funding.run_off, funding.hoarding) if funding else 0.0

    def recovery_rate(self) -> float | None:
        """What a unit claim on this bank is worth, or None to pay pro rata in the clearing."""
        rule = rules.CODES[self.model.options.rule]
        risks: tuple[float, ...] = ()
        if (volatility := self.model._opening.volatility) is not None:
            risks = self.liquid + self.book + self.other_assets, self.owed, float(volatility[self._position])
        rate = rules.recovery(
            rule, self._trigger, self.failed, self.equity, self.capital, self.lgd, self._slack, *risks
        )
        return None if rate == rules.PRO_RATA else rate

    def _fail_or_stand(self) -> None:
        shocked, funding = self._trigger or self._wiped_out, self._funding
        fails = not shocked and self.can_fail and self.must_fail()
        if fails is None:
            self._refuse(f"{type(self).__name__}.must_fail() gave None. Return True or False.")
        illiquid = False
        if funding and funding.fail_illiquid and self.can_fail:
            illiquid = rules.is_illiquid(self._short(), self.book, self._other_assets, funding.haircut, self._slack)
        if shocked or fails or illiquid:
            by_rule = Bank.must_fail(self)
            self._cause = rules.cause_of_failure(shocked, fails, by_rule, illiquid, self.equity, self._slack)
            self.default_round = int(self.model.round)

    def _sell(self, liquid: float, share: float) -> None:
        if liquid > self.liquid_sold:
            self.liquid_sold = liquid
        if share > self.share_sold:
            for asset, units in self._held.items():
                self.model.market._take(asset, (share - self.share_sold) * units)
            self.share_sold = share
