"""What does a bank's default cost the others when markets are stressed? Cont, Moussa and Santos (2010)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from abm.actors import actors_from, unsaid
from abm.analysis.drivers import compare_medians, regressions
from abm.analysis.market_stress import MOST_FUNDAMENTAL, MarketStress
from abm.analysis.own_shocks import rules_on, stress_notes
from abm.analysis.probabilities import default_probabilities
from abm.analysis.vulnerability import vulnerability
from abm.engines.choice import cascades_of
from abm.engines.figures import MEASURES
from abm.errors import listed, warn
from abm.options.analyses import MarketShocks
from abm.options.typed import IndexOptions
from abm.results import Tables
from abm.scenario import Scenario
from abm.system import BankingSystem, Floats
from abm.threads import Progress

_MEASURES = (*MEASURES, "contagious_exposures")


@dataclass(frozen=True, eq=False, repr=False)
class IndexTables(Tables):
    """See docs/contagion-index.md."""

    index: pd.DataFrame
    stress: pd.DataFrame
    defaults: pd.DataFrame
    regressions: pd.DataFrame
    medians: pd.DataFrame


def contagion_index(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    threads: int | None = None,
    progress: Progress = None,
    **options: Unpack[IndexOptions],
) -> IndexTables:
    """Each bank's Contagion Index and cascade size, with standard errors, and the paper's analyses of them.

    ``cascade="own"`` counts only the cascade that the bank starts, and ranks banks. ``"all"`` counts those of all that
    the shock sinks, and gives the other beside it as ``own_index``. The other ``options`` are rho, draws, copula, seed,
    pds and pd, any of the rules, and classes as for ``run``.
    """
    actors, others = actors_from(options, scenario)
    shocks, scenario = MarketShocks.pick(others), rules_on(system, scenario, others, MarketShocks)
    pds = default_probabilities(system, shocks, np.ones(len(system), dtype=bool))
    cascades = cascades_of(system, scenario, actors, threads)
    kinds = ["own"] if shocks.cascade == "own" else ["all", "own"]
    cascades.warn_if_slow(shocks.draws * (len(system) * (len(kinds) + 1) + 2), "ask for fewer draws")
    market = MarketStress(cascades, pds, shocks)
    means, errors = market.given_each_default(kinds, progress)
    triggers = cascades.triggers
    impact = triggers.outcomes()["default_impact"]
    if shocks.cascade == "all" and (failed := triggers.baseline_failed & (system.debts + system.marketable > 0)).any():
        warn(
            [
                f"With no shock at all these fail: {listed(system.names[failed])}. "
                "The losses they cause are in every bank's index, though not in its default_impact."
            ]
        )
    warn(unsaid(actors, stress_notes(system, scenario, actors)))
    system = system.netted if scenario.net else system
    index = pd.DataFrame(
        {
            "bank": system.names,
            **_columns(("contagion_index", "cascade_size"), means[0], errors[0]),
            "default_impact": impact,
            "pd": pds,
            "debts": system.debts,
            "claims": system.claims,
            **vulnerability(system),
            **(_columns(("own_index", "own_cascade_size"), means[1], errors[1]) if shocks.cascade == "all" else {}),
        }
    )
    capital = float(np.maximum(system.capital, 0).sum())
    ranked = index.sort_values("contagion_index", ascending=False, kind="stable", ignore_index=True)
    return IndexTables(
        ranked, *_under_stress(system, market), regressions(index, capital), compare_medians(index, capital)
    )


def _columns(names: tuple[str, str], means: Floats, errors: Floats) -> dict[str, Floats]:
    return {name + end: values[:, k] for k, name in enumerate(names) for end, values in (("", means), ("_se", errors))}


def _under_stress(system: BankingSystem, market: MarketStress) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Their Figures 15 and 16, and Table 7."""
    claims = system.exposures
    at_rest = (claims.data > np.repeat(system.capital, np.diff(claims.indptr))).sum() / max(claims.nnz, 1)
    rows: list[dict[str, Any]] = [{"scenarios": "no shock", "contagious_exposures": at_rest}]
    counts = []
    for label, worst in (("all", 1.0), ("worst 5%", 0.05)):
        means, errors, (quiet, contagious, followed) = market.in_scenarios(worst)
        rows.append({"scenarios": label})
        for name, mean, error in zip(_MEASURES, means, errors, strict=True):
            rows[-1] |= {name: mean, f"{name}_se": error}
        seen = quiet + contagious
        table = {
            "scenarios": label,
            "fundamental_defaults": [*map(str, range(MOST_FUNDAMENTAL)), f"{MOST_FUNDAMENTAL} or more"],
            "share_without_contagion": quiet,
            "share_with_contagion": contagious,
            "contagion_defaults": np.divide(followed, seen, out=np.full(len(seen), np.nan), where=seen > 0),
        }
        counts.append(pd.DataFrame(table))
    return pd.DataFrame(rows), pd.concat(counts, ignore_index=True)
