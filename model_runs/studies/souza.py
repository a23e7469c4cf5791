"""Souza, Tabak and Guerra (2013): who is contagious and who vulnerable. Table 1, Figures 2 to 11."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

import abm
from abm.analysis.probabilities import with_side_tables
from abm.io.inputs import Reading
from abm.options.analyses import Indicators
from abm.results import stack_by_date
from abm.system import BankingSystem, from_capital
from abm.threads import Progress
from model_runs.studies import souza_data
from model_runs.studies.calibration import calibration_table, system_seeds
from model_runs.studies.findings import judged
from model_runs.studies.own_data import own_series
from model_runs.studies.souza_findings import findings
from model_runs.studies.study import Study

_MOST_ROUTES = 100


def run(options: Mapping[str, Any], threads: int | None, progress: Progress) -> Study:
    """The short-term indicators on netted exposures, as shares of the market, for each date."""
    own, chosen = "banks" in options, Indicators.pick(options).given()
    first, *others = [0] if own else system_seeds(options)
    made: dict[str, pd.DataFrame] = {}
    if own:
        series, dated = own_series(options), {}
        for date, system in series.items():
            dated[date] = _one_date(system, with_side_tables(chosen, system, Reading.pick(options)), threads)
            if progress:
                progress(len(dated), len(series))
    else:
        dated, made = _synthetic(first, chosen, threads)
    tables, latest = stack_by_date(dated), list(dated.values())[-1]
    contagious = latest["indicators"][latest["indicators"]["additional_defaults"] > 0]
    by_seed = {first: list(findings(tables, latest))}
    for seed in others:
        dated, _ = _synthetic(seed, chosen, threads)
        by_seed[seed] = list(findings(stack_by_date(dated), list(dated.values())[-1]))
        if progress:
            progress(len(by_seed), len(others) + 1)

    def draw() -> dict[str, Any]:
        from visualization.figures.indicators import indicator_figures, merton_figure
        from visualization.figures.routes import route_figure

        # Figure 6 is about the largest claims, which the critical ones of Figure 7 would otherwise crowd out.
        largest = route_figure(latest["routes"].nlargest(_MOST_ROUTES, "amount"), latest["indicators"])
        largest.suptitle(f"Routes of contagion: at most the {_MOST_ROUTES} largest", fontweight="bold", fontsize=12)
        figures = indicator_figures(tables) | {"routes": largest}
        return figures if own else figures | {"merton": merton_figure(made["synthetic_merton"], 1)}

    return Study(
        name="souza",
        paper="Souza, Tabak and Guerra (2013), Insolvency and contagion in the Brazilian interbank market",
        data="yours" if own else "synthetic",
        assumptions="" if own else souza_data.ASSUMPTIONS,
        unit="shares of the interbank market",
        tables={**judged(by_seed, own), "contagious": contagious, **tables, **made},
        _draw=draw,
    )


def _synthetic(
    seed: int, chosen: Mapping[str, Any], threads: int | None
) -> tuple[dict[Any, dict[str, pd.DataFrame]], dict[str, pd.DataFrame]]:
    """One synthetic market's indicators by date, and its data and calibration."""
    data = souza_data.synthetic_tables(seed)
    series = abm.load_series(data["banks"], data["exposures"])
    settings = {**chosen, "pd_covariance": souza_data.pd_covariance(data["banks"])}
    made = {f"synthetic_{name}": table for name, table in data.items()}
    made["calibration"] = calibration_table(souza_data.targets(series))
    return {date: _one_date(system, settings, threads) for date, system in series.items()}, made


def _one_date(system: BankingSystem, settings: Mapping[str, Any], threads: int | None) -> dict[str, pd.DataFrame]:
    """The indicators, with the rounds of each cascade on the same buffers."""
    tables = abm.indicators(system, net=True, shares=True, threads=threads, **settings).tables()
    buffers = tables["indicators"].set_index("bank")["capital"][system.names].to_numpy()
    reduced = from_capital(system.names, buffers * (system.netted.claims.sum() or 1), system.netted.exposures)
    rounds = abm.rank(reduced, threads=threads).set_index("trigger")["rounds"]
    return tables | {"indicators": tables["indicators"].join(rounds, on="bank")}
