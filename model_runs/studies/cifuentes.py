"""Cifuentes, Ferrucci and Shin (2005): Charts 1 to 8, from the paper's own parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import abm
from abm.analysis.supply import supply_and_demand
from abm.randomness import mix
from abm.system import Floats
from abm.threads import Progress
from model_runs.studies.batches import batches, judged_in_batches
from model_runs.studies.cifuentes_findings import EXAMPLE_LIQUIDITY, findings, hand_over_finding, thresholds
from model_runs.studies.cifuentes_readings import (
    CASES,
    EXAMPLE,
    LINKS,
    LIQUIDITY,
    Case,
    Outcomes,
    Reading,
    outcomes,
)
from model_runs.studies.findings import Finding
from model_runs.studies.options import Networks
from model_runs.studies.study import Study
from model_runs.sweeps.sweeping import sweep

_MAIN, _HAND_OVER = Reading(), Reading(hand_over=True)
_EXAMPLE: dict[str, Any] = {"equity": EXAMPLE.equity, "liquidity_ratio": EXAMPLE_LIQUIDITY}
_MOST_TRACED = 30


def run(options: Mapping[str, Any], threads: int | None, progress: Progress) -> Study:
    """Sweep the paper's grids, and judge its statements under each reading of its text."""
    chosen = Networks.pick(options)
    parts = batches(options, chosen.replicates)
    seeds = (mix(chosen.seed, np.arange(chosen.replicates)) >> np.uint64(1)).tolist()
    found = outcomes(seeds, {case: _swept(case, chosen, threads) for case in CASES}, progress)
    system, scenario = abm.generate("homogeneous", links=3, seed=chosen.seed, **_EXAMPLE), _MAIN.scenario(EXAMPLE)
    limits = {reading: _thresholds(outcome) for reading, outcome in found.items()}
    tables = {
        **_verdicts(found, parts),
        "failures": _squares(found[_MAIN]),
        "hand_over": _squares(found[_HAND_OVER]),
        "thresholds": pd.DataFrame({"ours": limits[_MAIN], "hand_over": limits[_HAND_OVER]}).reset_index(),
        "thresholds_by_reading": _by_reading({reading: each.reset_index() for reading, each in limits.items()}),
        "failures_by_reading": _by_reading({reading: _squares(outcome) for reading, outcome in found.items()}),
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
        assumptions=f"{_MAIN}, a liquidity ratio of a half in Charts 1 and 3 to 5, and equity of 7 in Chart 6. "
        "The readings table judges seven other readings.",
        tables=tables,
        _draw=draw,
    )


def _swept(case: Case, chosen: Networks, threads: int | None) -> Floats:
    """The number of other banks that fail in the main reading, as ``Outcomes`` has it."""
    grid = {"equity": [case.equity], "links": CASES[case], "liquidity_ratio": LIQUIDITY}
    options = _MAIN.scenario(case).given() | vars(chosen)
    runs = sweep(grid=grid, network="homogeneous", workers=threads, **options).results
    if (stuck := runs["error"] != "").any():
        raise abm.NotSettledError(runs["error"][stuck].iloc[0])
    failures = np.full((len(LINKS), len(LIQUIDITY), chosen.replicates), np.nan)
    failures[CASES[case]] = runs["defaults"].to_numpy(float).reshape(-1, *failures.shape[1:]) - 1
    return failures


def _verdicts(found: Mapping[Reading, Outcomes], parts: list[slice]) -> dict[str, pd.DataFrame]:
    """The main reading's findings, and every reading's side by side."""
    means = {reading: [outcome.mean(part) for part in parts] for reading, outcome in found.items()}
    said = {reading: [list(findings(mean)) for mean in means[reading]] for reading in found}
    readings = _by_reading({reading: judged_in_batches(said[reading])["findings"] for reading in found})
    holding = readings[readings["holds"]].groupby("finding")["reading"].agg("; or with ".join)

    def explained(finding: Finding) -> Finding:
        others = holding.get(finding.finding)
        return replace(finding, reason=f"It holds with {others}." if others else "It holds under none of the readings.")

    main = [
        [*map(explained, batch), hand_over_finding(without, handed)]
        for batch, without, handed in zip(said[_MAIN], means[_MAIN], means[_HAND_OVER], strict=True)
    ]
    return judged_in_batches(main) | {"readings": readings.drop(columns=["reason", "implied_by_calibration"])}


def _by_reading(tables: Mapping[Reading, pd.DataFrame]) -> pd.DataFrame:
    named = {(str(reading), *reading): table for reading, table in tables.items()}
    keys = ["reading", *Reading._fields]
    return pd.concat(named, names=keys).reset_index(keys).reset_index(drop=True)


def _squares(outcome: Outcomes) -> pd.DataFrame:
    """The mean number of other banks that fail, in each square of the heat maps."""
    rows = [
        (*case, links, *square)
        for case, failures in outcome.mean().failures.items()
        for links in CASES[case]
        for square in zip(LIQUIDITY, failures[links], strict=True)
    ]
    return pd.DataFrame(rows, columns=[*Case._fields, "links", "liquidity_ratio", "failures"])


def _thresholds(outcome: Outcomes) -> pd.Series[float]:
    limits = {case: thresholds(failures) for case, failures in outcome.mean().failures.items()}
    values = {(*case, links): limits[case][links] for case in sorted(CASES) for links in CASES[case]}
    return pd.Series(values, name="threshold").rename_axis([*Case._fields, "links"])


def _rounds(seeds: list[int]) -> pd.DataFrame:
    """Charts 3 to 5: each round's means over networks. The first bank's failure is left out, but not its sales."""
    traced = []
    for links in LINKS:
        for seed in seeds:
            system = abm.generate("homogeneous", links=links, seed=seed, **_EXAMPLE)
            rounds = abm.run(system, _MAIN.scenario(EXAMPLE)).rounds
            sold = np.diff(rounds["sold"], prepend=0)
            failing = np.diff(rounds["defaults"], prepend=1)
            traced.append(np.column_stack([np.full(len(rounds), links), rounds["round"], failing, sold]))
    steps = pd.DataFrame(np.vstack(traced), columns=["links", "round", "failures", "sold"])
    means = steps.astype({"links": int, "round": int}).groupby(["links", "round"]).sum() / len(seeds)
    return means.join(means.groupby("links").cumsum().add_prefix("total_")).reset_index()
