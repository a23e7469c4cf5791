"""The findings of van Lelyveld and Liedorp (2006), section 4."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import stats

from abm.analysis.loss_rates import LossRateScenarios
from abm.system import Floats
from model_runs.studies.findings import Finding, each, magnitude, share
from visualization.text.words import amount, percent

RATES = (0.25, 0.5, 0.75, 1.0)
ENTROPY = "maximum entropy"

_FAILURES = np.array([11, 20, 47, 56]) / 88


def findings(found: Mapping[str, LossRateScenarios]) -> Iterator[Finding]:
    """Judged on the first matrix, and on its differences from the others."""
    main = next(iter(found.values()))
    yield from _loss_rates(main)
    yield from _triggers(main)
    yield from _matrices(main, found)


def _by_rate(found: LossRateScenarios, column: str, *, net: bool = False, regions: bool = True) -> Floats:
    table = found.by_rate
    rows = table[(table["net"] == net) & (table["regions"] == (regions and table["regions"].any()))]
    return rows.set_index("lgd")[column][list(RATES)].to_numpy(float)


def _at_total_loss(found: LossRateScenarios) -> pd.DataFrame:
    return found.rank[(found.rank["lgd"] == 1) & ~found.rank["net"]].set_index("trigger")


def _loss_rates(main: LossRateScenarios) -> Iterator[Finding]:
    failed = _by_rate(main, "max_defaults") / (~_at_total_loss(main)["region"]).sum()
    assets = _by_rate(main, "max_share_of_assets")
    yield Finding(
        finding="Share of banks that the worst failure brings down, at loss rates of 25% to 100% (Table 7)",
        paper=each(_FAILURES, percent),
        ours=each(failed, percent),
        criterion="each within a factor of two of the paper's figure",
        holds=((failed >= _FAILURES / 2) & (failed <= _FAILURES * 2)).all(),
        figure=failed,
        show=percent,
    )
    yield Finding(
        finding="At loss rates of 25% and 50% the banks that fail hold few of the assets (Table 7)",
        paper="2%, 2%",
        ours=each(assets[:2], percent),
        criterion="under 10% at both",
        holds=(assets[:2] < 0.1).all(),
        figure=assets[:2],
        show=percent,
    )
    yield Finding(
        finding="At loss rates of 75% and 100% the worst failure takes most of the system (Table 7)",
        paper="90%, 96%",
        ours=each(assets[2:], percent),
        criterion="over half of all assets at both",
        holds=(assets[2:] > 0.5).all(),
        figure=assets[2:],
        show=percent,
    )
    first = main.turning_points["lgd"][~main.turning_points["net"]].min()
    yield Finding(
        finding="Loss rate at which the first large bank fails (Figure 3)",
        paper="60%",
        ours=each([first], percent),
        criterion="from 50% to 75%",
        holds=0.5 <= first <= 0.75,
        figure=first,
        show=percent,
    )
    gross, netted = (_by_rate(main, "mean_assets", net=net)[-1] for net in (False, True))
    yield Finding(
        finding="Netting makes the effects much smaller (section 3.4)",
        paper="much smaller",
        ours=f"{percent(share(netted, gross))} of the gross effect",
        criterion="mean assets affected at a total loss fall by more than half",
        holds=netted < gross / 2,
        figure=share(netted, gross),
        show=percent,
        lacking="" if gross else "any contagion to net",
    )


def _triggers(main: LossRateScenarios) -> Iterator[Finding]:
    ranking = _at_total_loss(main)
    worst, banks = str(ranking["failed_assets"].idxmax()), ranking[~ranking["region"]]
    yield Finding(
        finding="The greatest threat is a foreign region",
        paper="Europe",
        ours=worst if ranking["failed_assets"].any() else "no trigger causes a failure",
        criterion="at a total loss, the trigger that affects most assets is a region",
        holds=ranking["region"][worst] and ranking["failed_assets"].any(),
        implied=True,
        lacking="" if ranking["region"].any() else "foreign regions, which are rows with can_fail false",
    )
    turning, domestic = main.turning_points, _by_rate(main, "max_share_of_assets", regions=False)[-1]
    toppled = turning["lgd"][~turning["net"] & ~turning["regions"]].count()
    yield Finding(
        finding="No domestic failure brings down a large bank (Table 7)",
        paper="none falls; at most 3% of assets",
        ours=f"{toppled} can fall; at most {percent(domestic)} of assets",
        criterion="no large bank fails at any loss rate",
        holds=toppled == 0,
        figure=domestic,
        show=percent,
        implied=True,
    )
    varied = len(banks) > 2 and banks["size"].nunique() > 1 and banks["failed_assets"].nunique() > 1
    tau, p_value = stats.kendalltau(banks["size"], banks["failed_assets"]) if varied else (np.nan, np.nan)
    yield Finding(
        finding="Larger banks do not clearly cause more contagion (Figure 4)",
        paper="no substantial evidence that they do",
        ours=f"Kendall's tau {amount(tau)}, p {p_value:.2g}",
        criterion="no positive rank correlation of size and assets affected at the 5% level",
        holds=tau <= 0 or p_value >= 0.05,
        figure=tau,
        lacking="" if varied else "three banks that differ in size and in effect",
    )


def _matrices(main: LossRateScenarios, found: Mapping[str, LossRateScenarios]) -> Iterator[Finding]:
    informed, even = (_by_rate(matrix, "max_defaults")[:3] for matrix in (main, found[ENTROPY]))
    yield Finding(
        finding="Maximum entropy understates the worst number of failures at 25%, 50% and 75% (Table 7)",
        paper="10, 18, 30 against 11, 20, 47",
        ours=f"{each(even)} against {each(informed)}",
        criterion="no higher at any of the three, and lower at one",
        holds=(even <= informed).all() and (even < informed).any(),
        figure=even,
        reason="Without the regions' totals the banks lend only to each other, and a large one's failure spreads "
        "at 75%. Given those totals, the finding holds in most systems.",
        lacking="exposures other than those of maximum entropy" * (main is found[ENTROPY]),
    )
    reported, surveyed = (_at_total_loss(matrix)["failed_assets"] for matrix in (main, found.get("survey", main)))
    alike = reported.rank().corr(surveyed.rank()) if min(reported.nunique(), surveyed.nunique()) > 1 else np.nan
    yield Finding(
        finding="Large-exposure reports and the survey give a similar picture (section 4.3)",
        paper="similar; Europe is the worst trigger in both",
        ours=f"{reported.idxmax()} and {surveyed.idxmax()} are worst; rank correlation {each([alike])}",
        criterion="the same worst trigger, and a rank correlation of assets affected of at least 0.7",
        holds=reported.idxmax() == surveyed.idxmax() and alike >= 0.7,
        figure=alike,
        reason="The surveyed banks' borrowers are drawn anew for the survey. If they keep those of their "
        "reports, it holds.",
        lacking="both large-exposure reports and a survey" * ("survey" not in found),
    )
    most, most_even = (_by_rate(matrix, "max_defaults")[-1] for matrix in (main, found[ENTROPY]))
    yield Finding(
        finding="At a total loss maximum entropy overstates the worst number of failures (Table 7)",
        paper="66 against 56",
        ours=f"{amount(most_even)} against {amount(most)}",
        criterion="higher",
        holds=most_even > most,
        figure=(most_even, most),
        lacking="exposures other than those of maximum entropy" * (main is found[ENTROPY]),
    )
    assets = _by_rate(found[ENTROPY], "max_share_of_assets")[-1]
    yield magnitude(
        "Share of assets affected at a total loss under maximum entropy (Table 7)", 0.76, assets, show=percent
    )
