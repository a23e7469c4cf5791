"""The answers of ``compare`` and ``sensitivity``, from the tables that their sweeps gave."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import counted
from visualization.answers import Answer, _drawn
from visualization.text.words import amount, percent, printable

NEGLIGIBLE = 0.01
"""Parameters whose indices are all below this are not worth ranking."""

_FEW_DRAWS, _FEW_SAMPLES = 20, 64

FIGURES = {
    "defaults": "banks that fail",
    "failed_assets": "assets of failed banks",
    "loss": "losses through all channels",
    "outside_loss": "losses from outside the banks",
    "shareholders": "cost to shareholders",
    "bailed_in_creditors": "cost to bailed-in creditors",
    "outside_creditors": "cost to outside creditors",
    "public_purse": "cost to the public purse",
}


def comparison(
    table: pd.DataFrame, who_pays: pd.DataFrame, results: pd.DataFrame, random: bool, caveats: Sequence[str]
) -> Answer:
    """How the variants differ from the first, and who pays. ``random`` says whether the seed could matter."""
    first, *others = who_pays["variant"]
    draws, varies = len(results) // len(who_pays), bool(table["tail"].notna().any())
    rows = {(row["figure"], row["variant"]): row for row in table.to_dict("records")}
    loss = "outside_loss" if who_pays["outside_loss"].any() else "loss"  # a bank made to fail loses nothing outside
    finding = " ".join(
        f"Against {_named(first)}, {_named(name)} {_change(rows['defaults', name], 'the number of failures')}, and "
        f"{_change(rows[loss, name], 'the ' + FIGURES[loss])}."
        for name in others
    )
    if varies:
        how = (
            f"These are means over the same {draws:,} draws, with 95% intervals. The tail is the mean of a variant's "
            "worst 5% of draws. Better and worse are the shares of draws in which a figure is lower and higher."
        )
    elif not random:
        how = "Nothing in this scenario is random, so the differences are exact and there is no interval."
    elif draws == 1:
        how = "This is a single draw, so there is no interval. Give more replicates."
    else:
        how = f"All {draws:,} draws gave the same figures, so there is no interval."
    differing = ((table["better"] + table["worse"]) * draws).round()
    thin = table[(differing > 0) & (differing < _FEW_DRAWS) & varies]
    said = [*caveats, *_on_payers(who_pays, results)]
    if len(thin):
        said.append(
            f"Fewer than {_FEW_DRAWS} draws differ in {', '.join(thin['figure'].unique())}, so those intervals may be "
            "too narrow. Give more replicates."
        )
    return Answer(
        finding,
        [how],
        caveats=said,
        shown=_for_reading(table, varies),
        tables={"compare": table, "who_pays": who_pays},
        figures=lambda: {"compare": _drawn("experiments").comparison_figure(table, who_pays, draws, loss)},
        summary={"variants": [first, *others], "replicates": draws, "finding": finding, "caveats": said},
    )


def _named(variant: str) -> str:
    return f'"{printable(variant)}"'


def _change(row: Mapping[Any, Any], what: str) -> str:
    gap, low, high = row["difference"], row["difference_low"], row["difference_high"]
    if not row["better"] and not row["worse"]:
        return f"makes no difference to {what}"
    if low <= 0 <= high:
        return f"has no clear effect on {what} ({amount(low)} to {amount(high)})"
    span = "" if np.isnan(low) else " ({} to {})".format(*map(amount, sorted((abs(low), abs(high)))))
    return f"{'lowers' if gap < 0 else 'raises'} {what} by {amount(abs(gap))}{span}"


def _on_payers(who_pays: pd.DataFrame, results: pd.DataFrame) -> list[str]:
    said = []
    if who_pays[["bailed_in_creditors", "public_purse"]].to_numpy().any():
        said.append(
            "Bail-in and public support are counted in full. The shares received for them count with the shareholders"
            + (
                ", whose cost is negative where banks end with more equity than they had."
                if (who_pays["shareholders"] < 0).any()
                else "."
            )
        )
    if negative := int((results["outside_creditors"] < 0).sum()):
        said.append(
            f"The cost to outside creditors is negative in {negative:,} of {counted(len(results), 'run')}. There the "
            "recovery rule, or a bank that is made to fail, takes more from the lending banks than their debtors' "
            "estates lack. The excess stays in those estates: it is no gain to depositors. Under the clearing rule, "
            "with a loss as the shock, creditors lose just what is lacking."
        )
    return said


def _for_reading(table: pd.DataFrame, varies: bool) -> dict[str, pd.DataFrame]:
    """One table, without the figures that are 0 throughout."""
    used = table["mean"].ne(0).groupby(table["figure"]).transform("any") | (table["figure"] == "defaults")
    rows = table[used].reset_index(drop=True)
    shown = rows[["figure", "variant", "mean", "tail", "difference"]].assign(
        figure=rows["figure"].map(lambda name: FIGURES.get(name, name)).mask(rows["figure"].duplicated(), "")
    )
    if not varies:
        return {"The variants compared": shown.drop(columns="tail").rename(columns={"mean": "value"})}
    ends = zip(rows["difference_low"], rows["difference_high"], strict=True)
    shown["95% interval"] = ["" if np.isnan(low) else f"{amount(low)} to {amount(high)}" for low, high in ends]
    for name in ("better", "worse"):
        shown[name] = ["" if np.isnan(share) else percent(share) for share in rows[name]]
    return {"The variants compared": shown}


def sensitivity(
    indices: pd.DataFrame,
    points: pd.DataFrame,
    figure: str,
    variants: Sequence[str],
    ties: Sequence[tuple[str, str]],
    varies: bool,
    caveats: Sequence[str],
) -> Answer:
    """Which parameter matters most to a figure, or to its difference between two ``variants``.

    ``ties`` are the parameters that the samples cannot put in order.
    """
    samples, values = len(points) // (len(indices) + 2), points["value"]
    sampled = points[: 2 * samples]  # the other points repeat their coordinates
    unit = "the difference in " * (len(variants) == 2) + figure
    what = unit + f" ({' minus '.join(map(_named, reversed(variants)))})" * bool(variants)
    ranked = indices.sort_values("total_order", ascending=False, kind="stable")
    top, sentences, said = ranked.to_dict("records")[0], [], list(caveats)
    unusual = int((sampled["value"] != values.mode()[0]).sum())
    if not varies:
        finding = f"Over these ranges, {what} does not vary: it is always {amount(values[0])}. There are no indices."
    elif samples < _FEW_SAMPLES or unusual < _FEW_DRAWS or ranked["total_order"].isna().any():
        finding = f"{samples:,} samples are too few to rank the parameters of {what}, or to trust the intervals."
        finding += f" It leaves its usual value at only {unusual:,} points." * (unusual < min(_FEW_DRAWS, samples))
    elif ties and ties[0][0] == top["parameter"]:
        finding = (
            f"{samples:,} samples are too few to say whether {ties[0][0]} or {ties[0][1]} matters most to {what}. "
            "They may matter equally."
        )
    else:
        finding = (
            f"Over these ranges, {what} depends most on {top['parameter']}: its total-order index is "
            f"{top['total_order']:.2f} ({top['total_order_low']:.2f} to {top['total_order_high']:.2f})."
        )
    if varies:
        drawn = sampled["value"]
        span = f"It runs from {amount(values.min())} to {amount(values.max())}, with a mean of {amount(drawn.mean())}."
        if len(variants) == 2:
            span += (
                f" {_named(variants[1])} is lower over {(drawn < 0).mean():.0%} of the ranges, and higher over "
                f"{(drawn > 0).mean():.0%}."
            )
        sentences = [
            span,
            "A first-order index is the share of the variance that a parameter explains alone. A total-order index "
            "adds its interactions with the others. An estimate can stray below 0 or above 1.",
        ]
    if doubts := [f"{above} above {below}" for above, below in ties if above != top["parameter"]]:
        said.append(f"{samples:,} samples are too few to rank {', or '.join(doubts)}.")
    return Answer(
        finding,
        sentences,
        caveats=said,
        shown={"Sobol indices, with 95% intervals": ranked.round(3)} if varies else {},
        tables={"sensitivity": indices, "points": points},
        figures=lambda: {"sensitivity": _drawn("experiments").sensitivity_figure(ranked, sampled, what, unit)},
        summary={"figure": figure, "samples": samples, "points": len(points), "finding": finding, "caveats": said},
    )
