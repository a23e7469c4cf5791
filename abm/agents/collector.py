"""What Mesa's ``DataCollector`` records. No reporter is a lambda, so that a model pickles."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import mesa

from abm.agents.bank import Bank
from abm.results import LOSSES

if TYPE_CHECKING:
    from abm.model import ContagionModel


_FIGURES = ("failed", "equity", "recovery", "sold")


def collector(model: ContagionModel) -> mesa.DataCollector:
    """Totals and prices for the model, and the main figures for each bank."""
    return mesa.DataCollector(
        model_reporters={
            "round": "round",
            "settled": "settled",
            "defaults": _defaults,
            **{f"total_{name}": partial(_total, attribute) for name, attribute in _totals(model).items()},
            **{f"price.{asset}": partial(_price, asset) for asset in model.system.assets},
        },
        agent_reporters={
            "bank": partial(_of_bank, "name"),
            **{name: partial(_of_bank, name) for name in _FIGURES},
        },
    )


class Collecting:
    """A collector's ``collect``. The model calls it after each round, yet adds no row to a step that has one.

    In the user's ``own`` collector their row takes the place of the model's. In the model's, the latest row stays.
    """

    def __init__(self, collector: mesa.DataCollector, own: bool) -> None:
        self._collector, self._own = collector, own
        self._by_model = self._by_hand = -1  # the step of the latest row
        self._from_the_start = not own or any(collector.model_vars.values()) or bool(collector._agent_records)
        for name, reporter in collector.agent_reporters.items() if own else ():
            collector.agent_reporters[name] = partial(_if_it_has, reporter)

    def __call__(self, model: ContagionModel) -> None:
        self._add(model, replacing=model.steps == self._by_model or (not self._own and model.steps == self._by_hand))
        self._by_hand, self._by_model = int(model.steps), -1
        self._from_the_start |= not self._by_hand

    def after_round(self, model: ContagionModel) -> None:
        """The model's own call."""
        if not (self._own and self._by_hand > 0):
            self._add(model, replacing=model.steps == self._by_hand)
            self._by_model = model.steps

    def on_stopping(self, model: ContagionModel) -> None:
        """Mesa 3.3's ``batch_run`` needs as many rows as there were steps."""
        if not self._from_the_start:
            self.after_round(model)

    def _add(self, model: ContagionModel, replacing: bool) -> None:
        collector = self._collector
        for rows in (*collector.model_vars.values(), getattr(collector, "_collection_steps", [])) * replacing:
            del rows[-1:]
        type(collector).collect(collector, model)


class Backlog:
    """What a collector would have seen, kept cheaply, for a model in which probably nobody will ask for one."""

    def __init__(self) -> None:
        self._rounds: list[tuple[SimpleNamespace, list[mesa.Agent], list[Bank], dict[str, list[Any]]]] = []

    def collect(self, model: ContagionModel) -> None:
        """Note the model as it stands."""
        figures = {name: list(map(attrgetter(name), model._banks)) for name in _FIGURES}
        totals = {name: math.fsum(figures[name]) for name in ("failed", "sold")}
        totals |= {name: model._total(name) for name in _totals(model).values() if name not in totals}
        then = SimpleNamespace(**{name: getattr(model, name, None) for name in ("steps", "time", "round", "settled")})
        then._total, then.market = totals.__getitem__, SimpleNamespace(prices=dict(model.market.prices))
        self._rounds.append((then, list(model.agents), model._banks, figures))

    def feed(self, collector: mesa.DataCollector) -> None:
        """Show a collector all that was noted."""
        for then, agents, banks, figures in self._rounds:
            rows = zip(banks, *figures.values(), strict=True)
            noted = {bank: dict(zip(figures, row, strict=True), name=bank.name) for bank, *row in rows}
            then.agents = [_Noted(model=then, unique_id=each.unique_id, **noted.get(each, {})) for each in agents]
            collector.collect(then)
        self._rounds = []


class _Noted(SimpleNamespace):
    """An agent as it was in an earlier round."""


def _totals(model: ContagionModel) -> dict[str, str]:
    shown = {"loss_funding": model._opening.funding is not None, "support": model._actors.acts}
    return {name: name for name in ("sold", *LOSSES)} | {name: f"_{name}" for name in shown if shown[name]}


def _defaults(model: ContagionModel) -> int:
    return int(model._total("failed"))


def _total(attribute: str, model: ContagionModel) -> float:
    return model._total(attribute)


def _price(asset: str, model: ContagionModel) -> float:
    return model.market.prices[asset]


def _if_it_has(reporter: Callable[[mesa.Agent], Any], agent: mesa.Agent) -> Any:
    """A reporter that was written for banks meets the market and further agents too."""
    try:
        return reporter(agent)
    except AttributeError:
        if isinstance(agent, Bank):
            raise
        return None


def _of_bank(attribute: str, agent: mesa.Agent) -> Any:
    return getattr(agent, attribute, None) if isinstance(agent, Bank | _Noted) else None
