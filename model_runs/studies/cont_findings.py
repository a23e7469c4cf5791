"""The findings of Cont, Moussa and Santos (2010), sections 2.3.5 to 6."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from model_runs.studies.findings import Finding, each, magnitude, share
from visualization.text.words import amount, percent

_WEAK_FACTOR = (
    "The common factor that fits Table 7 is weak. With rho 0.3, which does not fit it, this holds in most systems."
)
_SAFE_HUBS = "Larger banks are assumed to be safer. With the same pd for all, this holds in most systems."


def findings(tables: Mapping[str, pd.DataFrame], capital: float) -> Iterator[Finding]:
    """``capital`` is that of all banks. Degrees and tails are calibrated, so they are not among the findings."""
    linked = tables["by_bank"].dropna(subset="clustering")
    varied = linked["degree"].nunique() > 1 and linked["clustering"].nunique() > 1
    tau = linked["degree"].corr(linked["clustering"], method="kendall") if varied else np.nan
    yield Finding(
        finding="Banks with more links have less clustered neighbours (Figure 7)",
        paper="a negative slope",
        ours=f"Kendall's tau {amount(tau)}",
        criterion="a negative rank correlation",
        holds=tau < 0,
        figure=tau,
        lacking="" if varied else "banks that differ in their links and their clustering",
    )
    yield from _index(tables["index"], capital)
    yield from _stress(tables["stress"].set_index("scenarios"), tables["defaults"])
    yield from _drivers(tables["regressions"], tables["medians"].set_index("of"))
    yield from _targeting(tables["policy"])


def _index(index: pd.DataFrame, capital: float) -> Iterator[Finding]:
    values = index["contagion_index"]
    largest, middle = share(values.max(), capital), share(values.median(), capital)
    yield Finding(
        finding="Most banks pose little risk, and a few a great deal (Figure 12)",
        paper="most near zero, the largest index 10% of all capital",
        ours=f"median {percent(middle)}, largest {percent(largest)}",
        criterion="a median under 1% of all capital, and a largest index at least ten times the median",
        holds=middle < 0.01 and largest >= 10 * middle > 0,
        figure=[middle, largest],
        show=percent,
        implied=True,
    )
    yield magnitude(
        "The largest index, as a share of all capital (Figure 12)", 0.1, largest, show=percent, implied=True
    )
    cascade = index["cascade_size"].max() / len(index)
    yield magnitude("The largest expected cascade, as a share of banks (Figure 8)", 4 / 125, cascade, show=percent)
    over_debts, over_impact = (
        (values / index[name].where(index[name] > 0)).max() for name in ("debts", "default_impact")
    )
    yield magnitude("The largest ratio of the index to interbank debts (Figure 9)", 40, over_debts)
    yield magnitude("The largest ratio of the index to Default Impact (Figure 13)", 4, over_impact)


def _stress(stress: pd.DataFrame, defaults: pd.DataFrame) -> Iterator[Finding]:
    contagious = stress["contagious_exposures"]
    yield Finding(
        finding="Market shocks make many more exposures contagious (Figure 15)",
        paper="considerably more",
        ours=f"{each(contagious, percent)} with no shock, on average and in the worst 5%",
        criterion="at least half as many again in the worst 5% as with no shock",
        holds=contagious["worst 5%"] >= 1.5 * contagious["no shock"] and contagious["worst 5%"] > 0,
        figure=contagious.to_numpy(),
        show=percent,
        reason=_WEAK_FACTOR,
    )
    ratio = share(stress["fundamental_loss"]["worst 5%"], stress["contagion_loss"]["worst 5%"])
    yield magnitude("Fundamental loss over loss by contagion, in the worst 5% (Figure 16)", 10, ratio)
    many = defaults[defaults["scenarios"] == "all"].iloc[3:]
    spread, quiet = many["share_with_contagion"].sum(), many["share_without_contagion"].sum()
    yield Finding(
        finding="With more than two fundamental defaults, contagion is more likely than not (Table 7)",
        paper="64% of such scenarios",
        ours=f"{percent(share(spread, spread + quiet))} of such scenarios",
        criterion="more than half",
        holds=spread > quiet,
        figure=share(spread, spread + quiet),
        show=percent,
        reason=_SAFE_HUBS,
        lacking="" if spread + quiet else "any scenario with more than two fundamental defaults",
    )


def _drivers(regressions: pd.DataFrame, medians: pd.DataFrame) -> Iterator[Finding]:
    fits = regressions.groupby("model")["r_squared"].max()
    debts, claims = fits["log index ~ log debts"], fits["log index ~ log claims"]
    too_few = "enough banks, and variation among them, for the regression"
    yield Finding(
        finding="Interbank debts explain most of the index (Table 8)",
        paper="R squared 96%",
        ours=f"R squared {percent(debts)}",
        criterion="at least 80%",
        holds=debts >= 0.8,
        figure=debts,
        show=percent,
        lacking=too_few * pd.isna(debts),
    )
    yield Finding(
        finding="Interbank claims explain much less of it than debts do (Table 10)",
        paper="R squared 22% against 96%",
        ours=f"R squared {percent(claims)} against {percent(debts)}",
        criterion="less than half as much",
        holds=claims < debts / 2,
        figure=claims,
        show=percent,
        lacking=too_few * pd.isna(debts + claims),
    )
    yield Finding(
        finding="Systemic banks have higher counterparty susceptibility and frailty (section 5.2)",
        paper="medians 2.29 against 0.06, and 18.8 against 0.02",
        ours="medians " + ", and ".join(f"{amount(a)} against {amount(b)}" for a, b in medians.iloc[:, :2].to_numpy()),
        criterion="both higher, at the 1% level of the rank-sum test",
        holds=((medians["systemic"] > medians["others"]) & (medians["p_value"] < 0.01)).all(),
        figure=medians[["systemic", "others"]].to_numpy().ravel(),
        lacking="banks on both sides of an index of 1% of all capital" * bool(medians["p_value"].isna().any()),
    )
    frailty = regressions.query("model == 'logit systemic ~ log debts + log frailty' and term == 'frailty'")
    coefficient, p_value = frailty["coefficient"].max(), frailty["p_value"].max()
    yield Finding(
        finding="Frailty helps to tell which banks are systemic, beyond their debts (Table 12)",
        paper="coefficient 0.97, significant at 1%",
        ours=f"coefficient {amount(coefficient)}, p {p_value:.2g}",
        criterion="positive, and significant at 5%",
        holds=coefficient > 0 and p_value < 0.05,
        figure=coefficient,
        lacking="a finite fit of the logistic regression" * frailty.empty,
    )


def _targeting(policy: pd.DataFrame) -> Iterator[Finding]:
    error = policy["top_index_se"].max()
    for measure, what, margin, by, source in (
        ("top_cascade_size", "cascades", 0.0, "", "Figure 22"),
        ("top_index", "indexes", error, ", by more than their standard error,", "Figure 23"),
    ):
        gains = _gains(policy, measure)
        better = sum(gain > margin + 1e-9 for gain in gains)
        yield Finding(
            finding="Capital required of the lenders to systemic banks does more than the same capital for all "
            f"({source})",
            paper=f"smaller {what} for the same capital",
            ours=f"smaller under {better} of {len(gains)} requirements",
            criterion=f"the largest {what} are smaller{by} under more than half of the requirements that bind",
            holds=better > len(gains) / 2,
            figure=better,
            lacking="" if gains else "any lender that the requirements would bind",
        )


def _gains(policy: pd.DataFrame, measure: str) -> list[float]:
    """Each targeted requirement against the same instrument for all banks, interpolated to the same capital."""
    gains: list[float] = []
    for instrument in ("floor", "cap"):
        rows = policy[policy["instrument"].isin(["none", instrument])].sort_values("capital_required")
        targeted, general = rows[rows["scope"] == "targeted"], rows[rows["scope"] != "targeted"]
        targeted = targeted[targeted["capital_required"] > 0]
        same_cost = np.interp(targeted["capital_required"], general["capital_required"], general[measure])
        gains += (same_cost - targeted[measure]).tolist()
    return gains
