"""Why a bank failed, how close the edge is, what would stop it, and how sure we are."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from abm.analysis.breaking_point import FOUND, NEVER, BreakingPointTables
from abm.analysis.ensemble import EnsembleTables
from abm.analysis.explanation import Explanation
from abm.analysis.positions import behaviours_write_offs
from abm.analysis.rescue.plans import RescuePlan
from visualization.figures.style import failure_bars, fill, label, name, panels, rows_named, say, stack_rows, whole
from visualization.palette import FAILURE, INK, SAND, SOURCES, STONE, SUPPORT, UMBER, channels_in
from visualization.text.edges import Varied, in_order, rounded
from visualization.text.words import amount, bank_name, names, printable, rounded_up

_MOST, _MOST_THRESHOLDS = 12, 30


def explanation_figure(found: Explanation) -> Figure:
    """The bank's loss building up against its capital, and the system's loss by channel."""
    figure, (own, system) = panels(
        f"Where the loss of {label(bank_name(found.bank), 60)} comes from", 1, 2, size=(5.6, 3.9)
    )
    top, rest = found.losses.head(_MOST), found.losses["loss"][_MOST:]
    parts = [
        (SOURCES[source][0].format(printable(what, 18)), loss, SOURCES[source][1])
        for source, what, loss in top.itertuples(index=False)
    ]
    parts += [(f"{len(rest):,} smaller losses", rest.sum(), STONE)] * (len(rest) > 0)
    if parts:
        labels, losses, shades = zip(*parts, strict=True)
        for row, loss, end, shade in zip(rows_named(own, labels, 34), losses, np.cumsum(losses), shades, strict=True):
            own.barh(row, loss, left=end - loss, height=min(0.8, 0.2 * len(parts)), **fill(shade))
        bank = found.result.banks[found.result.banks["bank"] == found.bank].iloc[0]
        raised = bank.get("support", 0.0) + bank.get("bailed_in", 0.0)
        key = "its old and new capital" if raised else "its capital"
        own.axvline(bank["capital"] + raised, color=INK, linestyle="--", label=key)
        own.use_sticky_edges = False
    else:
        say(own, "it loses nothing")
    name(own, "Its loss, largest part first", "loss so far")

    runs = found.channels.iloc[:-1]
    rows = rows_named(system, runs["channels"])
    left = stack_rows(system, rows, {key: runs[column] for column, key in channels_in(runs).items()})
    for row, end, count in zip(rows, left, runs["defaults"], strict=True):
        system.annotate(f"{count:,} failed", (end, row), (4, 0), textcoords="offset points", va="center", fontsize=8.5)
    system.set_xlim(0, left.max() * 1.25 or 1)
    name(system, "The whole system's loss", "loss")
    channels = channels_in(runs, not behaviours_write_offs(found.result).empty)
    keys = [Patch(label=channel, **fill(colour)) for channel, colour in channels.values()]
    figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def breaking_point_figure(found: BreakingPointTables) -> Figure:
    """Failures against the option that was varied."""
    row = found.breaking_point.to_dict("records")[0]
    scanned = row.get("search") == "scan"
    varied = Varied.of(row["parameter"])
    whose = f" of {label(bank_name(row['bank']), 50)}" if "bank" in row else ""
    figure, (panel,) = panels(f"The breaking point{whose}", size=(7, 3.8))
    panel.plot(varied.size(found.curve["value"]), found.curve["defaults"], ".-", color=FAILURE, ms=4)
    if not whose:
        panel.axhline(row["wanted"], color=STONE, linestyle=":", label=f"the number asked for, {row['wanted']:,}")
    if row["status"] == "found":
        what = f"{'first crossing found' if scanned else 'breaking point'}, {rounded(found.breaking_point)[0]}"
        panel.axvline(varied.size(row["threshold"]), color=INK, lw=1, linestyle="--", label=what)
    along = _from_mild_to_severe(panel, found)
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
    name(panel, title, along, "banks that fail")
    return figure


def _from_mild_to_severe(panel: Axes, found: BreakingPointTables) -> str:
    """Set the horizontal axis up for the sizes of what was varied. Returns its name."""
    varied = Varied.of(found.breaking_point["parameter"].iloc[0])
    if not varied.is_parameter:
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    panel.xaxis.set_inverted(varied.size(found.search.mildest) > varied.size(found.search.severest))
    return label(varied.phrase("x" if varied.is_parameter else "x%"), 90)


def thresholds_figure(found: BreakingPointTables) -> Figure:
    """How far each bank stands. Of many banks, how their thresholds spread, and the first to fail."""
    table, varied = in_order(found), Varied.of(found.breaking_point["parameter"].iloc[0])
    crossing, many = table[table["status"] == FOUND], len(table) > _MOST_THRESHOLDS
    top = crossing.head(_MOST) if many else table
    size = (5.4, 4.2) if many else (7.5, 1.2 + 0.3 * len(top))
    figure, (*spread, bars) = panels("The mildest value at which each bank fails", 1, 1 + many, size=size)
    mildest, severest = varied.size(found.search.mildest), varied.size(found.search.severest)

    lengths = (varied.size(top["threshold"]) - mildest).where(top["status"] == FOUND, 0.0).to_numpy()
    reach = 1.2 * max(lengths, key=abs, default=0.0) or severest - mildest
    never = f"does not fail, as far as {varied.figure(found.search.severest)}"
    for row, length, value, why in zip(
        rows_named(bars, top["bank"]), lengths, top["threshold"], top["status"], strict=True
    ):
        if why == NEVER:
            bars.barh(row, reach, left=mildest, height=0.6, color=SAND)
        else:
            bars.barh(row, length, left=mildest, height=0.6, color=STONE)
            bars.plot(mildest + length, row, "X", color=FAILURE, ms=8, clip_on=False, zorder=3)
        text = {FOUND: varied.figure(value), NEVER: never}.get(why, why)
        bars.annotate(text, (mildest + length, row), (8, 0), textcoords="offset points", va="center", fontsize=8.5)
    bars.set_xlim(min(mildest, mildest + reach), max(mildest, mildest + reach))
    along = _from_mild_to_severe(bars, found)
    if not len(top):
        say(bars, "none")
    name(bars, "The first to fail, of those that stand at the start" * many, along)

    for panel in spread:
        at_once, standing = table["milder_value"].isna(), table["threshold"].isna()
        counts = at_once.sum() + np.arange(len(crossing) + 1)
        sizes = [mildest, *varied.size(crossing["threshold"]), severest]
        panel.step(sizes, [*counts, counts[-1]], where="post", color=FAILURE)
        panel.axhline(len(table), color=STONE, linestyle=":", label="all banks")
        panel.set_ylim(0, 1.05 * len(table))
        whole(panel.yaxis)
        title = f"Of {len(table):,} banks, {at_once.sum():,} fail from the start and {standing.sum():,} never"
        name(panel, title, _from_mild_to_severe(panel, found), "banks past their threshold")
    return figure


def worst_set_figure(sets: pd.DataFrame) -> Figure:
    """The worst sets that were found."""
    figure, (defaults, impact) = panels(
        f"The worst banks to lose together ({sets['method'].iloc[0]})", 1, 2, size=(5.2, 1.3 + 0.25 * len(sets))
    )
    failure_bars(defaults, [names(row) for row in sets.filter(like="bank_").to_numpy()], sets["defaults"])
    impact.barh(rows_named(impact, [""] * len(sets)), sets["default_impact"], color=STONE)
    if not sets["default_impact"].any():
        say(impact, "none")
    name(impact, "Default impact", "capital that the other banks lose")
    return figure


def rescue_figure(plan: RescuePlan) -> Figure:
    """Who gets what, and the failures under each plan."""
    figure, (who, outcome) = panels(
        f"A rescue with {amount(rounded_up(plan.rescue['injection'].sum()))} of new capital ({plan.method})",
        1,
        2,
        size=(5, 3.6),
    )
    given = plan.rescue[plan.rescue["injection"] > 0]
    top = given.head(_MOST)
    if len(top):
        who.barh(rows_named(who, top["bank"]), top["injection"], color=SUPPORT, height=min(0.8, 0.2 * len(top)))
    else:
        say(who, "none")
    name(who, "Injections" if len(top) == len(given) else f"The largest of {len(given):,} injections", "new capital")
    bars = outcome.bar(plan.comparison["plan"], plan.comparison["defaults"], color=FAILURE)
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
        for key, marker, colour in (("max_entropy", "D", INK), ("min_density", "s", "none"))
        if key in found.overall
    ]
    overall = found.overall.iloc[0]
    counts = found.samples[overall["figure"]]
    whole_system.hist(
        counts,
        np.arange(counts.min() - 0.5, counts.max() + 1).tolist() if np.ptp(counts) < 30 else 25,
        color=STONE,
        rwidth=0.9,
    )
    for key, marker, colour in marks:
        whole_system.plot(overall[key], 0, marker, color=colour, markeredgecolor=INK, ms=8, clip_on=False, zorder=5)
    whole(whole_system.xaxis, whole_system.yaxis)
    name(whole_system, "Failures after the worst trigger" if ranking else "Failures", "banks", "networks")

    rows = rows_named(first, top.iloc[:, 0])
    rows_named(second, top.iloc[:, 0])
    if not ranking:
        first.barh(rows, 100 * top["failure_share"], color=FAILURE)
        first.set_xlim(0, 100)
        name(first, "How often each fails", "% of networks")
    for panel, column in [(first, "rank"), (second, "default_impact")] if ranking else [(second, "loss")]:
        handles = [
            panel.hlines(rows, top[f"{column}_low"], top[f"{column}_high"], color=STONE, lw=4),
            panel.scatter(top[f"{column}_median"], rows, marker="|", color=UMBER, s=120, zorder=4),
            *(
                panel.scatter(
                    top[f"{column}_{key}"],
                    rows,
                    marker=marker,
                    color=colour,
                    edgecolors=INK,
                    s=20 if marker == "D" else 50,
                    zorder=3,
                )
                for key, marker, colour in marks
            ),
        ]
        if not top.filter(like=f"{column}_").to_numpy().any():
            panel.set(xlim=(-0.05, 1), xticks=[0])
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
