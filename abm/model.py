"""The Mesa model: banks and a market, one round a step."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import mesa
import numpy as np
from mesa.agent import AgentSet

from abm import rules
from abm.agents.bank import Bank
from abm.agents.market import Market
from abm.engines.kernel_engine import network
from abm.engines.outcomes import Settled, not_settled
from abm.engines.shocks import apply_shocks
from abm.errors import NotSettledError, option_error
from abm.io.side_tables import read_side_tables
from abm.kernels.clearing import clear
from abm.kernels.state import workspace
from abm.results import LOSSES, Recorder, Result, Snapshot
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem, Floats

BankClasses: TypeAlias = type[Bank] | Mapping[str, type[Bank]]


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
        history: bool = False,
        rng: Any = None,
        **options: Any,
    ) -> None:
        seed = {"seed": rng} if isinstance(rng, int | np.integer) else {}
        self.options = read_side_tables(system, scenario_from(scenario, seed | options))
        super().__init__(rng=self.options.seed if rng is None or seed else rng)
        self.system = system
        self.round = -1
        self.settled = False
        self._opening = apply_shocks(system, self.options)
        self._names: list[str] = system.names.tolist()
        self._history = history
        self._recorder = Recorder(system, self.options, "agents")
        self._workspace = workspace(len(system), system.exposures.nnz)

        self.market: Market = _subclass(market_class or Market, Market, "market_class")(self)
        self._banks = self._create_banks(bank_class or Bank)
        self.banks = AgentSet(self._banks, random=self.random)
        self._state = self._observe()
        self.datacollector = _collector(system.assets)
        self.datacollector.collect(self)

    def step(self) -> None:
        """Play a round. Every bank finishes a stage before any begins the next, so their order cannot matter."""
        if self.settled:
            # Stopping one step late lets Mesa 3.3's batch_run, which reports the step before last, see the last round.
            self.running = False
            return
        self.round += 1
        self.banks.do("write_down_claims")
        self.banks.do("mark_to_market")
        self.banks.do("resize_or_fail")
        self._settle_payments()
        self.market.clear()
        self._close_round()

    def result(self) -> Result:
        """The tables of the settled cascade."""
        if not self.settled:
            raise NotSettledError("The cascade has not settled, so there is no result yet. Call run_model() first.")
        return self._result_so_far()

    def bank(self, name: str) -> Bank:
        """The agent of the bank with this name."""
        return self._banks[self.system._positions([name], "bank")[0]]

    def _result_so_far(self) -> Result:
        return self._recorder.result(self._snapshot())

    def _settled(self) -> Settled:
        prices, sold = (np.array(list(values.values())) for values in (self.market.prices, self.market.sold))
        return Settled(self._snapshot(), prices, sold, self.round + 1)

    def _create_banks(self, bank_class: BankClasses) -> list[Bank]:
        if isinstance(bank_class, Mapping):
            self.system._positions(bank_class, "bank_class")
        classes = (
            bank_class.get(name, Bank) if isinstance(bank_class, Mapping) else bank_class for name in self._names
        )
        banks: list[Bank] = [_subclass(cls, Bank, "bank_class")(self, k) for k, cls in enumerate(classes)]
        claims = self._opening.system.exposures
        starts, borrowers, amounts = claims.indptr.tolist(), claims.indices, claims.data
        for bank, start, end in zip(banks, starts, starts[1:], strict=False):
            bank._borrowers = [banks[position] for position in borrowers[start:end].tolist()]
            bank._lent = amounts[start:end].tolist()
        return banks

    def _settle_payments(self) -> None:
        """Ask each bank what it will pay, and have the kernel solve for those that pay pro rata."""
        rates = [bank.recovery_rate() for bank in self._banks]
        insolvent = []
        for bank, rate in zip(self._banks, rates, strict=True):
            if rate is not None:
                bank.recovery = bank._checked("recovery_rate", rate)
            elif bank.owed > 0:
                insolvent.append(bank)
        if not insolvent:
            return
        work, positions = self._workspace, [bank._position for bank in insolvent]
        unknowns = work.unknowns[: len(insolvent)]
        unknowns["bank"], work.slot[positions] = positions, range(len(positions))
        unknowns["outside"] = [bank.liquid + bank.book + bank.other_assets for bank in insolvent]
        unknowns["owed"] = [bank.owed for bank in insolvent]
        unknowns["external"] = [bank.external_liabilities for bank in insolvent]
        recovery = np.array([bank.recovery for bank in self._banks])
        lenders, borrowers = network(self._opening.system)
        costs = self.options.external_recovery, self.options.interbank_recovery
        clear(len(insolvent), work, recovery, borrowers, lenders, *costs)
        for bank in insolvent:
            bank.recovery = float(recovery[bank._position])

    def _close_round(self) -> None:
        before, self._state = self._state, self._observe()
        self.settled = bool(np.abs(self._state - before).max() <= rules.SETTLED)
        losses = self._total("loss_shock"), self._total("loss_credit"), self._total("loss_market")
        prices, sold = (np.array(list(values.values())) for values in (self.market.prices, self.market.sold))
        self._recorder.add_round(int(self._total("failed")), losses, prices, sold)
        if self._history:
            self._recorder.add_banks(self._snapshot())
        self.datacollector.collect(self)
        if not self.settled and self.round + 1 >= self._opening.max_rounds:
            raise not_settled(self._opening.max_rounds)

    def _observe(self) -> Floats:
        """All that one round hands to the next, each as a share."""
        market = self.market
        banks = [value for bank in self._banks for value in (bank.failed, bank.recovery)]
        sold = [units / (market.supply[asset] or 1.0) for asset, units in market.sold.items()]
        return np.array([*banks, *market.prices.values(), *sold], dtype=float)

    def _total(self, attribute: str) -> float:
        return math.fsum(getattr(bank, attribute) for bank in self._banks)

    def _snapshot(self) -> Snapshot:
        failed_in = np.array([-1 if bank.default_round is None else bank.default_round for bank in self._banks])
        amounts = (
            np.array([getattr(bank, name) for bank in self._banks], dtype=float) for name in Snapshot._fields[1:]
        )
        return Snapshot(failed_in, *amounts)


def _subclass(cls: Any, base: type, option: str) -> Any:
    if not (isinstance(cls, type) and issubclass(cls, base)):
        raise option_error(option, f"{cls!r} is not a subclass of abm.{base.__name__}.")
    return cls


def _collector(assets: tuple[str, ...]) -> mesa.DataCollector:
    def total(attribute: str) -> Any:
        return lambda model: model._total(attribute)

    def price(asset: str) -> Any:
        return lambda model: model.market.prices[asset]

    def of_bank(attribute: str) -> Any:
        return lambda agent: getattr(agent, attribute) if isinstance(agent, Bank) else None

    return mesa.DataCollector(
        model_reporters={
            "round": "round",
            "settled": "settled",
            "defaults": lambda model: int(model._total("failed")),
            **{f"total_{name}": total(name) for name in ("sold", *LOSSES)},
            **{f"price.{asset}": price(asset) for asset in assets},
        },
        agent_reporters={
            "bank": of_bank("name"),
            **{name: of_bank(name) for name in ("failed", "equity", "recovery", "sold")},
        },
    )
