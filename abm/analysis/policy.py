"""Is capital better required of everyone, or of the lenders to systemic banks? Cont et al. (2010), section 6."""

from __future__ import annotations

import math
from typing import Any, Unpack

import numpy as np
import pandas as pd

from abm.actors import actors_from, unsaid
from abm.analysis.market_stress import MarketStress
from abm.analysis.new_capital import with_new_capital
from abm.analysis.own_shocks import rules_on, stress_notes
from abm.analysis.probabilities import default_probabilities
from abm.engines.choice import cascades_of
from abm.errors import warn
from abm.options.analyses import Policy
from abm.options.typed import PolicyOptions
from abm.scenario import Scenario
from abm.system import BankingSystem, Floats
from abm.threads import Progress


def policy(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    threads: int | None = None,
    progress: Progress = None,
    **options: Unpack[PolicyOptions],
) -> pd.DataFrame:
    """A row for each requirement: the capital it calls for, and the mean of the largest Contagion Indexes under it.

    ``options`` are floors, caps and systemic, and those of ``contagion_index``.
    """
    actors, others = actors_from(options, scenario)
    chosen, scenario = Policy.pick(others), rules_on(system, scenario, others, Policy)
    system, scenario = system.netted if scenario.net else system, scenario.replace(net=False)
    pds = default_probabilities(system, chosen, np.ones(len(system), dtype=bool))
    top = max(math.ceil(chosen.systemic * int((~np.isnan(pds)).sum()) - 1e-9), 1)
    cascades = cascades_of(system, scenario, actors)
    opening, most_rows = cascades.opening, 1 + 2 * (len(chosen.floors) + len(chosen.caps))
    each_row = chosen.draws * len(system) * (2 if chosen.cascade == "own" else 1)
    cascades.warn_if_slow(each_row * most_rows, "ask for fewer draws, floors and caps")
    warn(unsaid(actors, stress_notes(system, scenario, actors)))

    def measured(capital: Floats) -> tuple[dict[str, float], Any]:
        richer = cascades_of(with_new_capital(system, opening, capital - system.capital), scenario, actors, threads)
        market = MarketStress(richer, pds, chosen, calibrated_to=system.capital)
        (means,), (errors,) = market.given_each_default([chosen.cascade], count_sunk=True)
        worst = np.argsort(-means[:, 0], kind="stable")[:top]
        row = {
            "capital_required": (capital - system.capital).sum(),
            "total_capital": capital.sum(),
            "top_index": means[worst, 0].mean(),
            "top_index_se": errors[worst, 0].mean(),
            "top_cascade_size": -np.sort(-means[:, 1])[:top].mean(),
            "top_failures": -np.sort(1 - means[:, 1] - means[:, 2])[:top].mean(),
        }
        return row, worst

    today, systemic = measured(system.capital)
    scopes = {
        "all banks": system.can_fail,
        "targeted": (system.exposures[:, systemic].sum(axis=1) > 0) & system.can_fail,
    }
    largest_claim = system.exposures.max(axis=1).toarray().ravel()
    requirements = [("floor", level, level * system.claims) for level in sorted(chosen.floors)]
    requirements += [("cap", level, largest_claim / level) for level in sorted(chosen.caps, reverse=True)]
    rows: list[dict[str, Any]] = [{"instrument": "none", "scope": "", "level": np.nan, **today}]
    for scope, bound in scopes.items():
        for instrument, level, required in requirements:
            capital = np.where(bound, np.maximum(system.capital, required), system.capital)
            row = today if (capital == system.capital).all() else measured(capital)[0]
            rows.append({"instrument": instrument, "scope": scope, "level": level, **row})
            if progress:
                progress(len(rows) - 1, len(scopes) * len(requirements))
    return pd.DataFrame(rows)
