"""The findings of Tannuri-Pianto (2006), section 3 and the conclusion."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from abm.analysis.settlement import SettlementTables
from model_runs.studies.findings import Finding, magnitude, share
from model_runs.studies.tannuri_data import TABLE_2
from visualization.text.words import amount, percent

_ELECTION = "2002-10"


def findings(found: SettlementTables) -> Iterator[Finding]:
    """The cost is judged twice: over every trigger, and over those that bring another bank down."""
    days, failures = found.days, found.days["max_defaults"]
    some, few = (failures > 0).mean(), failures.between(1, 2).mean()
    yield Finding(
        finding="On nearly every day some failure would spread (Table 1)",
        paper="555 of 559 days",
        ours=f"{(failures > 0).sum()} of {len(days)} days",
        criterion="at least 90% of days",
        holds=some >= 0.9,
        figure=(failures > 0).sum(),
    )
    yield Finding(
        finding="On most days the worst failure brings down one or two banks (Table 1)",
        paper="490 of 559 days",
        ours=f"{failures.between(1, 2).sum()} of {len(days)} days",
        criterion="more than half of days",
        holds=few > 0.5,
        figure=failures.between(1, 2).sum(),
    )
    yield magnitude("Most banks brought down on any day (Table 1)", 7, float(failures.max()))
    costliest = days.nlargest(1, "max_unsettled").iloc[0]
    yield magnitude(
        "The largest cost to the central bank, as a share of that day's volume (Table 2)",
        0.14,
        share(costliest["max_unsettled"], costliest["volume"]),
        show=percent,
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
        figure=failures[election].mean(),
        reason="The published volumes, clearing and exchange rate do not cause it. It holds if bonds fall to a tenth "
        "that month, but not to a quarter; the paper gives no figures on them.",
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
        figure=left,
        show=percent,
        lacking="" if failures.any() else "any contagion to cut",
    )
    yield from _costs(days.set_index("date"))


def _costs(days: pd.DataFrame) -> Iterator[Finding]:
    costliest = days.nlargest(1, "max_unsettled_contagious").iloc[0]
    spreading = share(costliest["max_unsettled_contagious"], costliest["volume"])
    yield magnitude(
        "The largest cost as a share of volume, over failures that spread only (Table 2)", 0.14, spreading, show=percent
    )
    # Once the clearing house has opened, the paper's volume includes trades that ours leaves out.
    paper = TABLE_2.loc[:"2002-04-21"]
    ours = days.reindex(paper.index)
    for column, over in (("max_unsettled", "all failures"), ("max_unsettled_contagious", "failures that spread")):
        yield magnitude(
            f"Mean cost as a share of volume on the four days before the clearing house, over {over} (Table 2)",
            (paper["cost"] / paper["volume"]).mean(),
            (ours[column] / ours["volume"]).mean(),
            "The largest seller is assumed to have a seventh of the market. With more even sizes, it holds.",
            percent,
            lacking="Table 2's four days in 2000 and 2001" * bool(ours["volume"].isna().any()),
        )
