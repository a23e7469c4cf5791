"""How much of the system's loss does each channel cause alone?"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from abm.actors import Actors, varied
from abm.engines.choice import cascades_of
from abm.scenario import Scenario
from abm.system import BankingSystem


def _pay_in_full(self: Any) -> float:
    return 1.0


def _call_nothing(self: Any) -> float:
    return 0.0


def _hold_price(self: Any, asset: str, sold: float) -> Any:
    return self.start[asset]


def by_channel(
    system: BankingSystem, scenario: Scenario, actors: Actors, losses: list[str]
) -> tuple[pd.DataFrame, str]:
    """The table, and a caveat if a user's agents do something that cannot be switched off.

    Credit contagion is switched off by paying every claim in full, fire sales by holding prices, and funding by
    calling no loan and selling other assets at face value. The scenario's withdrawals belong to the shock.
    Behaviours are a channel of their own: the rows of the others are run without them, though still in the ledger.
    """
    scenario = actors.under(scenario)
    safe = replace(system, details={name: column for name, column in system.details.items() if name != "lgd"})
    switches: dict[str, dict[str, Any]] = {
        "credit": {"rule": "fixed", "lgd": 0.0},
        "market": {"price_floor": 1.0},
        "funding": {name: 0.0 for name in ("run_off", "hoarding", "haircut") if getattr(scenario, name)},
        "behaviours": {},
    }
    funded = bool(switches["funding"] or actors.overrides("share_to_call"))
    titles = {"shock": "shock", "credit": "credit contagion", "market": "fire sales"}
    titles |= {name: name for name, there in (("funding", funded), ("behaviours", actors.behaviours)) if there}
    runs = {f"{title} alone": tuple(name for name in switches if name != on) for on, title in titles.items()}
    runs["all" if len(titles) > 3 else "both"] = ()
    rows, leaks = [], set()
    for off in runs.values():
        rules = scenario.replace(**{name: value for channel in off for name, value in switches[channel].items()})
        rows.append(cascades_of(safe if "credit" in off else system, rules, _without(actors, off)).headline())
        closed = set(off) - {"behaviours"} if "behaviours" in off else ()
        leaks |= {name for name in closed if abs(rows[-1][f"loss_{name}"][0]) > 1e-9 * system.total_assets.sum()}
    table = pd.DataFrame(np.concatenate(rows))[["defaults", *losses]]
    table["loss"] = table[losses].sum(axis=1)
    alone = len(runs) - 2
    interaction = (np.array([[alone - 1, *[-1] * alone, 1]]) @ table).astype(table.dtypes)
    table = pd.concat([table, interaction.mask(interaction.abs() < 1e-12 * table.abs().max(), 0)], ignore_index=True)
    table.insert(0, "channels", [*runs, "interaction"])
    caveats = [
        "What your agents do in step() cannot be switched off: it is in every row of the channels, the shock's too."
    ] * actors.agents_act
    caveats += [
        f"Your classes cause a loss_{name} even with that channel off, so the channels are not fully separated."
        for name in sorted(leaks)
        if actors.own_agents
    ]
    return table, " ".join(caveats)


def _without(actors: Actors, off: tuple[str, ...]) -> Actors:
    """A user's own decision would ignore the scenario's switch, so a subclass overrules it."""

    def overruled(cls: Any, decisions: Mapping[str, Any]) -> Any:
        if cls not in actors.own or not decisions:
            return cls
        return type(cls.__name__, (cls,), {"__module__": __name__, **decisions})

    decisions: dict[str, Any] = {"recovery_rate": _pay_in_full} if "credit" in off else {}
    if "funding" in off and actors.overrides("share_to_call"):
        decisions["share_to_call"] = _call_nothing
    banks, given = {cls: overruled(cls, decisions) for cls in actors.bank_classes}, actors.bank_class
    return varied(
        actors,
        behaviours=() if "behaviours" in off else actors.behaviours,
        bank_class={name: banks[cls] for name, cls in given.items()}
        if isinstance(given, Mapping)
        else given and banks[given],
        market_class=overruled(actors.market_class, {"price": _hold_price} if "market" in off else {}),
    )
