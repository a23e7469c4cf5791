"""Cont, Moussa and Santos (2010): the network, the Contagion Index and targeted capital requirements."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

import abm
from abm.analysis.probabilities import with_side_tables
from abm.engines.threads import Progress
from abm.io.inputs import Reading
from abm.io.loading import only
from abm.options.analyses import MarketShocks
from model_runs.studies import cont_data
from model_runs.studies.calibration import calibration_table
from model_runs.studies.cont_findings import findings
from model_runs.studies.findings import findings_table
from model_runs.studies.own_data import own_series
from model_runs.studies.study import Study

_POLICY_THINNING = 5
"""The seventeen policies face the very same shocks, so fewer draws are enough to compare them."""


def run(options: Mapping[str, Any], threads: int | None, progress: Progress) -> Study:
    """Describe the network, then measure the index today and under each requirement."""
    own, shocks = "banks" in options, MarketShocks.pick(options)
    data: dict[str, Any] = {} if own else cont_data.synthetic_tables(shocks.seed)
    system = only(own_series(options)) if own else abm.load(**data)
    settings = with_side_tables(shocks.given(), system, Reading.pick(options))
    settings |= {"default_at_zero": True, "threads": threads, "progress": progress}
    found, description = abm.contagion_index(system, **settings), abm.describe(system)
    thinned: dict[str, Any] = settings | {"draws": max(shocks.draws // _POLICY_THINNING, 2)}
    capital = float(system.capital.clip(0).sum())
    tables = {
        **description.tables(),
        **found.tables(),
        "most_systemic": _most_systemic(found.index, description.by_bank),
        "policy": abm.policy(system, **thinned),
        **{f"synthetic_{name}": table for name, table in data.items()},
    }
    if not own:
        tables["calibration"] = calibration_table(cont_data.targets(description))

    def draw() -> dict[str, Any]:
        from visualization.figures.contagion_index import index_figures, policy_figure
        from visualization.figures.networks import network_figure
        from visualization.figures.routes import route_figure

        routes = abm.indicators(replace(system, details={"can_fail": system.can_fail}), threads=threads)
        return {
            "network": network_figure(system, description),
            **index_figures(found, capital),
            "contagious_exposures": route_figure(routes.routes, routes.indicators, critical_only=True),
            "policy": policy_figure(tables["policy"]),
        }

    return Study(
        name="cont",
        paper="Cont, Moussa and Santos (2010), Network structure and systemic risk in banking systems",
        data="yours" if own else "synthetic",
        assumptions="" if own else cont_data.ASSUMPTIONS,
        unit="" if own else "billions of reais",
        tables={"findings": findings_table(findings(tables, capital), own), **tables},
        _draw=draw,
    )


def _most_systemic(index: pd.DataFrame, by_bank: pd.DataFrame) -> pd.DataFrame:
    """Tables 9 and 11: the five highest indexes, against the network's median and 90% point."""
    columns = ["contagion_index", "lenders", "debts", "counterparty_susceptibility", "frailty"]
    table = index.merge(by_bank[["bank", "lenders"]]).set_index("bank")[columns]
    usual = table.quantile([0.5, 0.9], interpolation="nearest").set_axis(["(median)", "(90% point)"])
    return pd.concat([table.head(5), usual]).reset_index(names="bank")
