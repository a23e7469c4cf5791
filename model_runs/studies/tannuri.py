"""Tannuri-Pianto (2006): cascades in currency settlement. Tables 1 and 2, Figures 3 and 4."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

import abm
from abm.options.analyses import Settlement
from abm.threads import Progress
from model_runs.studies import tannuri_data
from model_runs.studies.calibration import calibration_table, system_seeds
from model_runs.studies.findings import judged
from model_runs.studies.study import Study
from model_runs.studies.tannuri_findings import findings


def run(options: Mapping[str, Any], threads: int | None, progress: Progress) -> Study:
    """Fail every bank on every day."""
    own = "trades" in options
    first, *others = [Settlement.pick(options).seed] if own else system_seeds(options)
    data = {} if own else tannuri_data.synthetic_tables(first)
    given: dict[str, Any] = {"liquidity": None, **options, **data}
    given.pop("systems", None)
    found = abm.settlement(**given, threads=threads, progress=None if others else progress)
    by_seed = {first: list(findings(found))}
    for seed in others:
        drawn = tannuri_data.synthetic_tables(seed)
        again = abm.settlement(drawn["trades"], drawn["liquidity"], seed=seed, threads=threads)
        by_seed[seed] = list(findings(again))
        if progress:
            progress(len(by_seed), len(others) + 1)
    worst = [found.days.nlargest(5, column) for column in ("max_defaults", "max_unsettled")]
    tables = {**found.tables(), "critical_days": pd.concat(worst).drop_duplicates("date").sort_values("date")}
    tables |= {f"synthetic_{name}": table for name, table in data.items()}
    if not own:
        tables["calibration"] = calibration_table(tannuri_data.targets(data["trades"]))
        costs = found.days[["date", "max_unsettled", "max_unsettled_contagious"]]
        tables["costs"] = costs.join(tannuri_data.TABLE_2["cost"].rename("paper"), on="date", how="inner")

    def draw() -> dict[str, Any]:
        from visualization.figures.settlement import settlement_figure

        return {"settlement": settlement_figure(found)}

    return Study(
        name="tannuri",
        paper="Tannuri-Pianto (2006), Contagion in the Brazilian interbank currency exchange market",
        data="yours" if own else "synthetic",
        assumptions="" if own else tannuri_data.ASSUMPTIONS,
        unit="" if own else "millions of US dollars",
        tables={**judged(by_seed, own), **tables},
        _draw=draw,
    )
