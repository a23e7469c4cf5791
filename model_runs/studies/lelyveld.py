"""Van Lelyveld and Liedorp (2006): loss rates on estimated exposures. Tables 7 and 8, Figures 2 to 6."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

import abm
from abm.analysis.loss_rates import LossRateScenarios
from abm.io.loading import only
from abm.networks.max_entropy import max_entropy
from abm.options.analyses import LossRates
from abm.system import BankingSystem
from abm.threads import Progress
from model_runs.studies import lelyveld_data
from model_runs.studies.calibration import calibration_table, system_seeds
from model_runs.studies.findings import judged
from model_runs.studies.lelyveld_findings import ENTROPY, RATES, findings
from model_runs.studies.own_data import own_series
from model_runs.studies.study import Study

_FINE_RATES = [step / 20 for step in range(1, 21)]


def run(options: Mapping[str, Any], threads: int | None, progress: Progress) -> Study:
    """Fail every bank and region at each loss rate, on each matrix of exposures."""
    own, large = "banks" in options, LossRates.pick(options).large
    first, *others = [0] if own else system_seeds(options)
    systems, made = (_own_systems(options), {}) if own else _synthetic(first)
    large = large if own else lelyveld_data.LARGE_BANKS
    found = _scenarios(
        systems, loss_rates=_FINE_RATES, large=large, threads=threads, progress=None if others else progress
    )
    by_seed = {first: list(findings(found))}
    for seed in others:
        by_seed[seed] = list(findings(_scenarios(_synthetic(seed)[0], loss_rates=RATES, large=large, threads=threads)))
        if progress:
            progress(len(by_seed), len(others) + 1)
    tables = {
        name: pd.concat({matrix: each.tables()[name] for matrix, each in found.items()}, names=["matrix"])
        .reset_index("matrix")
        .reset_index(drop=True)
        for name in ("by_rate", "by_round", "turning_points", "rank")
    }
    tables["rank"] = tables["rank"][tables["rank"]["lgd"].isin(RATES)].reset_index(drop=True)
    worst = tables["by_rate"][tables["by_rate"]["lgd"].isin(RATES) & ~tables["by_rate"]["net"]]
    columns = ["matrix", "regions", "lgd", "max_defaults", "max_assets", "max_share_of_assets", "worst_trigger"]
    tables["worst_cases"] = worst[columns].sort_values(["matrix", "regions", "lgd"], ignore_index=True)

    def draw() -> dict[str, Any]:
        from visualization.figures.loss_rates import loss_rate_figures

        return {
            f"{matrix.replace(' ', '_')}_{name}": figure
            for matrix in [matrix for matrix in found if matrix != ENTROPY] or [ENTROPY]
            for name, figure in loss_rate_figures(found[matrix], f": {matrix}").items()
        }

    return Study(
        name="lelyveld",
        paper="Van Lelyveld and Liedorp (2006), Interbank contagion in the Dutch banking sector",
        data="yours" if own else "synthetic",
        assumptions="" if own else lelyveld_data.ASSUMPTIONS,
        unit="" if own else "millions of euro",
        tables={**judged(by_seed, own), **tables, **made},
        _draw=draw,
    )


def _synthetic(seed: int) -> tuple[dict[str, BankingSystem], dict[str, pd.DataFrame]]:
    """One synthetic system under each kind of report, and its data and calibration."""
    data = lelyveld_data.synthetic_tables(seed)
    shared: dict[str, Any] = {"estimate": "cross-entropy", "large_exposures": data["large_exposures"]}
    systems = {
        "large exposures": abm.load(data["banks"], **shared),
        "survey": abm.load(data["survey_banks"], survey=data["survey"], **shared),
    }
    made = {f"synthetic_{name}": table for name, table in data.items()}
    return systems, made | {"calibration": calibration_table(lelyveld_data.targets(systems))}


def _scenarios(systems: Mapping[str, BankingSystem], **settings: Any) -> dict[str, LossRateScenarios]:
    """The loss rates on each matrix, and on that of maximum entropy."""
    if ENTROPY not in systems:
        systems = {**systems, ENTROPY: uninformed(next(iter(systems.values())))}
    return {matrix: abm.loss_rates(system, **settings) for matrix, system in systems.items()}


def uninformed(system: BankingSystem) -> BankingSystem:
    """Maximum entropy from the banks' totals alone, as in Table 7.

    The regions' totals come from the reports, so here they lend or borrow only what it takes to balance the market.
    """
    lent, borrowed, regions = system.claims, system.debts, ~system.can_fail
    if regions.any():
        lent, borrowed = lent * ~regions, borrowed * ~regions
        market = max(lent.sum(), borrowed.sum(), (lent + borrowed).max())
        lent, borrowed = (side + regions * (market - side.sum()) / regions.sum() for side in (lent, borrowed))
    return replace(system, exposures=max_entropy(lent, borrowed))


def _own_systems(options: Mapping[str, Any]) -> dict[str, BankingSystem]:
    """The user's matrix; or, with both kinds of report, one without the survey and one with it."""
    if options.keys() & {"large_exposures", "survey", "prior"}:
        options = {"estimate": "cross-entropy", **options}
    if {"large_exposures", "survey"} <= options.keys():
        without = {name: value for name, value in options.items() if name != "survey"}
        return {"large exposures": only(own_series(without)), "survey": only(own_series(options))}
    matrix = ENTROPY if options.get("estimate") == "max-entropy" else "your exposures"
    return {"large exposures" if "large_exposures" in options else matrix: only(own_series(options))}
