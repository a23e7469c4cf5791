"""The findings of Cifuentes, Ferrucci and Shin (2005), and the liquidity thresholds that most of them are about."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from abm.system import Floats
from model_runs.studies.cifuentes_readings import LIQUIDITY, Case, Outcomes
from model_runs.studies.findings import Finding, each
from visualization.text.words import amount

EXAMPLE_LIQUIDITY = 0.5
"""The paper gives no liquidity ratio for Charts 3 to 5; a half is the only one that its text names."""

_SYSTEMIC = 5
_CHART_6 = Case(0.3, 0.5, 7)


def thresholds(failures: Floats) -> Floats:
    """For each row, the lowest of ``LIQUIDITY`` at and above which fewer than five others fail; else NaN."""
    safe_from = ((failures >= _SYSTEMIC) * np.arange(1, len(LIQUIDITY) + 1)).max(axis=-1)
    return np.asarray(np.append(LIQUIDITY, np.nan)[safe_from])


def peak(by_links: Floats) -> list[int]:
    """The numbers of counterparties at which the threshold is highest."""
    return np.flatnonzero(by_links == np.nanmax(by_links)).tolist()


def findings(mean: Outcomes) -> Iterator[Finding]:
    """In the order of the paper's section 4."""
    yield from _without_loss(mean.failures)
    yield from _example(mean.example, EXAMPLE_LIQUIDITY)
    yield _whole_example(mean.example)
    yield from _with_loss(mean.failures[_CHART_6])
    yield from _with_capital(mean.failures)


def _without_loss(failures: Mapping[Case, Floats]) -> Iterator[Finding]:
    most = failures[Case(0, 1, 7)].max()
    yield Finding(
        finding="With no loss to creditors and no price impact, there is no contagion (Chart 2A)",
        paper="no other bank fails",
        ours=f"at most {amount(most)} others fail",
        figure=most,
        criterion="no failure in any square",
        holds=most == 0,
    )
    means = [thresholds(failures[Case(0, floor, 7)]).mean() for floor in (1, 0.8, 0.5)]
    yield Finding(
        finding="The liquidity threshold rises as demand gets less elastic (Chart 2)",
        paper="rises from a price floor of 1 to 0.8 to 0.5",
        ours=each(means),
        figure=means,
        criterion="the mean threshold rises at each step",
        holds=means[0] < means[1] < means[2],
    )
    by_links = failures[Case(0, 0.5, 7)].mean(axis=1)
    yield Finding(
        finding="Banks with no links can be safer than linked banks (Chart 2C)",
        paper="autarky can be more resilient",
        ours=f"{amount(by_links[0])} failures with no links, up to {amount(by_links[1:].max())} with some",
        figure=[by_links[0], by_links[1:].max()],
        criterion="fewer failures, over all liquidity ratios, than with some number of links",
        holds=by_links[0] < by_links[1:].max(),
    )
    yield Finding(
        finding="With no loss to creditors, more counterparties are safer than few (Chart 2C)",
        paper="more resilient with more counterparties",
        ours=f"{amount(by_links[1])} failures with one, {amount(by_links[9])} with nine",
        figure=by_links[[1, 9]],
        criterion="fewer failures, over all liquidity ratios, with nine than with one",
        holds=by_links[9] < by_links[1],
    )


def _example(example: Mapping[str, Floats], liquidity: float) -> Iterator[Finding]:
    at = {name: values[:, LIQUIDITY.index(liquidity)] for name, values in example.items()}
    failed, early, sold = at["failures"], at["first_failures"], at["first_sold"]
    yield Finding(
        finding="One counterparty loses one bank, and two to four lose more (Chart 3)",
        paper="1, then more than 1",
        ours=f"{each(failed[1:5])} failures with one to four",
        figure=failed[1:5],
        criterion="under 1.5 failures with one, and more with each of two to four",
        holds=failed[1] < 1.5 and (failed[2:5] > failed[1]).all(),
    )
    yield Finding(
        finding="A bank fails in the first round with one counterparty, but not with two to four (Chart 3)",
        paper="1, 0, 0, 0",
        ours=each(early[1:5]),
        figure=early[1:5],
        criterion="exactly those failures",
        holds=early[1:5].tolist() == [1, 0, 0, 0],
    )
    yield Finding(
        finding="More is sold in the first round with two or three counterparties than with one (Chart 4)",
        paper="more with two and with three",
        ours=f"{each(sold[1:4])} units with one to three",
        figure=sold[1:4],
        criterion="more with each of two and three",
        holds=(sold[2:4] > sold[1]).all(),
    )
    quiet = int(np.flatnonzero(at["sold"] > 1e-9).max(initial=0)) + 1
    yield Finding(
        finding="With enough counterparties no other bank sells the illiquid asset (Chart 5)",
        paper="from 5",
        ours=f"from {quiet}" if quiet < 10 else "never",
        figure=quiet if quiet < 10 else np.nan,
        criterion="from 4, 5 or 6",
        holds=4 <= quiet <= 6,
    )


def _whole_example(example: Mapping[str, Floats]) -> Finding:
    ratios = [ratio for ratio in LIQUIDITY if all(found.holds for found in _example(example, ratio))]
    return Finding(
        finding="At some liquidity ratio, all that is said of Charts 3 to 5 holds at once",
        paper="at a ratio that it does not give",
        ours=f"at {each(ratios)}" if ratios else "at none",
        criterion="the four findings above, at any one ratio in steps of 0.05",
        holds=bool(ratios),
    )


def _with_loss(failures: Floats) -> Iterator[Finding]:
    limits = thresholds(failures)
    yield Finding(
        finding="Risk first rises, then falls with the number of counterparties (Chart 6)",
        paper="the threshold rises, then falls",
        ours=f"{amount(limits[0])} with none, up to {amount(limits.max())}, then {amount(limits[9])} with nine",
        figure=[limits[0], limits.max(), limits[9]],
        criterion="the highest threshold is above those at 0 and at 9",
        holds=limits.max() > max(limits[0], limits[9]),
    )
    collapsing = np.flatnonzero(failures[:, LIQUIDITY.index(0.5)] >= _SYSTEMIC).tolist()
    yield Finding(
        finding="At a liquidity ratio of a half, the system collapses with one to five counterparties (Chart 6)",
        paper="with 1, 2, 3, 4, 5",
        ours=f"with {each(collapsing)}" if collapsing else "never",
        criterion="five or more others fail with exactly those",
        holds=collapsing == [1, 2, 3, 4, 5],
    )
    yield Finding(
        finding="The threshold peaks near five counterparties (Chart 6)",
        paper="at 5",
        ours=f"at {each(peak(limits))}",
        figure=max(peak(limits)),
        criterion="highest at 4, 5 or 6",
        holds=_near_five(limits),
    )
    fewest = failures[1].min()
    yield Finding(
        finding="With one counterparty another bank fails, however liquid the banks are (footnote 11)",
        paper="at least 1",
        ours=f"at least {amount(fewest)}",
        figure=fewest,
        criterion="at least one failure at every liquidity ratio",
        holds=fewest >= 1,
    )


def _with_capital(failures: Mapping[Case, Floats]) -> Iterator[Finding]:
    by_equity = np.array([thresholds(failures[Case(0.3, 0.5, equity)]) for equity in range(7, 13)])
    usual, strong, charted = by_equity[0], by_equity[3], by_equity[:, [0, 5, 9]]
    yield Finding(
        finding="More capital lowers the liquidity threshold (Chart 7)",
        paper="lower with equity of 10 than of 7",
        ours=f"{amount(strong.mean())} against {amount(usual.mean())}, on average",
        figure=[strong.mean(), usual.mean()],
        criterion="lower for every number of counterparties",
        holds=(strong < usual).all(),
    )
    yield Finding(
        finding="Liquidity and capital are substitutes (Chart 8)",
        paper="the threshold falls as capital rises",
        ours=f"{each(by_equity[:, 5])} with five counterparties",
        figure=by_equity[:, 5],
        criterion="with 0, 5 and 9 counterparties it never rises with equity, and ends lower",
        holds=(np.diff(charted, axis=0) <= 0).all() and (charted[-1] < charted[0]).all(),
    )


def hand_over_finding(without: Outcomes, handed_over: Outcomes) -> Finding:
    """Whether the one difference that the paper describes between its equations and its simulation moves the peak."""
    main, variant = (thresholds(mean.failures[_CHART_6]) for mean in (without, handed_over))
    return Finding(
        finding="Handing over interbank assets at face value (section 3.1) explains the paper's later peak",
        paper="peak at 5",
        ours=f"peak at {each(peak(variant))} with hand-over, at {each(peak(main))} without",
        figure=[max(peak(variant)), max(peak(main))],
        criterion="highest at 4, 5 or 6 with hand-over, and not without",
        holds=_near_five(variant) and not _near_five(main),
    )


def _near_five(by_links: Floats) -> bool:
    return any(4 <= links <= 6 for links in peak(by_links))
