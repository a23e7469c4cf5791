"""Souza, Tabak and Guerra (2013): who is contagious and who vulnerable. Table 1, Figures 2 to 11."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

import abm
from abm.analysis.probabilities import with_side_tables
from abm.engines.threads import Progress
from abm.io.inputs import Reading
from abm.options import Seeded
from abm.options.analyses import Indicators
from abm.results import stack_by_date
from abm.system import BankingSystem, from_capital
from model_runs.studies import souza_data
from model_runs.studies.calibration import calibration_table
from model_runs.studies.findings import Finding, findings_table, magnitude, share
from model_runs.studies.own_data import own_series
from model_runs.studies.souza_data import BIG, MEDIUM, NON_BANK
from model_runs.studies.study import Study
from visualization.words import amount, percent

_INSTITUTIONS = 313
_MOST_ROUTES = 100
_SPREAD = (
    "The paper publishes only the sum by which lenders' claims exceed their buffers. Here it is spread over many small "
    "non-banks and their many borrowers; in Brazil it sat mostly with a few large non-banks."
)
_BANKS = "The paper does not publish banks' claims or buffers; here some banks have a claim above their buffer."


def run(options: Mapping[str, Any], threads: int | None, progress: Progress) -> Study:
    """The short-term indicators on netted exposures, as shares of the market, for each date."""
    own, chosen = "banks" in options, Indicators.pick(options).given()
    made: dict[str, pd.DataFrame] = {}
    if own:
        series: Mapping[Any, BankingSystem] = own_series(options)
    else:
        data = souza_data.synthetic_tables(Seeded.pick(options).seed)
        series = abm.load_series(data["banks"], data["exposures"])
        made = {f"synthetic_{name}": table for name, table in data.items()}
        made["calibration"] = calibration_table(souza_data.targets(series))
        chosen["pd_covariance"] = souza_data.pd_covariance(data["banks"])
    dated = {}
    for date, system in series.items():
        settings = with_side_tables(chosen, system, Reading.pick(options)) if own else chosen
        dated[date] = _one_date(system, settings, threads)
        if progress:
            progress(len(dated), len(series))
    tables, latest = stack_by_date(dated), list(dated.values())[-1]
    contagious = latest["indicators"][latest["indicators"]["additional_defaults"] > 0]

    def draw() -> dict[str, Any]:
        from visualization.figures.indicators import indicator_figures, merton_figure
        from visualization.figures.routes import route_figure

        # Figure 6 is about the largest claims, which the critical ones of Figure 7 would otherwise crowd out.
        largest = route_figure(latest["routes"].nlargest(_MOST_ROUTES, "amount"), latest["indicators"])
        largest.suptitle(f"Routes of contagion: at most the {_MOST_ROUTES} largest", fontweight="bold", fontsize=12)
        figures = indicator_figures(tables) | {"routes": largest}
        return figures if own else figures | {"merton": merton_figure(made["synthetic_merton"], 1)}

    judged = findings_table([*_extent(tables), *_who(tables["indicators"], contagious), *_expected(latest)], own)
    return Study(
        name="souza",
        paper="Souza, Tabak and Guerra (2013), Insolvency and contagion in the Brazilian interbank market",
        data="yours" if own else "synthetic",
        assumptions="" if own else souza_data.ASSUMPTIONS,
        unit="shares of the interbank market",
        tables={"findings": judged, "contagious": contagious, **tables, **made},
        _draw=draw,
    )


def _one_date(system: BankingSystem, settings: Mapping[str, Any], threads: int | None) -> dict[str, pd.DataFrame]:
    """The indicators, with the rounds of each cascade on the same buffers."""
    tables = abm.indicators(system, net=True, shares=True, threads=threads, **settings).tables()
    buffers = tables["indicators"].set_index("bank")["capital"][system.names].to_numpy()
    reduced = from_capital(system.names, buffers * (system.netted.claims.sum() or 1), system.netted.exposures)
    rounds = abm.rank(reduced, threads=threads).set_index("trigger")["rounds"]
    return tables | {"indicators": tables["indicators"].join(rounds, on="bank")}


def _extent(tables: Mapping[str, pd.DataFrame]) -> Iterator[Finding]:
    totals, rounds = tables["totals"], tables["indicators"]["rounds"].max()
    contagious, vulnerable = ((totals[column] / totals["banks"]).mean() for column in ("contagious", "vulnerable"))
    yield magnitude("Share of institutions that start contagion", 10 / _INSTITUTIONS, contagious, _SPREAD, percent)
    yield magnitude("Share that can be brought down (Figure 5)", 27 / _INSTITUTIONS, vulnerable, _SPREAD, percent)
    losses = totals["total_contagion"].mean()
    yield magnitude("Contagion over all triggers, as a share of the market (Figure 4)", 0.2, losses, _SPREAD, percent)
    yield Finding(
        finding="Routes of contagion are short (Figure 7)",
        paper="at most 2 stages",
        ours=f"at most {rounds}",
        criterion="at most 2 on every date",
        holds=rounds <= 2,
        reason=_BANKS,
    )
    external = totals["external_share"].mean()
    yield Finding(
        finding="Nearly all contagion falls on other markets (Figure 10)",
        paper="98%",
        ours=percent(external),
        criterion="at least 90% on average",
        holds=external >= 0.9,
        reason=f"{_BANKS} When they fail, they leave other banks unpaid.",
        lacking="any contagion" * pd.isna(external),
    )


def _who(banks: pd.DataFrame, contagious: pd.DataFrame) -> Iterator[Finding]:
    none = "any contagion on the last date" * contagious.empty
    both = (contagious["times_hit"] > 0).sum()
    yield Finding(
        finding="Those that start contagion are not themselves vulnerable (Table 1)",
        paper="0 of 11 are",
        ours=f"{both} of {len(contagious)} are",
        criterion="none on the last date",
        holds=both == 0,
        reason=_BANKS,
        lacking=none,
    )
    groups = banks["group"] if "group" in banks else pd.Series("", banks.index)

    def lacks(*names: str) -> str:
        return none or ("" if set(names) <= set(groups) else f"a group column with {' and '.join(map(repr, names))}")

    hit = banks["times_hit"] > 0
    non_banks = share((hit & (groups == NON_BANK)).sum(), hit.sum())
    yield Finding(
        finding="Those brought down are mostly non-banks (Figure 7)",
        paper="almost all",
        ours=percent(non_banks),
        criterion="at least three quarters, over all dates",
        holds=non_banks >= 0.75,
        reason=_BANKS,
        lacking=lacks(NON_BANK),
    )
    medium, big = (banks["external_contagion"][groups == group].sum() for group in (MEDIUM, BIG))
    yield Finding(
        finding="Medium banks cause more contagion of other markets than big ones (Figure 9)",
        paper="more",
        ours=f"{amount(share(medium, big))} times as much" if big else f"{amount(medium)} against none",
        criterion="more, over all dates",
        holds=medium > big,
        reason="In Brazil one medium bank owed a tenth of the market, mostly to weak lenders. Here lenders choose "
        "borrowers at random, and favour the large.",
        lacking=lacks(MEDIUM, BIG),
    )


def _expected(latest: Mapping[str, pd.DataFrame]) -> Iterator[Finding]:
    totals = latest["totals"].iloc[0]
    total, external = (totals.get(f"expected_{kind}", float("nan")) for kind in ("total", "external"))
    lacking = "default probabilities" * ("expected_total" not in totals)
    reason = "The paper does not publish its pds; these rest on assumed equity volatilities."
    yield magnitude(
        "Expected loss in a year, as a share of the market (Figure 8)", 0.0056, total, reason, percent, lacking
    )
    yield Finding(
        finding="The expected loss of other markets is nearly the whole expected loss (Figure 11)",
        paper="about equal",
        ours=percent(share(external, total)),
        criterion="at least 90% on the last date",
        holds=share(external, total) >= 0.9,
        reason=f"{_BANKS} When they fail, they leave other banks unpaid.",
        lacking=lacking or "any contagion on the last date" * (not total),
    )
