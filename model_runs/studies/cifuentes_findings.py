"""The findings of Cifuentes, Ferrucci and Shin (2005), and the liquidity thresholds that most of them are about."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from abm.system import Floats
from model_runs.studies.findings import Finding, each
from visualization.words import amount

CASE = ["loss", "price_floor", "equity"]

TRIAL: dict[tuple[float, float, int], tuple[float, ...]] = {
    (0, 1, 7): (0, 0, 0, 0, 0, 0, 0, 0, 0, 0),
    (0, 0.8, 7): (0.25, 0.25, 0.25, 0.25, 0.25, 0.25, 0.25, 0.25, 0.25, 0.25),
    (0, 0.5, 7): (0.5, 0.55, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5),
    (0.3, 0.5, 7): (0.4, 0.7, 0.7, 0.75, 0.65, 0.6, 0.55, 0.5, 0.5, 0.45),
    (0.3, 0.5, 8): (0.3, 0.65, 0.65, 0.6, 0.5, 0.45, 0.4, 0.35, 0.35, 0.3),
    (0.3, 0.5, 10): (0.1, 0.45, 0.5, 0.35, 0.2, 0.15, 0.1, 0.05, 0.05, 0),
}
"""Thresholds for 0 to 9 counterparties from a separate NumPy trial of the same model, for comparison only."""

_SYSTEMIC = 5
_FEW_NETWORKS = "A square near the threshold can tip either way with few random networks; try more replicates."
_UNPUBLISHED = "The paper does not give this example's liquidity ratio, and the outcome turns on it."


def threshold(failures: pd.Series[float]) -> float:
    """The lowest liquidity ratio, of those in the index, at and above which fewer than five others fail; else NaN."""
    systemic = failures.index[failures >= _SYSTEMIC].to_numpy().max(initial=-1.0)
    return float(failures.index[failures.index > systemic].min())


def thresholds(failures: pd.DataFrame, handed_over: pd.DataFrame) -> pd.DataFrame:
    """Each case's threshold by number of counterparties: ours, the trial's and the hand-over variant's."""
    ours, variant = (
        table.set_index("liquidity_ratio").groupby([*CASE, "links"])["failures"].apply(threshold)
        for table in (failures, handed_over)
    )
    table = pd.DataFrame({"ours": ours, "hand_over": variant})
    trial = {(*case, links): value for case, row in TRIAL.items() for links, value in enumerate(row)}
    table.insert(1, "trial", [trial.get(key, np.nan) for key in table.index])
    return table.reset_index()


def peak(by_links: Floats) -> list[int]:
    """The numbers of counterparties at which the threshold is highest."""
    return np.flatnonzero(by_links == np.nanmax(by_links)).tolist()


def findings(tables: Mapping[str, pd.DataFrame]) -> Iterator[Finding]:
    """In the order of the paper's section 4, then the trial and the variant."""
    limits = tables["thresholds"].set_index([*CASE, "links"]).sort_index()
    failures = tables["failures"].set_index([*CASE, "links", "liquidity_ratio"]).sort_index()["failures"]
    yield from _without_loss(limits["ours"], failures)
    yield from _example(tables["rounds"], tables["hand_over"])
    yield from _with_loss(limits["ours"], failures)
    yield from _trial_and_variant(limits)


def _case(values: pd.Series[float], *key: float) -> Floats:
    return np.asarray(values.xs(key), dtype=float)


def _without_loss(limits: pd.Series[float], failures: pd.Series[float]) -> Iterator[Finding]:
    most = _case(failures, 0, 1, 7).max()
    yield Finding(
        finding="With no loss to creditors and no price impact, there is no contagion (Chart 2A)",
        paper="no other bank fails",
        ours=f"at most {amount(most)} others fail",
        criterion="no failure in any square",
        holds=most == 0,
        reason="A bank exactly at its capital ratio was failed by rounding.",
    )
    means = [_case(limits, 0, floor, 7).mean() for floor in (1, 0.8, 0.5)]
    yield Finding(
        finding="The liquidity threshold rises as demand gets less elastic (Chart 2)",
        paper="rises from a price floor of 1 to 0.8 to 0.5",
        ours=each(means),
        criterion="the mean threshold rises at each step",
        holds=means[0] < means[1] < means[2],
        reason=_FEW_NETWORKS,
    )
    by_links = np.array([_case(failures, 0, 0.5, 7, links).mean() for links in range(10)])
    yield Finding(
        finding="Banks with no links can be safer than linked banks (Chart 2C)",
        paper="autarky can be more resilient",
        ours=f"{amount(by_links[0])} failures with no links, up to {amount(by_links[1:].max())} with some",
        criterion="fewer failures, over all liquidity ratios, than with some number of links",
        holds=by_links[0] < by_links[1:].max(),
        reason="Unlinked banks hold 100 in liquid and illiquid assets rather than 70, so prices hit them harder.",
    )
    yield Finding(
        finding="With no loss to creditors, more counterparties are safer than few (Chart 2C)",
        paper="more resilient with more counterparties",
        ours=f"{amount(by_links[1])} failures with one, {amount(by_links[9])} with nine",
        criterion="fewer failures, over all liquidity ratios, with nine than with one",
        holds=by_links[9] < by_links[1],
        reason="The credit loss is too small here for its spread to move a threshold by a whole step.",
    )


def _example(rounds: pd.DataFrame, handed_over: pd.DataFrame) -> Iterator[Finding]:
    variant = handed_over.query("equity == 8 and liquidity_ratio == 0.5").sort_values("links")["failures"].to_numpy()
    total = rounds.groupby("links")[["failures", "sold"]].sum()
    failed, first = total["failures"].to_numpy(), rounds.set_index(["round", "links"])["sold"]
    yield Finding(
        finding="One counterparty loses one bank, and two to four lose more (Chart 3)",
        paper="1, then more than 1",
        ours=f"{each(failed[1:5])} failures with one to four",
        criterion="under 1.5 failures with one, and more with each of two to four",
        holds=failed[1] < 1.5 and (failed[2:5] > failed[1]).all(),
        reason=f"{_UNPUBLISHED} At a half, one counterparty's fire sale can bring the rest down, and four need sell "
        f"nothing illiquid. With the hand-over of section 3.1 the failures are {each(variant[1:5])}.",
    )
    sold = np.asarray(first.xs(1), dtype=float)
    yield Finding(
        finding="More is sold in the first round with two or three counterparties than with one (Chart 4)",
        paper="more with two and with three",
        ours=f"{each(sold[1:4])} units with one to three",
        criterion="more with each of two and three",
        holds=(sold[2:4] > sold[1]).all(),
        reason=f"{_UNPUBLISHED} At a half, three creditors can resize mostly by selling liquid assets.",
    )
    by_others = total["sold"].to_numpy() - np.asarray(first.xs(0), dtype=float)
    quiet = int(np.flatnonzero(by_others > 1e-9).max(initial=0)) + 1
    yield Finding(
        finding="With enough counterparties no other bank sells the illiquid asset (Chart 5)",
        paper="from 5",
        ours=f"from {quiet}" if quiet < 10 else "never",
        criterion="from 4, 5 or 6",
        holds=4 <= quiet <= 6,
        reason=_UNPUBLISHED,
    )


def _with_loss(limits: pd.Series[float], failures: pd.Series[float]) -> Iterator[Finding]:
    usual, strong = _case(limits, 0.3, 0.5, 7), _case(limits, 0.3, 0.5, 10)
    yield Finding(
        finding="Risk first rises, then falls with the number of counterparties (Chart 6)",
        paper="the threshold rises, then falls",
        ours=each(usual),
        criterion="the highest threshold is above those at 0 and at 9",
        holds=usual.max() > max(usual[0], usual[9]),
        reason=_FEW_NETWORKS,
    )
    yield Finding(
        finding="The threshold peaks near five counterparties (Chart 6)",
        paper="at 5",
        ours=f"at {each(peak(usual))}",
        criterion="highest at 4, 5 or 6",
        holds=_near_five(usual),
        reason="Beyond three counterparties, each creditor's loss is small enough to meet mostly from liquid assets. "
        "The paper's simulation must differ from its equations; the last finding tests the difference it describes.",
    )
    fewest = _case(failures, 0.3, 0.5, 7, 1).min()
    yield Finding(
        finding="With one counterparty another bank fails, however liquid the banks are (footnote 11)",
        paper="at least 1",
        ours=f"at least {amount(fewest)}",
        criterion="at least one failure at every liquidity ratio",
        holds=fewest >= 1,
        reason="The only creditor's loss is within its capital.",
    )
    yield Finding(
        finding="More capital lowers the liquidity threshold (Chart 7)",
        paper="lower with equity of 10 than of 7",
        ours=f"{amount(strong.mean())} against {amount(usual.mean())}, on average",
        criterion="lower for every number of counterparties",
        holds=(strong < usual).all(),
        reason=_FEW_NETWORKS,
    )
    by_equity = limits.xs((0.3, 0.5)).unstack("links")[[0, 5, 9]]
    yield Finding(
        finding="Liquidity and capital are substitutes (Chart 8)",
        paper="the threshold falls as capital rises",
        ours=f"{each(by_equity[5])} with five counterparties",
        criterion="with 0, 5 and 9 counterparties it never rises with equity, and ends lower",
        holds=(by_equity.diff().iloc[1:] <= 0).all(axis=None) and (by_equity.iloc[-1] < by_equity.iloc[0]).all(),
        reason=_FEW_NETWORKS,
    )


def _trial_and_variant(limits: pd.DataFrame) -> Iterator[Finding]:
    steps = ((limits["ours"] - limits["trial"])[limits["trial"].notna()].abs() / 0.05).round()
    yield Finding(
        finding="The thresholds agree with a separate NumPy trial of the model",
        paper="not in the paper: the trial column of the thresholds table",
        ours=f"{(steps == 0).sum()} of {len(steps)} equal, the largest gap {amount(0.05 * steps.max())}",
        criterion="all within one step of 0.05",
        holds=(steps <= 1).all(),
        reason=_FEW_NETWORKS,
    )
    main, variant = (_case(limits[column], 0.3, 0.5, 7) for column in ("ours", "hand_over"))
    yield Finding(
        finding="Handing over interbank assets at face value (section 3.1) explains the paper's later peak",
        paper="peak at 5",
        ours=f"peak at {each(peak(variant))} with hand-over, at {each(peak(main))} without",
        criterion="highest at 4, 5 or 6 with hand-over, and not without",
        holds=_near_five(variant) and not _near_five(main),
        reason="Hand-over leaves creditors with the same losses. It only turns part of a claim into cash, which needs "
        "no capital, and that does not move the peak to five.",
    )


def _near_five(by_links: Floats) -> bool:
    return any(4 <= links <= 6 for links in peak(by_links))
