"""Cifuentes, Ferrucci and Shin (2005): Charts 1 to 8, from the paper's own parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import abm
from abm.analysis.supply import supply_and_demand
from abm.engines.shocks import apply_shocks
from abm.engines.threads import Progress
from abm.randomness import mix
from model_runs.studies.cifuentes_findings import CASE, TRIAL, findings, thresholds
from model_runs.studies.findings import findings_table
from model_runs.studies.hand_over import hand_over
from model_runs.studies.options import Networks
from model_runs.studies.study import Study
from model_runs.sweeps.sweeping import sweep

LINKS = list(range(10))
LIQUIDITY = [step / 20 for step in range(20)]
EQUITIES = list(range(7, 13))

_EXAMPLE: dict[str, Any] = {"equity": 8, "liquidity_ratio": 0.5}
"""Charts 3 to 5. The paper gives no liquidity ratio for them; a half is the only one that its text names."""

_MOST_TRACED = 30


def run(options: Mapping[str, Any], threads: int | None, progress: Progress) -> Study:
    """Sweep the paper's grids, with the main model and with the hand-over of section 3.1."""
    chosen = Networks.pick(options)
    grids = [(loss, floor, [equity], LINKS) for loss, floor, equity in TRIAL]
    grids.append((0.3, 0.5, [equity for equity in EQUITIES if (0.3, 0.5, equity) not in TRIAL], [0, 5, 9]))
    swept = []
    for grid in grids:
        swept.append(_swept(*grid, chosen, threads))
        if progress:
            progress(len(swept), len(grids) + 1)
    seeds = (mix(chosen.seed, np.arange(chosen.replicates)) >> np.uint64(1)).tolist()
    failures, handed = pd.concat(swept, ignore_index=True), _handed_over(seeds)
    system, scenario = abm.generate("homogeneous", links=3, seed=chosen.seed, **_EXAMPLE), _scenario(0.3, 0.5)
    tables = {
        "failures": failures,
        "hand_over": handed,
        "thresholds": thresholds(failures, handed),
        "rounds": _rounds(seeds[:_MOST_TRACED]),
        "supply_and_demand": supply_and_demand(system, scenario, 401),
        "staircase": abm.run(system, scenario).rounds[["round", "sold", "price"]],
    }

    def draw() -> dict[str, Any]:
        from visualization.figures.cifuentes import charts

        return charts(tables)

    return Study(
        name="cifuentes",
        paper="Cifuentes, Ferrucci and Shin (2005), Liquidity risk and contagion",
        data="the paper's parameters",
        assumptions="a liquidity ratio of a half in Charts 1 and 3 to 5, and equity of 7 in Chart 6.",
        tables={"findings": findings_table(findings(tables)), **tables},
        _draw=draw,
    )


def _scenario(loss: float, floor: float) -> abm.Scenario:
    return abm.Scenario(wipe_out={"B01": loss}, rule="clearing", min_ratio=0.07, price_floor=floor)


def _swept(
    loss: float, floor: float, equities: list[int], links: list[int], chosen: Networks, threads: int | None
) -> pd.DataFrame:
    """The mean number of other banks that fail, in each square."""
    grid = {"equity": equities, "links": links, "liquidity_ratio": LIQUIDITY}
    options = _scenario(loss, floor).given() | vars(chosen)
    runs = sweep(grid=grid, network="homogeneous", workers=threads, **options).results
    if (stuck := runs["error"] != "").any():
        raise abm.NotSettledError(runs["error"][stuck].iloc[0])
    runs = runs.assign(loss=float(loss), price_floor=float(floor), failures=runs["defaults"].astype(float) - 1)
    squares = runs.astype({"links": int, "equity": int}).groupby([*CASE, "links", "liquidity_ratio"], as_index=False)
    return squares.agg(failures=("failures", "mean"))


def _handed_over(seeds: list[int]) -> pd.DataFrame:
    """The same for the variant, in the cases with a loss to creditors."""
    rows = []
    for links in LINKS:
        wirings = np.array([abm.generate("homogeneous", links=links, seed=seed).exposures.toarray() for seed in seeds])
        for loss, floor, equity in (case for case in TRIAL if case[0]):
            systems = (abm.generate("homogeneous", links=links, equity=equity, liquidity_ratio=r) for r in LIQUIDITY)
            books = hand_over([apply_shocks(system, _scenario(loss, floor)) for system in systems], wirings)
            means = (books.failed.sum(axis=1) - 1).reshape(len(LIQUIDITY), -1).mean(axis=1)
            rows += [(loss, floor, equity, links, *square) for square in zip(LIQUIDITY, means, strict=True)]
    return pd.DataFrame(rows, columns=[*CASE, "links", "liquidity_ratio", "failures"])


def _rounds(seeds: list[int]) -> pd.DataFrame:
    """Charts 3 to 5: each round's means over networks. The first bank's failure is left out, but not its sales."""
    traced = []
    for links in LINKS:
        for seed in seeds:
            system = abm.generate("homogeneous", links=links, seed=seed, **_EXAMPLE)
            rounds = abm.run(system, _scenario(0.3, 0.5)).rounds
            sold = np.diff(rounds["sold"], prepend=0)
            failing = np.diff(rounds["defaults"], prepend=1)
            traced.append(np.column_stack([np.full(len(rounds), links), rounds["round"], failing, sold]))
    steps = pd.DataFrame(np.vstack(traced), columns=["links", "round", "failures", "sold"])
    means = steps.astype({"links": int, "round": int}).groupby(["links", "round"]).sum() / len(seeds)
    return means.join(means.groupby("links").cumsum().add_prefix("total_")).reset_index()
