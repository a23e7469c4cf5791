"""A bank: its books, which balance whatever is done to them, its decisions, its actions, and its payments."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from numbers import Real
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NoReturn

import mesa

from abm import rules
from abm.errors import InputError, Problem, listed, quoted, suggestion
from abm.messages import give
from abm.terms import NO_RATIO, Funding

if TYPE_CHECKING:
    from abm.model import ContagionModel

    reading = usual = property
else:

    class usual:
        """A figure that is read off the books, unless a subclass or a bank has a value of its own by that name."""

        def __init__(self, read: Callable[[Bank], Any]) -> None:
            self._read, self.__doc__ = read, read.__doc__

        def __get__(self, bank: Bank | None, cls: type | None = None) -> Any:
            return self if bank is None else self._read(bank)

    class reading(property):
        """A figure that is read off the books. The equilibrium lets a subclass use the name for a value of its own."""

        def __get__(self, bank: Bank | None, cls: type | None = None) -> Any:
            name = self.fget.__name__
            return vars(bank)[name] if bank is not None and name in vars(bank) else super().__get__(bank, cls)

        def __set__(self, bank: Bank, value: Any) -> None:
            if getattr(bank, "_funding", None):
                bank._refuse(f"{self.fget.__name__} is read off the books, and cannot be set. Use another name.")
            vars(bank)[self.fget.__name__] = value


_REMEDIES = {
    "holdings": "Use sell() or buy() in step(), under the ledger.",
    "claims": "Use call_loan() in step(), under the ledger.",
    "debts": "Have the lender use call_loan() in step(), under the ledger.",
}


def line(name: str, sign: float) -> Any:
    """A line of the balance sheet that can be set. The other side of the entry is ``loss_shock``."""

    def write(bank: Bank, value: float) -> None:
        if not math.isfinite(value):
            bank._refuse(f"{name} cannot be {value}.")
        if change := value - getattr(bank, f"_{name}"):
            bank._shock -= sign * float(change)
            setattr(bank, f"_{name}", float(value))
            bank.model._note_line(bank._position, name, -sign * float(change))

    return property(attrgetter(f"_{name}"), write)


def figure(attribute: str, meaning: str) -> Any:
    """A figure that can only be read."""
    return property(attrgetter(attribute), doc=meaning)


def guarded(read: Callable[[Bank], Any]) -> Any:
    """A line of the balance sheet that has another bank, or the market, on its other side."""
    return property(read, lambda bank, _: bank._refuse_writing(read.__name__))


class ReadOnly(dict[Any, float]):
    """A copy of part of the books, which refuses the changes that would be lost on it."""

    def __init__(self, entries: Any, bank: Bank, line: str) -> None:
        super().__init__(entries)
        self._bank, self._line = bank, line

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        self._bank._refuse_writing(self._line)

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class Bank(mesa.Agent):
    """One bank. To change how banks behave, override a decision, or take actions in ``step``. See docs/agents.md.

    The decisions are ``must_fail``, ``share_to_sell``, ``share_to_call`` and ``recovery_rate``. The actions are
    ``write_off``, ``inject``, ``borrow`` and, under the ledger, ``sell``, ``buy``, ``call_loan``, ``withdraw``,
    ``convert``, ``convert_loan`` and ``cut_lending``.

    The balance sheet is ``liquid``, ``holdings`` (units by asset), ``other_assets`` and ``claims`` (face value by
    borrower) against ``external_liabilities`` and ``debts``. In the equilibrium, units that have been sold stay in
    ``holdings`` and are still repriced, as in Cifuentes et al.; ``share_sold`` says how many they are. Setting
    ``liquid``, ``other_assets`` or ``external_liabilities`` changes equity by the same amount, in ``loss_shock``.
    """

    # Other banks are known by position, so that a large model still pickles.
    model: ContagionModel
    min_ratio: float
    lgd: float
    can_fail: bool
    fail_ratio: float | None

    liquid: float = line("liquid", 1.0)
    other_assets: float = line("other_assets", 1.0)
    external_liabilities: float = line("external_liabilities", -1.0)
    loss_shock: float = figure("_shock", "What shocks have cost this bank directly.")

    _bailed_in = _borrowed = _lending_cut = _converted = _add_back = 0.0
    _resizes = True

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
        if row.target_ratio and type(self).target_ratio is Bank.target_ratio:
            self.__dict__.setdefault("target_ratio", row.target_ratio)
        if self._funding:
            self._account = LedgerAccount(row.lent, row.withdrawal * row.external)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: equity {self.equity:.6g}{', failed' if self.failed else ''}>"

    @usual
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
        raised = self._support + self._bailed_in - self._loss_funding
        return self.capital - self._shock + raised - self.loss_credit - self.loss_market

    @property
    def buffer(self) -> float:
        """Equity the bank can still lose before it must fail."""
        assets, ratio = self._line_of_failure()
        return self.equity + self._add_back - ratio * assets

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

    @usual
    def total_assets(self) -> float:
        """All assets, as marked."""
        return float(self._liquid + self.book + self.unsaleable)

    @usual
    def bailed_in(self) -> float:
        """Debts that have become equity."""
        return self._bailed_in

    @usual
    def borrowed(self) -> float:
        """What ``borrow`` has lent it."""
        return self._borrowed

    @usual
    def lending_cut(self) -> float:
        """Other assets that ``cut_lending`` has had repaid."""
        return self._lending_cut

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
        return rules.must_fail(
            self.equity + self._add_back, assets, ratio, self._slack, self.model.options.default_at_zero
        )

    def share_to_sell(self) -> float:
        """Share of every holding that the bank wants to have sold by now. Sales are never taken back."""
        if self._funding:
            for_ratio = self._account.need(self)[1] * self._resizes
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

    # The actions. Call them in an agent's step(), or between the model's steps. They take effect together.

    def write_off(self, amount: float) -> None:
        """Take a further shock. It counts in ``loss_shock``, and comes off the assets that ``write_off`` names."""
        self._order("write_off", -1, amount)

    def inject(self, amount: float) -> None:
        """Receive new capital, as liquid assets. It counts in ``support``."""
        self._order("inject", -1, amount)

    def borrow(self, amount: float) -> None:
        """Receive liquid assets against an external liability."""
        self._order("borrow", -1, amount)

    def sell(self, asset: str, units: float) -> None:
        """Ledger: sell units in this round, on top of those that ``share_to_sell`` offers."""
        self._order("sell", self._known("sell", asset), units)

    def buy(self, asset: str, units: float) -> None:
        """Ledger: buy units in this round. At today's price, its sales and the cash not due must pay for them."""
        self._order("buy", self._known("buy", asset), units)

    def call_loan(self, borrower: Bank | str, amount: float) -> None:
        """Ledger: have a borrower repay next round, at most what it owes and has not been asked for."""
        self._need_ledger("call_loan")
        debtor = borrower if isinstance(borrower, Bank) else self.model.bank(str(borrower))
        if debtor._position not in self._borrowers:
            self._refuse(f"call_loan() names {quoted(debtor.name)}, to which it never lent. Choose from its claims.")
        self._order("call_loan", debtor._position, amount)

    def withdraw(self, amount: float) -> None:
        """Ledger: have that much of ``external_liabilities``, at most what is left, fall due next round."""
        self._need_ledger("withdraw")
        self._order("withdraw", -1, amount)

    def convert(self, amount: float) -> None:
        """Ledger: turn that much of ``external_liabilities`` into equity. It counts in ``bailed_in``."""
        self._need_ledger("convert")
        self._order("convert", -1, amount)

    def convert_loan(self, lender: Bank | str, amount: float) -> None:
        """Ledger: turn that much of what it owes a bank into equity. The lender books it in ``loss_credit``."""
        self._need_ledger("convert_loan")
        creditor = lender if isinstance(lender, Bank) else self.model.bank(str(lender))
        if self._position not in creditor._borrowers:
            self._refuse(f"convert_loan() names {quoted(creditor.name)}, from which it never borrowed.")
        self._order("convert_loan", creditor._position, amount)

    def cut_lending(self, amount: float) -> None:
        """Ledger: have that much of ``other_assets`` repaid at par, and repay as much of ``external_liabilities``."""
        self._need_ledger("cut_lending")
        self._order("cut_lending", -1, amount)

    def _need_ledger(self, action: str) -> None:
        if not self._funding:
            self._refuse(
                f"{action}() needs the ledger, since nothing changes hands in the equilibrium. "
                + give("dynamics", "ledger")
                + "."
            )

    def _known(self, action: str, asset: str) -> int:
        self._need_ledger(action)
        if asset not in (assets := self.model.market.prices):
            hint = suggestion(str(asset), assets) or f" The assets are {listed(assets) or 'none'}."
            self._refuse(f"{action}() names {quoted(asset)}, which is no asset.{hint}")
        return self.model.system.assets.index(asset)

    def _order(self, action: str, other: int, amount: Any) -> None:
        if not (isinstance(amount, Real) and -self._slack <= float(amount) < math.inf):
            self._refuse(f"{action}() was given {amount!r}. Give a finite number, zero or more.")
        if not self.model._may_act:
            self._refuse(f"{action}() was called in mid-round. Call it in step(), so that order cannot matter.")
        if float(amount) > 0:
            self.model._orders.setdefault((rules.ACTIONS.index(action), self._position, other), []).append(
                float(amount)
            )
            self.model._disturb()

    def _carry_out(self, action: str, other: int, amount: float) -> float:
        """Returns how much was done. ``other`` is the position of the asset, or of the other party to the loan."""
        if action == "inject":
            self._liquid, self._support = self._liquid + amount, self._support + amount
        elif action == "borrow":
            self._liquid, self._external_liabilities = self._liquid + amount, self._external_liabilities + amount
            self._borrowed += amount
        elif action == "write_off":
            self._write_off(amount)
        elif action in ("sell", "buy"):
            self._place(action, self.model.system.assets[other], amount)
        elif action == "call_loan":
            return self._account.call_by_name(self, self._borrowers.index(other), amount)
        elif action == "convert_loan":
            return self._account.convert_loan(self, self.model._banks[other], amount)
        else:
            return self._account.part_with_deposits(self, action, amount)
        return amount

    def _write_off(self, amount: float) -> None:
        pro_rata = self.model.options.write_off == "pro-rata"
        found = rules.write_off(amount, self._liquid + self.book, self._other_assets, pro_rata)
        kept, self._other_assets, excess = map(float, found)
        self._external_liabilities += excess
        self._shock += amount
        if not pro_rata:
            return
        self._realised += (1.0 - kept) * (self.loss_market - self._realised)
        self._liquid *= kept
        if self._funding:  # this round's orders shrink with the holdings and cash behind them
            self._account.orders = {asset: kept * units for asset, units in self._account.orders.items()}
        else:  # units sold are still among the holdings, and stay sold
            self._sold += (1.0 - kept) * self.share_sold * sum(self._held.values())
        self._held = {asset: kept * units for asset, units in self._held.items()}
        self.model._log.recorder.shrink_holdings(self._position, kept)

    def _meet_period(self, loss: float, falls: Mapping[str, float], other_weight: float) -> None:
        """A new period's loss, and then the further fall in each price. They strike a failed bank too."""
        self._write_off(loss)
        self._shock += sum(units * falls[asset] for asset, units in self._held.items())
        self._other_weight, self.share_sold = other_weight, self._account.share_sold(self)

    def _place(self, action: str, asset: str, units: float) -> None:
        prices, orders = self.model.market.prices, self._account.orders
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

    # The bookkeeping behind them.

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

    def _weighted_after_sales(self) -> float:
        if self._funding:
            return self._weighted_assets()
        sold = self.model._opening.weights.liquid * self.liquid_sold + self.share_sold * self._weighted_book()
        return float(self._weighted_assets() - sold)

    def _line_of_failure(self) -> tuple[float, float]:
        """The weighted assets, and the ratio of equity to them, below which the bank fails."""
        if self._funding and self.fail_ratio is not None:
            return self._weighted_assets(), self.fail_ratio
        return self._weighted_unsaleable(), self.min_ratio

    def _mark_claims(self) -> None:
        banks, loss = self.model._banks, self._converted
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
        self._refuse(f"writing to {line} would unbalance the books. {_REMEDIES[line]}")

    def _checked(self, decision: str, share: Any) -> float:
        try:
            if 0.0 <= share <= 1.0:
                return float(share)
        except TypeError:
            pass
        cause = f"{type(self).__name__}.{decision}() gave {share} for bank {self.name} in round {self.model.round}"
        raise InputError(f"{cause}; it must be 0 to 1")


class LedgerAccount:
    """Under the ledger: a bank's orders in this round, and the calls that it has made and must meet.

    ``orders`` are units to sell by asset, negative to buy. A call is held by the borrower: for each lender's position
    and loan, what will be outstanding once it is paid.
    """

    def __init__(self, loans: list[float], withdrawing: float) -> None:
        self.original, self.uncalled = list(loans), list(loans)
        self.orders: dict[str, float] = {}
        self._withdrawing, self._share_called = withdrawing, 0.0
        self._calls: dict[tuple[int, int], float] = {}
        self._paying: dict[tuple[int, int], float] = {}
        self._withdrawn = self._repay = self._other = self._calling = self._sales = 0.0

    def open(self, bank: Bank) -> None:
        """Work out what is due: withdrawals, and what lenders called in the round before."""
        self._withdrawn, self._withdrawing = min(self._withdrawing, max(bank._external_liabilities, 0.0)), 0.0
        self._paying, self._calls = self._calls, {}
        self._add_up_due(bank)

    def _add_up_due(self, bank: Bank) -> None:
        banks = bank.model._banks
        calls = sum(banks[lender]._lent[loan] - left for (lender, loan), left in self._paying.items())
        bank._due = 0.0 if bank.failed else self._withdrawn + calls

    def need(self, bank: Bank) -> tuple[float, float]:
        """The deposits that the bank repays to restore its ratio, and the weighted assets that it must shed besides."""
        weight, deposits = bank.model._opening.weights.liquid, bank._external_liabilities - self._withdrawn
        need = rules.assets_to_shed(
            bank.equity + bank._add_back, bank._weighted_assets(), bank.min_ratio, bank.target_ratio, bank._slack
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
        self._sales += sum(units for units in self.orders.values() if units > 0)
        bank.share_sold = self.share_sold(bank)

    def share_sold(self, bank: Bank) -> float:
        """Units sold, as a share of those and the units now held. So units bought join the whole."""
        return self._sales / (self._sales + sum(bank._held.values())) if self._sales else 0.0

    def part_with_deposits(self, bank: Bank, action: str, amount: float) -> float:
        """Withdraw, convert or repay external liabilities that are not already due. Returns how much."""
        amount = min(amount, max(bank._external_liabilities - self._withdrawn, 0.0))
        if action == "withdraw":
            self._withdrawing = amount
            return amount
        if action == "convert":
            bank._bailed_in += amount
        else:
            amount = min(amount, max(bank._other_assets, 0.0))
            bank._other_assets -= amount
            bank._lending_cut += amount
        bank._external_liabilities -= amount
        return amount

    def convert_loan(self, bank: Bank, lender: Bank, amount: float) -> float:
        """Turn part of a loan into the bank's equity. It stays among the lender's claims, and is worth nothing."""
        loan, theirs = lender._borrowers.index(bank._position), lender._account
        lent, key = lender._lent[loan], (lender._position, loan)
        amount = min(amount, lent)
        lender._lent[loan], kept, theirs.uncalled[loan], theirs.original[loan] = rules.converted_loan(
            lent, self._paying.get(key, lent), theirs.uncalled[loan], theirs.original[loan], amount
        )
        if key in self._paying:
            self._paying[key] = kept
            self._add_up_due(bank)
        lender._converted += amount
        lender.loss_credit += amount * bank.recovery
        theirs.tally(lender)
        bank._debts -= amount
        bank._bailed_in += amount
        bank.model._log.recorder.convert_loan(
            bank.model._opening.system.exposures.indptr[lender._position] + loan, amount
        )
        return amount

    def call_by_name(self, bank: Bank, loan: int, amount: float) -> float:
        """Call in more of one loan. Returns how much."""
        called = self.call(bank, loan, rules.uncalled_after(self.uncalled[loan], amount, bank._slack))
        self.tally(bank)
        return called

    def call_share(self, bank: Bank) -> bool:
        """Call in the share of every loan that was decided on. True if a standing bank will have more to pay."""
        called = 0.0
        if self._calling > self._share_called:
            self._share_called = self._calling
            for loan, original in enumerate(self.original):
                called += self.call(bank, loan, (1.0 - self._calling) * original)
            self.tally(bank)
        return called > 0.0

    def tally(self, bank: Bank) -> None:
        """Bring ``called`` up to date: the share called of every loan, and what was called of some beyond that."""
        share = self._share_called
        beyond = sum(
            max((1.0 - share) * whole - left, 0.0) for whole, left in zip(self.original, self.uncalled, strict=True)
        )
        bank._called = min(share + beyond / sum(self.original), 1.0) if beyond else share

    def call(self, bank: Bank, loan: int, left: float) -> float:
        """Call a loan down to ``left``, and return how much more that is. A call on a failed bank lapses."""
        borrower, amount = bank._borrowers[loan], self.uncalled[loan] - left
        if amount <= 0.0 or bank.model._banks[borrower].failed:
            return 0.0
        self.uncalled[loan] = bank.model._banks[borrower]._account._calls[bank._position, loan] = left
        return amount
