"""The Mesa model: banks and a market, one round a step."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, Self, Unpack

import mesa
import numpy as np
from mesa.agent import AgentSet

from abm import rules
from abm.actors import (
    Actors,
    AgentClasses,
    BankClasses,
    BehaviourClasses,
    named_by,
    over_named,
    unsaid,
    varied,
)
from abm.agents import arguments, habits, observing
from abm.agents.activation import Activation, SparseActivation
from abm.agents.bank import Bank
from abm.agents.books import AgentBooks
from abm.agents.checks import check_capital, check_classes, check_rounds, market_left_alone
from abm.agents.clearing import settle_payments
from abm.agents.clock import still_awaited, watch_clocks
from abm.agents.market import Market
from abm.agents.round_log import RoundLog
from abm.agents.rows import Row, in_bulk, rows_of
from abm.diagnostics.notes import check_dynamics, no_channel_note, standing_note
from abm.diagnostics.own_code import idle_code, misspelt_columns, reading
from abm.diagnostics.possibilities import Possibilities
from abm.errors import InputError, NotSettledError, warn
from abm.io.side_tables import read_side_tables
from abm.options.typed import ScenarioOptions
from abm.recording import Settled, not_settled
from abm.results import Result
from abm.scenario import Scenario
from abm.shocks import Opening, apply_shocks
from abm.system import BankingSystem, Floats
from abm.terms import Funding
from abm.tracing.classes import NotCompilable, Program, compile_classes
from abm.tracing.comparing import compare

_SAMPLED = 3  # banks of each class
_compared: set[tuple[Any, ...]] = set()


def checked_program(actors: Actors, opening: Opening) -> Program:
    """The classes' program, once it has answered as they do on a few banks. Otherwise ``NotCompilable``."""
    program, ledger = compile_classes(actors, opening), opening.funding is not None
    key = *actors.own_agents, *actors.params.items(), *program.steps.tolist(), ledger
    if key not in _compared:
        sample = ContagionModel._sample(opening, actors)
        compare(program, sample._banks, sample.market)
        if len(_compared) > 256:
            _compared.clear()
        _compared.add(key)
    return program


def is_pure(actors: Actors, opening: Opening) -> bool:
    """Whether all that the agents do is known to follow from their own numbers."""
    try:
        return not actors.acts and (not actors.own or bool(checked_program(actors, opening)))
    except NotCompilable:
        return False


class ContagionModel(mesa.Model):
    """A cascade in which every bank is an agent. Each ``step`` plays a round; ``run_model`` plays them all.

    The arguments are those of ``run``, and a class's parameter can be a keyword too. ``rng`` seeds Mesa's generators
    and, unless ``seed`` is given, the shocks. ``seed=None`` draws a fresh seed, which ``options.seed`` keeps.
    ``banks`` holds the bank agents, ``market`` the market, ``options`` the ``Scenario`` and ``round`` the latest round.
    ``period`` counts from 0, and ``settled`` says whether the cascade has ended.
    """

    _undrawn: tuple[int, Any] | None
    _rows: list[Row] | dict[int, Row]
    scenario = None
    """Mesa 3.5's own kind. If there were one, ``SolaraViz`` would pass it on Reset in place of the user's."""

    def __init__(
        self,
        system: BankingSystem,
        scenario: Scenario | None = None,
        *,
        bank_class: BankClasses | None = None,
        market_class: type[Market] | None = None,
        agents: AgentClasses | None = None,
        behaviours: BehaviourClasses | None = None,
        params: Mapping[str, float] | None = None,
        history: bool = False,
        rng: Any = None,
        **kwargs: Unpack[ScenarioOptions],  # Mesa 3.3's SolaraViz knows a catch-all only by this name
    ) -> None:
        named, given = named_by(scenario), {"bank_class": bank_class, "market_class": market_class, "agents": agents}
        chosen = named.get("behaviours") if behaviours is None else behaviours
        classes = Actors.of("agents", bank_class, market_class, agents, None, chosen)
        options, more = arguments.split_parameters(kwargs, classes)
        own = {"agents": classes.agents, "params": {**(params or {}), **more}}
        own |= {} if behaviours is None else {"behaviours": classes.behaviours}
        actors = Actors.of("agents", **over_named(named, given | own))
        scenario, source = arguments.seeded(scenario, options, rng)
        opening = apply_shocks(system, actors.under(read_side_tables(system, scenario)))
        slips = (*idle_code(actors, type(self)), *misspelt_columns(actors, system))
        warn([*actors.stand_ins(system), *unsaid(actors, slips)])
        self._open(system, opening, actors, source, is_pure(actors, opening))
        self._log = RoundLog(self, rounds=True, history=history, watched=False)
        self._log.open_collector()
        self._speaks, unseeded = True, rng is None and "seed" not in scenario.given()
        if unseeded and arguments.draws(scenario):
            warn([arguments.UNSEEDED])
        elif unseeded:
            self._undrawn = self._generators()
        self._populate(rows_of(opening), Activation)

    @classmethod
    def _for_engine(
        cls, system: BankingSystem, opening: Opening, actors: Actors, rows: list[Row], pure: bool, **kept: bool
    ) -> Self:
        """A model that only its agents can see, and whose caller says what there is to say about the outcome."""
        model = cls.__new__(cls)
        model._open(system, opening, actors, opening.scenario.seed, pure)
        model._log = RoundLog(model, watched=not pure, **kept)
        model._populate(rows, SparseActivation if pure and not opening.funding else Activation)
        return model

    @classmethod
    def _sample(cls, opening: Opening, actors: Actors) -> Self:
        """The market and a few banks of each class, which can be asked for decisions but can play no round."""
        model, system, given = cls.__new__(cls), opening.system, actors.bank_class
        model._open(system, opening, actors, 0, True)
        chosen: dict[int, type[Bank]] = {}
        for kind in actors.bank_classes:
            banks: Any = range(len(system))
            if isinstance(given, Mapping):
                banks = system._positions([name for name in given if given[name] is kind], "bank_class").tolist()
            chosen |= dict.fromkeys(banks[:: math.ceil(len(banks) / _SAMPLED)], kind)
        model._rows = dict(zip(chosen, rows_of(opening, list(chosen)) if chosen else (), strict=True))
        model.market = model._create(actors.market_class or Market)
        model._banks = [model._create(kind, position) for position, kind in chosen.items()]
        model._release()
        return model

    def _release(self) -> None:
        getattr(mesa.Agent, "_ids", {}).pop(self, None)  # Mesa 3.3 would keep every model of a batch alive there

    def _open(self, system: BankingSystem, opening: Opening, actors: Actors, rng: Any, pure: bool) -> None:
        check_dynamics(opening, actors)
        check_classes(actors, opening.funding is not None)
        self.options = opening.scenario
        scenario = self.scenario
        super().__init__(rng=rng)
        self.system, self.scenario = system, scenario
        self.round, self.period, self._period_over = -1, 0, False
        self.settled = False
        self._opening, self._actors, self._pure = opening, actors, pure
        weighted = self.options.risk_weight or self.options.match_rwa
        self._asset_weights = (
            dict(zip(system.assets, opening.weights.assets.tolist(), strict=True)) if weighted else None
        )
        self._orders: dict[tuple[int, int, int], list[float]] = {}  # by action, bank, and asset or other bank
        self._may_act = True
        self._speaks = self._busy = self._disturbed = self._looked_again = False
        self._seen: set[int] = set()
        self._falling = self._kept_running = self._has_acted = False
        self._turn: mesa.Agent | None = None
        self._undrawn = None
        self._made: list[habits.Turn] = []
        self._creating: type | None = None

    @in_bulk()
    def _populate(self, rows: list[Row], activation: type[Activation]) -> None:
        self._rows = rows
        with habits.watching_draws(self):
            self._create_agents(rows, activation)
        self._activation = activation(self)
        self._books = AgentBooks(self) if self._actors.behaviours else None
        self._state = self._observe()
        self._log.collect()

    def _create_agents(self, rows: list[Row], activation: type[Activation]) -> None:
        actors = self._actors
        self.market: Market = self._create(actors.market_class or Market)
        classes = actors.bank_class or Bank
        if isinstance(classes, Mapping):
            self.system._positions(classes, "bank_class")
            by_bank = [classes.get(row.name, Bank) for row in rows]
        else:
            by_bank = [classes] * len(rows)
        self._banks: list[Bank] = [self._create(cls, position) for position, cls in enumerate(by_bank)]
        self.banks = AgentSet(
            self._banks if activation is Activation else [], random=self.random
        )  # else nobody could look
        self._further = [self._create(cls) for cls in actors.agents]

    def register_agent(self, agent: mesa.Agent) -> None:
        """Mesa calls this for each new agent. One that has a ``step`` is stepped from then on, as a further agent."""
        super().register_agent(agent)
        if (kind := type(agent)) is self._creating:
            self._creating = None
        elif isinstance(agent, Bank):
            warn([f"A bank made on the model takes no part in the cascade. Give bank_class={kind.__name__} instead."])
        elif kind.step is not mesa.Agent.step and not isinstance(agent, Market):
            own: type = type(self)
            agent.step = habits.Turn(agent, waits=reading(own).steps_agents)
            self._made.append(agent.step)
            if kind not in self._actors.agents:
                self._actors = self._log.recorder.actors = varied(self._actors, agents=(*self._actors.agents, kind))
            self._pure = False

    @property
    def datacollector(self) -> mesa.DataCollector:
        """The state before round 0 (as round -1) and after every round."""
        return self._log.open_collector()

    @datacollector.setter
    def datacollector(self, collector: mesa.DataCollector) -> None:
        self._log.use(collector, own=True)

    def step(self) -> None:
        """Play a round. Every bank finishes a stage before any begins the next, so their order cannot matter."""
        if self.settled:
            # Stopping one step late lets Mesa 3.3's batch_run, which reports the step before last, see the last round.
            self.running = False
            self._log.stop()
            return
        self._open_round()
        with habits.watching_draws(self) if self._speaks else nullcontext():  # an engine watches the whole run
            self._play_round()
        self._close_round()

    def _play_round(self) -> None:
        self._activation.write_down_claims()
        self._activation.mark_to_market()
        self._let_agents_act()
        self._carry_out_actions()
        self._activation.resize_or_fail()
        if funding := self._opening.funding:
            self._decide(funding)
            self._settle_payments()
            self._trade_and_pay(funding)
        else:
            self._settle_payments()
            self.market.clear()

    def keep_running(self) -> None:
        """Do not settle in this round: an agent has something in store for a later one."""
        self._kept_running = True
        self._unsettle()

    def result(self) -> Result:
        """The tables of the settled cascade."""
        if not (self.settled or self.running):
            raise NotSettledError(habits.STOPPED.format(max(self.round, 0)))
        if not self.settled:
            raise NotSettledError("The cascade has not settled, so there is no result yet. Call run_model() first.")
        result = self._log.recorder.result(observing.snapshot(self._banks), partial(observing.capital, self._banks))
        closed = no_channel_note(Possibilities(self.system, self.options, self._actors))
        return replace(result, no_channel="".join(closed) or None)

    def bank(self, name: str) -> Bank:
        """The agent of the bank with this name."""
        return self._banks[self.system._positions([name], "bank")[0]]

    def _settled(self) -> Settled:
        if not self.settled:  # no batch may take this for a cascade that has only run out of rounds
            raise InputError(habits.STOPPED.format(max(self.round, 0)))
        return Settled(observing.snapshot(self._banks), *observing.market_state(self.market), self.round + 1)

    def _create(self, cls: Any, *position: int) -> Any:
        """An agent, whose parameters are set before its own ``__init__`` can look at them."""
        self._creating = cls
        if not self._actors.params:
            return cls(self, *position)
        agent = cls.__new__(cls)
        vars(agent).update(self._actors.settings(cls))
        agent.__init__(self, *position)
        return agent

    def _disturb(self) -> None:
        """The books have been written to, or an action ordered, so the banks must at least look again."""
        self._disturbed = True
        self._unsettle()

    def _note_line(self, position: int, line: str, loss: float) -> None:
        """A line of a bank's balance sheet has been set. Between rounds, that counts towards the next."""
        between = self._may_act and self._turn is None
        self._log.recorder.set_line(int(self.round) + between, position, line, loss)
        self._disturb()

    def _unsettle(self) -> None:
        """Start again if the cascade had ended, but not if a user has stopped it."""
        self.settled, self.running = False, self.running or self.settled

    def _open_round(self) -> None:
        self.round += 1
        if not self._pure:
            watch_clocks(self)
        self._may_act = False
        if self._period_over:
            self._open_period()
        for bank in self._banks if self._opening.funding else ():
            bank._account.open(bank)

    def _open_period(self) -> None:
        self.period, self._period_over, self._seen, self._falling = self.period + 1, False, set(), False
        period, market = self._opening.periods[self.period], self.market
        start = dict(zip(self.system.assets, period.start_price.tolist(), strict=True))
        falls = {asset: market.start[asset] - price for asset, price in start.items()}
        for bank, loss, weight in zip(self._banks, period.losses.tolist(), period.other_weight.tolist(), strict=True):
            bank._meet_period(loss, falls, weight)
        market.start.update(start)
        market.clear()
        self._log.recorder.open_period(observing.market_state(market)[0])
        self._state = self._observe()

    def _let_agents_act(self) -> None:
        """The behaviours' ``terms`` and ``step``, and every agent's own ``step``, all on the same books."""
        if self._books:
            self._books.play()
        if self._actors.agents_act:
            self._may_act = True
            further = [agent for agent in self._further if agent in self.agents]
            standing = [bank for bank in self.banks if not (bank.failed or bank._aside)]
            with market_left_alone(self):
                for agent in (*standing, self.market, *further):
                    self._turn = agent
                    agent.step()
                for turn in [turn for turn in self._made if turn.agent in self.agents]:
                    self._turn = turn.agent
                    turn.take()
            self._may_act, self._turn = False, None

    def _carry_out_actions(self) -> None:
        orders, self._orders, self._disturbed = self._orders, {}, False
        for (code, position, other), amounts in sorted(orders.items()):
            bank, action = self._banks[position], rules.ACTIONS[code]
            if (done := bank._carry_out(action, other, math.fsum(amounts))) > bank._slack:
                self._log.recorder.add_action(int(self.round), position, action, other, done)
                self._busy = self._has_acted = True

    def _decide(self, funding: Funding) -> None:
        """Ledger: every bank settles on its sales and calls."""
        for bank in self._banks:
            self._turn = bank
            bank._account.decide(bank, funding)
        self._turn = None

    def _trade_and_pay(self, funding: Funding) -> None:
        """Ledger: move prices, fill orders, pay what is due and make next round's calls. Then mark the books anew."""
        self._log.mark()
        before = dict(self.market.prices)
        self.market.clear()
        fills = {asset: rules.fill_price(before[asset], price) for asset, price in self.market.prices.items()}
        for bank in self._banks:
            self._busy |= bank._account.trade_and_pay(bank, funding, fills)
        for bank in self._banks:
            self._busy |= bank._account.call_share(bank)
            bank._mark_claims()
            bank._mark_holdings()

    def _settle_payments(self) -> None:
        self._activation.close(settle_payments(self._activation.payers(), self._banks, self._opening))

    def _close_round(self) -> None:
        awaited = still_awaited(self)
        if self._speaks or not self._pure:
            check_capital(self._banks)
        before, self._state = self._state, self._observe()
        if self._opening.funding:
            self._stop_cycles(before)
        moved = self._busy or self._kept_running or np.abs(self._state - before).max() > rules.SETTLED
        if not moved and self.period + 1 >= len(self._opening.periods):
            moved = bool(habits.events_to_come(self))
        self._kept_running = False
        self._looked_again = not moved and not self._looked_again and self._deserves_another_look()
        self.settled, self._busy, self._may_act = not (moved or self._looked_again), False, True
        ends_period = self.settled and bool(self._opening.periods)
        if ends_period and self.period + 1 < len(self._opening.periods):
            self.settled, self._period_over = False, True
        if self.settled:
            self._finish(awaited)
        self._log.add_round(ends_period)
        self._log.collect()
        if not self.settled and self.round + 1 >= self._opening.max_rounds:
            raise not_settled(self._opening.max_rounds, acts=self._actors.acts)

    def _stop_cycles(self, before: Floats) -> None:
        """Recoveries that come back to an earlier round's, with nothing else happening, may from then on only fall."""
        recoveries = slice(len(self._banks), 2 * len(self._banks))
        if self._busy or np.abs(np.delete(self._state - before, recoveries)).max() > rules.SETTLED:
            self._seen, self._falling = set(), False
        elif self._falling:
            self._state[recoveries] = np.minimum(self._state, before)[recoveries]
            for bank, rate in zip(self._banks, self._state[recoveries].tolist(), strict=True):
                bank.recovery = rate
            for bank in self._banks:
                bank._mark_claims()
        else:
            pattern = hash((self._state[recoveries] * rules.GRAIN).astype(np.int64).tobytes())
            self._falling = pattern in self._seen
            self._seen.add(pattern)

    def _finish(self, awaited: Mapping[str, float]) -> None:
        """Leave the books as they were last marked, perhaps by a user's own rule, and say what the run left undone."""
        for name in ("loss_credit", "loss_market") if self._log.marked else ():
            for bank, loss in zip(self._banks, self._log.marked[name].tolist(), strict=True):
                setattr(bank, name, loss)
        check_rounds(awaited)
        warn(habits.unmet_schedules(self))
        if self._books:
            self._books.behaviours.finish()
        if not self._pure and self._actors.own_agents and self._undrawn and self._undrawn != self._generators():
            warn([arguments.UNSEEDED])
        if self._speaks:
            end = observing.snapshot(self._banks)
            warn(standing_note(self.system, end.default_round >= 0, end.equity, self._actors))

    def _deserves_another_look(self) -> bool:
        """Whether the books were written to too late for this round, or a user's rule has spared an insolvent bank."""
        if self._disturbed or self._pure or not self._actors.own_agents:
            return self._disturbed
        return any(bank.can_fail and not bank.failed and bank.equity < -bank._slack for bank in self._banks)

    def _generators(self) -> tuple[int, Any]:
        return hash(self.random.getstate()[1]), self.rng.bit_generator.state

    def _observe(self) -> Floats:
        """All that one round hands to the next, each as a share."""
        prices, sold = observing.market_state(self.market)
        failed, recovery = self._activation.failures(), self._activation.recoveries()
        return np.concatenate([failed, recovery, prices, sold / np.where(self.system._supply, self.system._supply, 1)])

    def _total(self, attribute: str) -> float:
        return math.fsum(map(attrgetter(attribute), self._banks))
