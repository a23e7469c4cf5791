"""A system in which some banks have raised capital."""

from __future__ import annotations

from dataclasses import replace

from abm.shocks import Opening
from abm.system import BankingSystem, Floats


def with_new_capital(system: BankingSystem, opening: Opening, amounts: Floats) -> BankingSystem:
    """The capital is paid in as liquid assets. Under ``match_rwa`` their weight goes into each bank's rwa, so that its
    other assets weigh what they did in ``opening``. An asset volatility worked out from equity's stays as it was.
    """
    if opening.scenario.match_rwa:
        rwa = system.details["rwa"] + opening.weights.liquid * amounts
        system = replace(system, details={**system.details, "rwa": rwa})
    if opening.volatility is not None:
        system = replace(system, _on_demand={**system._on_demand, "asset_volatility": opening.volatility.clip(0)})
    return system._with_more_capital(amounts)
