"""Tannuri-Pianto (2006): cascades in currency settlement. Tables 1 and 2, Figures 3 and 4."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

import abm
from abm.analysis.settlement import SettlementTables
from abm.engines.threads import Progress
from abm.options import Seeded
from model_runs.studies import tannuri_data
from model_runs.studies.calibration import calibration_table
from model_runs.studies.findings import Finding, findings_table, magnitude, share
from model_runs.studies.study import Study
from visualization.words import amount, percent

_BONDS = "The paper publishes nothing on banks' bonds, and the assumed holdings decide how many are within reach."
_ELECTION = "2002-10"


def run(options: Mapping[str, Any], threads: int | None, progress: Progress) -> Study:
    """Fail every bank on every day."""
    own = "trades" in options
    data = {} if own else tannuri_data.synthetic_tables(Seeded.pick(options).seed)
    given: dict[str, Any] = {"liquidity": None, **options, **data}
    found = abm.settlement(**given, threads=threads, progress=progress)
    worst = [found.days.nlargest(5, column) for column in ("max_defaults", "max_unsettled")]
    tables = {**found.tables(), "critical_days": pd.concat(worst).drop_duplicates("date").sort_values("date")}
    tables |= {f"synthetic_{name}": table for name, table in data.items()}
    if not own:
        tables["calibration"] = calibration_table(tannuri_data.targets(data["trades"]))

    def draw() -> dict[str, Any]:
        from visualization.figures.settlement import settlement_figure

        return {"settlement": settlement_figure(found)}

    return Study(
        name="tannuri",
        paper="Tannuri-Pianto (2006), Contagion in the Brazilian interbank currency exchange market",
        data="yours" if own else "synthetic",
        assumptions="" if own else tannuri_data.ASSUMPTIONS,
        unit="" if own else "millions of US dollars",
        tables={"findings": findings_table(_findings(found), own), **tables},
        _draw=draw,
    )


def _findings(found: SettlementTables) -> Iterator[Finding]:
    days, failures = found.days, found.days["max_defaults"]
    some, few = (failures > 0).mean(), failures.between(1, 2).mean()
    yield Finding(
        finding="On nearly every day some failure would spread (Table 1)",
        paper="555 of 559 days",
        ours=f"{(failures > 0).sum()} of {len(days)} days",
        criterion="at least 90% of days",
        holds=some >= 0.9,
        reason=_BONDS,
    )
    yield Finding(
        finding="On most days the worst failure brings down one or two banks (Table 1)",
        paper="490 of 559 days",
        ours=f"{failures.between(1, 2).sum()} of {len(days)} days",
        criterion="more than half of days",
        holds=few > 0.5,
        reason=_BONDS,
    )
    yield magnitude("Most banks brought down on any day (Table 1)", 7, float(failures.max()), _BONDS)
    costliest = days.nlargest(1, "max_unsettled").iloc[0]
    yield magnitude(
        "The largest cost to the central bank, as a share of that day's volume (Table 2)",
        0.14,
        share(costliest["max_unsettled"], costliest["volume"]),
        "It is mostly the largest seller's share of the market, which the paper does not publish.",
        percent,
    )
    election = days["date"].str.startswith(_ELECTION)
    by_month = failures.groupby(days["date"].str[:7]).mean()
    yield Finding(
        finding="Contagion peaks around the election of October 2002 (Figure 3)",
        paper="above 5.5 failures a day in the second half of that month",
        ours=f"{amount(failures[election].mean())} a day that month; the peak is {amount(by_month.max())}, "
        f"in {by_month.idxmax()}",
        criterion="no month has a higher mean of the day's worst number of failures",
        holds=by_month.idxmax() == _ELECTION,
        reason="The published volumes fall in 2002 and more trades are cleared, which lowers risk. The paper's peak "
        "must come from scarcer bonds or more concentrated trades, on which it gives no figures.",
        lacking="" if election.any() and not election.all() else "October 2002 and other months to compare it with",
    )
    moved = found.clearing_house.set_index("share_moved")
    left = share(moved["mean_of_max_defaults"][0.75], moved["mean_of_max_defaults"][0.0])
    yield Finding(
        finding="Moving trades to the clearing house would cut contagion (conclusion)",
        paper="recommended, with no figure",
        ours=f"{percent(left)} of failures remain with three quarters of trades moved",
        criterion="the day's worst number of failures falls by more than half, on average",
        holds=left < 0.5,
        reason="A bank whose bonds are below a single trade still fails whenever that trade stays outside.",
        lacking="" if failures.any() else "any contagion to cut",
    )
