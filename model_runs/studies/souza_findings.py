"""The findings of Souza, Tabak and Guerra (2013), section 5."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import pandas as pd

from model_runs.studies.findings import Finding, magnitude, share
from model_runs.studies.souza_data import BIG, MEDIUM, NON_BANK
from visualization.text.words import amount, percent

_INSTITUTIONS = 313
_OTHER_LENDERS = (
    "Outside Table 1 some lenders here have a claim just above their buffer. If all lend in proportion to their "
    "assets, 11 or 12 banks start contagion."
)
_SMALL_LENDERS = (
    "Table 1's claims above buffers fall on cooperatives of any size here. Given to the largest first, they bring down "
    "about a tenth of institutions."
)
_VOLATILITIES = "The equity volatilities are assumed. Ten points more gives about the paper's figure."
_NO_DEBTS = "Nearly all those brought down borrow nothing from banks. Counting their debts to other markets, it holds."


def findings(dated: Mapping[str, pd.DataFrame], latest: Mapping[str, pd.DataFrame]) -> Iterator[Finding]:
    """Judged on the indicators of all dates, and of the last.

    Most are implied: Table 1 puts nearly all claims above buffers on safe medium banks, and cooperatives hold them.
    """
    yield from _extent(dated)
    yield from _who(dated["indicators"], latest["indicators"].query("additional_defaults > 0"))
    yield from _expected(latest)
    yield from _amplifiers(dated["indicators"].query("times_hit > 0"))


def _extent(tables: Mapping[str, pd.DataFrame]) -> Iterator[Finding]:
    totals, rounds = tables["totals"], tables["indicators"]["rounds"].max()
    contagious, vulnerable = ((totals[column] / totals["banks"]).mean() for column in ("contagious", "vulnerable"))
    yield magnitude(
        "Share of institutions that start contagion", 10 / _INSTITUTIONS, contagious, _OTHER_LENDERS, percent
    )
    yield magnitude(
        "Share that can be brought down (Figure 5)", 27 / _INSTITUTIONS, vulnerable, _SMALL_LENDERS, percent
    )
    losses = totals["total_contagion"].mean()
    yield magnitude(
        "Contagion over all triggers, as a share of the market (Figure 4)", 0.2, losses, show=percent, implied=True
    )
    yield Finding(
        finding="Routes of contagion are short (Figure 7)",
        paper="at most 2 stages",
        ours=f"at most {rounds}",
        criterion="at most 2 on every date",
        holds=rounds <= 2,
        figure=rounds,
        implied=True,
    )
    external = totals["external_share"].mean()
    yield Finding(
        finding="Nearly all contagion falls on other markets (Figure 10)",
        paper="98%",
        ours=percent(external),
        criterion="at least 90% on average",
        holds=external >= 0.9,
        figure=external,
        implied=True,
        show=percent,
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
        figure=both,
        implied=True,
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
        figure=non_banks,
        implied=True,
        show=percent,
        lacking=lacks(NON_BANK),
    )
    medium, big = (banks["external_contagion"][groups == group].sum() for group in (MEDIUM, BIG))
    yield Finding(
        finding="Medium banks cause more contagion of other markets than big ones (Figure 9)",
        paper="more",
        ours=f"{amount(share(medium, big))} times as much" if big else f"{amount(medium)} against none",
        criterion="more, over all dates",
        holds=medium > big,
        figure=share(medium, big),
        implied=True,
        lacking=lacks(MEDIUM, BIG),
    )


def _expected(latest: Mapping[str, pd.DataFrame]) -> Iterator[Finding]:
    totals = latest["totals"].iloc[0]
    total, external = (totals.get(f"expected_{kind}", float("nan")) for kind in ("total", "external"))
    lacking = "default probabilities" * ("expected_total" not in totals)
    yield magnitude(
        "Expected loss in a year, as a share of the market (Figure 8)", 0.0056, total, _VOLATILITIES, percent, lacking
    )
    yield Finding(
        finding="The expected loss of other markets is nearly the whole expected loss (Figure 11)",
        paper="about equal",
        ours=percent(share(external, total)),
        criterion="at least 90% on the last date",
        holds=share(external, total) >= 0.9,
        figure=share(external, total),
        implied=True,
        show=percent,
        lacking=lacking or "any contagion on the last date" * (not total),
    )


def _amplifiers(victims: pd.DataFrame) -> Iterator[Finding]:
    finding = "Share of those brought down that amplify losses, counting {} (section 5)".format
    narrow, wide = (share(victims[column].sum(), len(victims)) for column in ("amplifier", "amplifier_with_external"))
    yield magnitude(finding("interbank debts"), 18 / 27, narrow, _NO_DEBTS, percent)
    yield magnitude(finding("debts to other markets too"), 18 / 27, wide, show=percent, implied=True)
