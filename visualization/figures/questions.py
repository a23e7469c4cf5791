"""Why a bank failed, how close the edge is, what would stop it, and how sure we are."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from abm.analysis.breaking_point import BreakingPointTables
from abm.analysis.ensemble import EnsembleTables
from abm.analysis.explanation import Explanation
from abm.analysis.rescue.plans import RescuePlan
from visualization.figures.style import label, name, panels, rows_named, say, whole
from visualization.palette import BLUE, GREEN, GREY, INK, ORANGE, RED, SOURCES, channels_in
from visualization.words import amount, names, printable

_MOST = 12


def explanation_figure(found: Explanation) -> Figure:
    """The bank's loss building up against its capital, and the system's loss by channel."""
    figure, (own, system) = panels(f"Where {label(found.bank, 40)}'s loss comes from", 1, 2, size=(5.6, 3.9))
    top, rest = found.losses.head(_MOST), found.losses["loss"][_MOST:]
    parts = [
        (SOURCES[source][0].format(printable(what, 18)), loss, SOURCES[source][1])
        for source, what, loss in top.itertuples(index=False)
    ]
    parts += [(f"{len(rest):,} smaller losses", rest.sum(), INK)] * (len(rest) > 0)
    if parts:
        labels, losses, shades = zip(*parts, strict=True)
        own.barh(
            rows_named(own, labels, 34),
            losses,
            left=np.cumsum(losses) - losses,
            color=shades,
            height=min(0.8, 0.2 * len(parts)),
        )
        own.axvline(
            found.result.banks.set_index("bank")["capital"][found.bank], color=RED, linestyle="--", label="its capital"
        )
        own.use_sticky_edges = False
    else:
        say(own, "it loses nothing")
    name(own, "Its loss, largest part first", "loss so far")

    runs = found.channels.iloc[:-1]
    rows, left = rows_named(system, runs["channels"]), np.zeros(len(runs))
    for column, (_, colour) in channels_in(runs).items():
        system.barh(rows, runs[column], left=left, color=colour)
        left = left + runs[column].to_numpy()
    for row, end, count in zip(rows, left, runs["defaults"], strict=True):
        system.annotate(f"{count:,} fail", (end, row), (4, 0), textcoords="offset points", va="center", fontsize=8.5)
    system.set_xlim(0, left.max() * 1.25 or 1)
    name(system, "The whole system's loss", "loss")
    keys = [Patch(color=colour, label=channel) for channel, colour in channels_in(runs).values()]
    figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def breaking_point_figure(found: BreakingPointTables) -> Figure:
    """Failures against the option that was varied."""
    row = found.breaking_point.to_dict("records")[0]
    scanned = row.get("search") == "scan"
    figure, (panel,) = panels("The breaking point", size=(7, 3.8))
    panel.plot(found.curve["value"], found.curve["defaults"], ".-", color=BLUE, ms=4)
    panel.axhline(row["wanted"], color=GREY, linestyle=":", label=f"{row['wanted']:,} fail")
    if row["status"] == "found":
        what = "first crossing found" if scanned else "threshold"
        panel.axvline(row["threshold"], color=RED, linestyle="--", label=f"{what}, {row['threshold']:.4g}")
    panel.set_ylim(bottom=0)
    whole(panel.yaxis)
    title = "" if row["status"] == "found" else f"{row['status'].capitalize()} reaches it"
    if scanned:
        title = (
            "A larger shock need not do more harm, so values were scanned"
            + {
                "found": " before bisecting",
                "no value": ".\nNone of them reaches it",
                "every value": ".\nThe mildest reaches it",
            }[row["status"]]
        )
    name(panel, title, label(row["parameter"], 60), "banks that fail")
    return figure


def worst_set_figure(sets: pd.DataFrame) -> Figure:
    """The worst sets that were found."""
    figure, (defaults, impact) = panels(
        f"The worst banks to lose together ({sets['method'].iloc[0]})", 1, 2, size=(5.2, 1.3 + 0.25 * len(sets))
    )
    defaults.barh(
        rows_named(defaults, [names(row) for row in sets.filter(like="bank_").to_numpy()], 44),
        sets["defaults"],
        color=RED,
    )
    impact.barh(rows_named(impact, [""] * len(sets)), sets["default_impact"], color=BLUE)
    defaults.set_xlim(0, max(sets["defaults"].max(), 1) * 1.05)
    whole(defaults.xaxis)
    name(defaults, "Further failures", "banks")
    name(impact, "Capital lost", "default impact")
    return figure


def rescue_figure(plan: RescuePlan) -> Figure:
    """Who gets what, and the failures under each plan."""
    figure, (who, outcome) = panels(
        f"A rescue with {amount(plan.rescue['injection'].sum())} of new capital ({plan.method})", 1, 2, size=(5, 3.6)
    )
    given = plan.rescue[plan.rescue["injection"] > 0]
    top = given.head(_MOST)
    if len(top):
        who.barh(rows_named(who, top["bank"]), top["injection"], color=GREEN, height=min(0.8, 0.2 * len(top)))
    else:
        say(who, "none")
    name(who, "Injections" if len(top) == len(given) else f"The largest of {len(given):,} injections", "new capital")
    bars = outcome.bar(plan.comparison["plan"], plan.comparison["defaults"], color=[RED, GREEN, GREY])
    outcome.bar_label(bars, [f"{count:,}" for count in plan.comparison["defaults"]], fontsize=9)
    outcome.set_ylim(0, max(plan.comparison["defaults"].max(), 1) * 1.12)
    whole(outcome.yaxis)
    name(outcome, "Banks that fail")
    return figure


def ensemble_figure(found: EnsembleTables, interval: float) -> Figure:
    """The spread over sampled networks, with the two single estimates beside it."""
    ranking, top = "trigger" in found.ensemble, found.ensemble.head(15)
    title = f"Over {len(found.samples):,} networks that meet the totals"
    if found.convergence is not None and not found.convergence["converged"].all():
        title += ", from a Gibbs sampler that has not converged"
    figure, (whole_system, first, second) = panels(title, 1, 3, size=(4.3, 4.2))
    marks = [
        (key, marker, colour)
        for key, marker, colour in (("max_entropy", "D", ORANGE), ("min_density", "s", GREEN))
        if key in found.overall
    ]
    overall = found.overall.iloc[0]
    counts = found.samples[overall["figure"]]
    whole_system.hist(
        counts,
        np.arange(counts.min() - 0.5, counts.max() + 1).tolist() if np.ptp(counts) < 30 else 25,
        color=BLUE,
        rwidth=0.9,
    )
    for key, marker, colour in marks:
        whole_system.plot(overall[key], 0, marker, color=colour, markeredgecolor=INK, ms=8, clip_on=False, zorder=5)
    whole(whole_system.xaxis, whole_system.yaxis)
    name(whole_system, "Failures after the worst trigger" if ranking else "Failures", "banks", "networks")

    rows = rows_named(first, top.iloc[:, 0])
    rows_named(second, top.iloc[:, 0])
    if not ranking:
        first.barh(rows, 100 * top["failure_share"], color=RED)
        first.set_xlim(0, 100)
        name(first, "How often each fails", "% of networks")
    for panel, column in [(first, "rank"), (second, "default_impact")] if ranking else [(second, "loss")]:
        handles = [
            panel.hlines(rows, top[f"{column}_low"], top[f"{column}_high"], color=BLUE, lw=3, alpha=0.5),
            panel.scatter(top[f"{column}_median"], rows, marker="|", color=BLUE, s=120, zorder=4),
            *(
                panel.scatter(top[f"{column}_{key}"], rows, marker=marker, color=colour, s=20, zorder=3)
                for key, marker, colour in marks
            ),
        ]
        name(panel, column.replace("_", " ").capitalize())
    if ranking:
        whole(first.xaxis)
    words = [
        f"{interval:.0%} of networks",
        "median",
        *({"max_entropy": "maximum entropy", "min_density": "minimum density"}[key] for key, *_ in marks),
    ]
    figure.legend(handles, words, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure
