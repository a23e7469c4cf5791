"""What Mesa's ``DataCollector`` records. No reporter is a lambda, so that a model pickles."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import mesa

from abm.agents.bank import Bank
from abm.results import LOSSES

if TYPE_CHECKING:
    from abm.model import ContagionModel


def collector(assets: tuple[str, ...], ledger: bool, acts: bool) -> mesa.DataCollector:
    """Totals and prices for the model, and the main figures for each bank."""
    totals = {name: name for name in ("sold", *LOSSES)}
    totals |= {name: f"_{name}" for name, shown in (("loss_funding", ledger), ("support", acts)) if shown}
    return mesa.DataCollector(
        model_reporters={
            "round": "round",
            "settled": "settled",
            "defaults": _defaults,
            **{f"total_{name}": partial(_total, attribute) for name, attribute in totals.items()},
            **{f"price.{asset}": partial(_price, asset) for asset in assets},
        },
        agent_reporters={
            "bank": partial(_of_bank, "name"),
            **{name: partial(_of_bank, name) for name in ("failed", "equity", "recovery", "sold")},
        },
    )


def _defaults(model: ContagionModel) -> int:
    return int(model._total("failed"))


def _total(attribute: str, model: ContagionModel) -> float:
    return model._total(attribute)


def _price(asset: str, model: ContagionModel) -> float:
    return model.market.prices[asset]


def _of_bank(attribute: str, agent: mesa.Agent) -> Any:
    return getattr(agent, attribute) if isinstance(agent, Bank) else None
