"""What a sweep can repeat: each analysis, its options, and the headline figures that make its row."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from abm.options import Options
from abm.options.analyses import BreakingPoint, MarketShocks, Rescue
from abm.recording import insolvent_standing
from abm.results import Result


class Analysis(NamedTuple):
    """``function`` is its name in ``abm``. ``columns`` are the row's, with their kinds; the first is drawn."""

    function: str
    options: type[Options]
    columns: dict[str, type]
    row: Callable[[Any], dict[str, Any]]


def _run(result: Result) -> dict[str, Any]:
    system, banks, figures = result.system, result.banks, result.summary()
    failed, supply = banks["defaulted"].to_numpy(), system._supply
    prices = np.array([figures["prices"][asset] for asset in system.assets])
    return {**dict.fromkeys(("loss_funding", "support", *BEHAVED), 0.0), **figures} | {
        "failed_assets": system.total_assets[failed].sum(),
        "price": prices @ supply / supply.sum() if supply.any() else 1.0,
        "illiquid_defaults": (banks["cause"] == "illiquid").sum() if "cause" in banks else 0,
        "insolvent_standing": (insolvent_standing(system, failed, banks["equity"].to_numpy()) & system.can_fail).sum(),
    }


def _rank(table: Any) -> dict[str, Any]:
    return {
        "contagious": (table["defaults"] > 0).sum(),
        "max_defaults": table["defaults"].max(),
        "mean_defaults": table["defaults"].mean(),
        "max_impact": table["default_impact"].max(),
        "mean_impact": table["default_impact"].mean(),
        "top_trigger": table["trigger"].iloc[0],
    }


def _breaking_point(found: Any) -> dict[str, Any]:
    row = found.breaking_point.iloc[0].to_dict()
    return {"search": "bisection", **row, "breaks": row["status"] != "no value"}


def _rescue(found: Any) -> dict[str, Any]:
    before, after = found.comparison.iloc[0], found.comparison.iloc[1]
    return {
        "injected": after["injected"],
        "saved": after["saved"],
        "method": found.method,
        **{f"{name}_without": before[name] for name in ("defaults", "loss")},
        **{f"{name}_with": after[name] for name in ("defaults", "loss")},
    }


def _index(found: Any) -> dict[str, Any]:
    table = found.index
    return {
        "max_index": table["contagion_index"].iloc[0],
        "max_index_se": table["contagion_index_se"].iloc[0],
        "mean_index": table["contagion_index"].mean(),
        "max_cascade_size": table["cascade_size"].max(),
        "top_bank": table["bank"].iloc[0],
    }


def _columns(names: str, whole: str = "", texts: str = "") -> dict[str, type]:
    return {name: int if name in whole.split() else float for name in names.split()} | dict.fromkeys(texts.split(), str)


ANALYSES = {
    "run": Analysis(
        "run",
        Options,
        _columns(
            "defaults contagion_defaults rounds failed_assets loss_shock loss_credit loss_market sold price",
            "defaults contagion_defaults rounds",
        ),
        _run,
    ),
    "rank": Analysis(
        "rank",
        Options,
        _columns(
            "contagious max_defaults mean_defaults max_impact mean_impact", "contagious max_defaults", "top_trigger"
        ),
        _rank,
    ),
    "breaking-point": Analysis(
        "breaking_point",
        BreakingPoint,
        _columns("threshold breaks defaults_at_threshold", "breaks defaults_at_threshold", "status search"),
        _breaking_point,
    ),
    "rescue": Analysis(
        "rescue",
        Rescue,
        _columns(
            "injected saved defaults_without defaults_with loss_without loss_with",
            "saved defaults_without defaults_with",
            "method",
        ),
        _rescue,
    ),
    "index": Analysis(
        "contagion_index",
        MarketShocks,
        _columns("max_index max_index_se mean_index max_cascade_size", texts="top_bank"),
        _index,
    ),
}

BEHAVED = ("bailed_in", "lending_cut", "borrowed", "lender_loss")
"""The figures that come with behaviours."""

FURTHER: dict[str, type] = {
    "loss_funding": float,
    "illiquid_defaults": int,
    "support": float,
    "insolvent_standing": int,
    "default_share": float,
    **dict.fromkeys(BEHAVED, float),
    "loans_converted": float,
    "shareholder_loss": float,
}
"""The figures of a run that appear only in a sweep that calls for them."""
