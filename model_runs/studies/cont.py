"""Cont, Moussa and Santos (2010): the network, the Contagion Index and targeted capital requirements."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

import abm
from abm.analysis.contagion_index import IndexTables
from abm.analysis.probabilities import with_side_tables
from abm.io.inputs import Reading
from abm.io.loading import only
from abm.networks.statistics import Description
from abm.threads import Progress
from model_runs.studies import cont_data
from model_runs.studies.calibration import calibration_table, system_seeds
from model_runs.studies.cont_findings import findings
from model_runs.studies.findings import judged
from model_runs.studies.options import BrazilianShocks
from model_runs.studies.own_data import own_series
from model_runs.studies.study import Study

_POLICY_THINNING = 5
"""The seventeen policies face the very same shocks, so fewer draws are enough to compare them."""


def run(options: Mapping[str, Any], threads: int | None, progress: Progress) -> Study:
    """Describe each network, then measure the index today and under each requirement."""
    own, shocks = "banks" in options, BrazilianShocks.pick(options)
    seeds = [shocks.seed] if own else system_seeds(options)
    data: dict[str, Any] = {} if own else cont_data.synthetic_tables(shocks.seed)
    system = only(own_series(options)) if own else abm.load(**data)
    settings = with_side_tables(shocks.given(), system, Reading.pick(options))
    settings |= {name: getattr(shocks, name) for name in ("rho", "cascade", "draws")}
    settings |= {"default_at_zero": True, "threads": threads}

    description, found, tables = _measured(system, settings | {"progress": progress if own else None})
    by_seed = {shocks.seed: list(findings(tables, _capital(system)))}
    for seed in seeds[1:]:
        other = abm.load(**cont_data.synthetic_tables(seed))  # type: ignore[arg-type]
        by_seed[seed] = list(findings(_measured(other, settings | {"seed": seed})[2], _capital(other)))
        if progress:
            progress(len(by_seed), len(seeds))
    tables["most_systemic"] = _most_systemic(found.index, description.by_bank)
    tables |= {f"synthetic_{name}": table for name, table in data.items()}
    if not own:
        tables["calibration"] = calibration_table(cont_data.targets(description, found.defaults))

    def draw() -> dict[str, Any]:
        from visualization.figures.contagion_index import index_figures, policy_figure
        from visualization.figures.networks import network_figure
        from visualization.figures.routes import route_figure

        routes = abm.indicators(replace(system, details={"can_fail": system.can_fail}), threads=threads)
        return {
            "network": network_figure(system, description),
            **index_figures(found, _capital(system)),
            "contagious_exposures": route_figure(routes.routes, routes.indicators, critical_only=True),
            "policy": policy_figure(tables["policy"]),
        }

    return Study(
        name="cont",
        paper="Cont, Moussa and Santos (2010), Network structure and systemic risk in banking systems",
        data="yours" if own else "synthetic",
        assumptions=f"the common factor has the weight {shocks.rho:g}." if own else cont_data.ASSUMPTIONS,
        unit="" if own else "billions of reais",
        tables={**judged(by_seed, own), **tables},
        _draw=draw,
    )


def _measured(
    system: abm.BankingSystem, settings: dict[str, Any]
) -> tuple[Description, IndexTables, dict[str, pd.DataFrame]]:
    description, found = abm.describe(system), abm.contagion_index(system, **settings)
    thinned: dict[str, Any] = settings | {"draws": max(settings["draws"] // _POLICY_THINNING, 2)}
    return description, found, {**description.tables(), **found.tables(), "policy": abm.policy(system, **thinned)}


def _capital(system: abm.BankingSystem) -> float:
    return float(system.capital.clip(0).sum())


def _most_systemic(index: pd.DataFrame, by_bank: pd.DataFrame) -> pd.DataFrame:
    """Tables 9 and 11: the five highest indexes, against the network's median and 90% point."""
    columns = ["contagion_index", "lenders", "debts", "counterparty_susceptibility", "frailty"]
    table = index.merge(by_bank[["bank", "lenders"]]).set_index("bank")[columns]
    usual = table.quantile([0.5, 0.9], interpolation="nearest").set_axis(["(median)", "(90% point)"])
    return pd.concat([table.head(5), usual]).reset_index(names="bank")
