"""The Mesa model: banks and a market, one round a step."""

from __future__ import annotations

import math
from collections.abc import Mapping
from operator import attrgetter
from typing import Any, Self

import mesa
import numpy as np
from mesa.agent import AgentSet

from abm import rules
from abm.agents import observing
from abm.agents.actions import Orders
from abm.agents.bank import Bank
from abm.agents.checks import check_capital, check_classes
from abm.agents.clearing import clear_payments
from abm.agents.clock import Round
from abm.agents.collector import collector
from abm.agents.desk import Desk
from abm.agents.market import Market
from abm.agents.rows import rows_of
from abm.engines.behaviour import AgentClasses, BankClasses, Behaviour
from abm.engines.notes import check_dynamics, standing_note
from abm.engines.outcomes import Settled, not_settled
from abm.engines.recording import Recorder
from abm.engines.shocks import Opening, apply_shocks
from abm.engines.terms import Funding
from abm.errors import NotSettledError, warn
from abm.io.side_tables import read_side_tables
from abm.results import LOSSES, Result
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem, Floats


class ContagionModel(mesa.Model):
    """A cascade in which every bank is an agent. Each ``step`` plays a round; ``run_model`` plays them all.

    The arguments are those of ``run``. ``rng`` seeds Mesa's generators and stands for ``seed`` if it is a whole number.
    ``banks`` holds the bank agents, ``market`` the market, ``options`` the ``Scenario`` and ``round`` the latest round.
    ``datacollector`` records the state before round 0 (as round -1) and after every round.
    """

    def __init__(
        self,
        system: BankingSystem,
        scenario: Scenario | None = None,
        *,
        bank_class: BankClasses | None = None,
        market_class: type[Market] | None = None,
        agents: AgentClasses | None = None,
        params: Mapping[str, float] | None = None,
        history: bool = False,
        rng: Any = None,
        **options: Any,
    ) -> None:
        seed = {"seed": rng} if isinstance(rng, int | np.integer) else {}
        scenario = read_side_tables(system, scenario_from(scenario, seed | options))
        behaviour = Behaviour.of("agents", bank_class, market_class, agents, params)
        self._open(system, apply_shocks(system, scenario), behaviour, history, None if seed else rng)
        self._speaks = True

    @classmethod
    def _from_opening(cls, system: BankingSystem, opening: Opening, behaviour: Behaviour, history: bool) -> Self:
        """A model for the engine, whose caller says what there is to say about the outcome."""
        model = cls.__new__(cls)
        model._open(system, opening, behaviour, history, None)
        return model

    def _open(self, system: BankingSystem, opening: Opening, behaviour: Behaviour, history: bool, rng: Any) -> None:
        check_dynamics(opening, behaviour)
        check_classes(behaviour, opening.funding is not None)
        self.options = opening.scenario
        super().__init__(rng=self.options.seed if rng is None else rng)
        self.system = system
        self.round = -1
        self.settled = False
        self._opening, self._behaviour, self._history, self._rows = opening, behaviour, history, rows_of(opening)
        self._recorder = Recorder(system, opening, "agents")
        self._recorder.actions = [] if behaviour.acts else None
        weighted = self.options.risk_weight or self.options.match_rwa
        self._asset_weights = (
            dict(zip(system.assets, opening.weights.assets.tolist(), strict=True)) if weighted else None
        )
        self._orders: dict[int, Orders] = {}
        self._desks = [Desk(row.lent, row.withdrawal) for row in self._rows] if opening.funding else []
        self._may_act = True
        self._speaks = self._busy = self._disturbed = self._looked_again = False
        self._turn: mesa.Agent | None = None
        self._marked: dict[str, Floats] = {}

        self.market: Market = self._create(behaviour.market_class or Market)
        classes = behaviour.bank_class or Bank
        if isinstance(classes, Mapping):
            system._positions(classes, "bank_class")
        self._banks: list[Bank] = [
            self._create(classes.get(row.name, Bank) if isinstance(classes, Mapping) else classes, position)
            for position, row in enumerate(self._rows)
        ]
        self.banks = AgentSet(self._banks, random=self.random)
        self._further = [self._create(cls) for cls in behaviour.agents]
        self._state = self._observe()
        self.datacollector = collector(system.assets, opening.funding is not None, behaviour.acts)
        self.datacollector.collect(self)

    def step(self) -> None:
        """Play a round. Every bank finishes a stage before any begins the next, so their order cannot matter."""
        if self.settled:
            # Stopping one step late lets Mesa 3.3's batch_run, which reports the step before last, see the last round.
            self.running = False
            return
        self._open_round()
        self.banks.do("write_down_claims")
        self.banks.do("mark_to_market")
        self._let_agents_act()
        self.banks.do("resize_or_fail")
        if funding := self._opening.funding:
            self._decide(funding)
            self._settle_payments()
            self._trade_and_pay(funding)
        else:
            self._settle_payments()
            self.market.clear()
        self._close_round()

    def keep_running(self) -> None:
        """Do not settle in this round: an agent has something in store for a later one."""
        self._busy, self.settled, self.running = True, False, True

    def result(self) -> Result:
        """The tables of the settled cascade."""
        if not self.settled:
            raise NotSettledError("The cascade has not settled, so there is no result yet. Call run_model() first.")
        return self._recorder.result(observing.snapshot(self._banks))

    def bank(self, name: str) -> Bank:
        """The agent of the bank with this name."""
        return self._banks[self.system._positions([name], "bank")[0]]

    def _result_so_far(self) -> Result:
        return self._recorder.result(observing.snapshot(self._banks)._replace(**self._marked))

    def _settled(self) -> Settled:
        return Settled(observing.snapshot(self._banks), *self._market_state(), self.round + 1)

    def _create(self, cls: Any, *arguments: Any) -> Any:
        """An agent, whose parameters are set before its own ``__init__`` can look at them."""
        if not self._behaviour.params:
            return cls(self, *arguments)
        agent = cls.__new__(cls)
        vars(agent).update(self._behaviour.settings(cls))
        agent.__init__(self, *arguments)
        return agent

    def _disturb(self) -> None:
        """The books have been written to, or an action ordered, so the banks must at least look again."""
        self._disturbed, self.settled, self.running = True, False, True

    def _open_round(self) -> None:
        self.round = Round(self.round + 1) if self._behaviour.own else self.round + 1
        self._may_act = False
        for bank, desk in zip(self._banks, self._desks, strict=False):
            desk.open(bank)

    def _let_agents_act(self) -> None:
        """Every agent's own ``step``, and then all the actions that they took."""
        if self._behaviour.acts:
            self._may_act = True
            further = [agent for agent in self._further if agent in self.agents]
            for agent in (*(bank for bank in self.banks if not bank.failed), self.market, *further):
                self._turn = agent
                agent.step()
            self._may_act, self._turn = False, None
        orders, self._orders, self._disturbed = self._orders, {}, False
        for position in sorted(orders):
            bank = self._banks[position]
            if done := [(int(self.round), bank.name, *action) for action in bank._carry_out(orders[position])]:
                self._recorder.actions = self._recorder.actions or []
                self._recorder.actions += done
                self._busy = True

    def _decide(self, funding: Funding) -> None:
        for bank, desk in zip(self._banks, self._desks, strict=True):
            self._turn = bank
            desk.decide(bank, funding)
        self._turn = None

    def _settle_payments(self) -> None:
        """Ask each bank what it will pay, and solve for those that pay pro rata."""
        rates = [bank.recovery_rate() for bank in self._banks]
        insolvent = []
        for bank, rate in zip(self._banks, rates, strict=True):
            if rate is None:
                insolvent.append(bank)
            elif rate != bank.recovery:
                bank.recovery = bank._checked("recovery_rate", rate)
        if insolvent:
            clear_payments(insolvent, self._banks, self._opening)

    def _trade_and_pay(self, funding: Funding) -> None:
        """Move prices, fill orders, pay what is due and make the calls for next round; then the books balance anew."""
        self._marked = {name: observing.column(self._banks, name) for name in ("equity", *LOSSES, "loss_funding")}
        before = dict(self.market.prices)
        self.market.clear()
        fills = {asset: rules.fill_price(before[asset], price) for asset, price in self.market.prices.items()}
        for bank, desk in zip(self._banks, self._desks, strict=True):
            self._busy |= desk.trade_and_pay(bank, funding, fills)
        for bank, desk in zip(self._banks, self._desks, strict=True):
            self._busy |= desk.call_share(bank)
            bank._mark_claims()
            bank._mark_holdings()

    def _close_round(self) -> None:
        awaited, self.round = getattr(self.round, "awaited", 0), int(self.round)
        if self._behaviour.own or self._speaks:
            check_capital(self._banks)
        before, self._state = self._state, self._observe()
        moved = self._busy or np.abs(self._state - before).max() > rules.SETTLED
        self._looked_again = not moved and not self._looked_again and self._deserves_another_look()
        self.settled, self._busy, self._may_act = not (moved or self._looked_again), False, True
        if self.settled:
            self._finish(awaited)
        self._record()
        self.datacollector.collect(self)
        if not self.settled and self.round + 1 >= self._opening.max_rounds:
            raise not_settled(self._opening.max_rounds, acts=self._behaviour.acts)

    def _finish(self, awaited: float) -> None:
        """Leave the books as they were last marked, perhaps by a user's own rule, and say what the run left undone."""
        for name in ("loss_credit", "loss_market") if self._marked else ():
            for bank, loss in zip(self._banks, self._marked[name].tolist(), strict=True):
                setattr(bank, name, loss)
        if awaited > self.round:
            cause = f"An agent looks out for round {awaited:g}, but the cascade settled before that."
            warn([f"{cause} To get there, call model.keep_running() in every round until then."])
        if self._speaks:
            end = observing.snapshot(self._banks)
            warn(standing_note(self.system, end.default_round >= 0, end.equity))

    def _deserves_another_look(self) -> bool:
        """Whether the books were written to too late for this round, or a user's rule has spared an insolvent bank."""
        if self._disturbed or not self._behaviour.own:
            return self._disturbed
        return any(bank.can_fail and not bank.failed and bank.equity < -bank._slack for bank in self._banks)

    def _record(self) -> None:
        totals = {name: math.fsum(self._marked[name]) if self._marked else self._total(name) for name in LOSSES}
        totals |= {"defaults": self._total("failed"), "support": self._total("_support")}
        if self._marked:
            totals |= {"loss_funding": math.fsum(self._marked["loss_funding"]), "paid": self._total("_paid")}
        self._recorder.add_round(totals, *self._market_state())
        if self._history:
            self._recorder.add_banks(observing.snapshot(self._banks)._replace(**self._marked))
        if self._history and self._desks:
            self._recorder.add_positions(*observing.positions(self._banks, self._desks, self.system.assets))

    def _market_state(self) -> tuple[Floats, Floats]:
        return np.array(list(self.market.prices.values())), np.array(list(self.market.sold.values()))

    def _observe(self) -> Floats:
        """All that one round hands to the next, each as a share."""
        prices, sold = self._market_state()
        failed, recovery = (observing.column(self._banks, name) for name in ("failed", "recovery"))
        return np.concatenate([failed, recovery, prices, sold / np.where(self.system._supply, self.system._supply, 1)])

    def _total(self, attribute: str) -> float:
        return math.fsum(map(attrgetter(attribute), self._banks))
