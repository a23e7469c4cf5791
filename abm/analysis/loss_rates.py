"""How does contagion grow with the loss rate? Van Lelyveld and Liedorp (2006), section 4.2."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.actors import actors_from, own_term_note
from abm.analysis.no_shock import baseline_notes
from abm.diagnostics.notes import idle_options
from abm.engines.choice import cascades_of
from abm.engines.interface import Cascades
from abm.errors import warn
from abm.io.side_tables import read_side_tables
from abm.options.analyses import LossRates
from abm.options.typed import AnalysisOptions
from abm.results import Tables
from abm.scenario import Scenario, scenario_from, with_settings
from abm.system import BankingSystem, Flags, Positions
from abm.threads import Progress

_Door = Callable[[Scenario], Cascades]
_SCANNED = [step / 40 for step in range(41)]


@dataclass(frozen=True, eq=False, repr=False)
class LossRateScenarios(Tables):
    """See docs/loss-rates.md."""

    rank: pd.DataFrame
    by_rate: pd.DataFrame
    by_round: pd.DataFrame
    turning_points: pd.DataFrame


def loss_rates(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    loss_rates: Sequence[float] = (0.25, 0.5, 0.75, 1.0),
    large: Sequence[str] = (),
    threads: int | None = None,
    progress: Progress = None,
    **options: Unpack[AnalysisOptions],
) -> LossRateScenarios:
    """Fail every bank and region in turn at each loss rate, gross and netted, with and without the regions.

    A region is a node with ``can_fail`` false; leaving regions out means not using them as triggers.
    ``large`` names the banks whose turning points are sought: by default, those with a tenth of all assets.
    """
    actors, others = actors_from(options, scenario)
    scenario = read_side_tables(system, scenario_from(scenario, others))
    cascades = partial(cascades_of, system, actors=actors, threads=threads)
    chosen = LossRates().replace(loss_rates=loss_rates, large=large)
    everyone = np.ones(len(system), dtype=bool)
    scopes = {True: everyone, False: system.can_fail} if 0 < system.can_fail.sum() < len(system) else {False: everyone}
    cases = list(product((False, True), sorted(set(chosen.loss_rates or (1.0,)))))
    warn(own_term_note(actors, "lgd"))
    cascades(scenario).warn_if_slow(len(system) * (len(cases) + 2 * len(_SCANNED)), "rank at one lgd")
    ranks, summaries, rounds = [], [], []
    for done, (net, rate) in enumerate(cases):
        triggers = cascades(at_rate(scenario, rate).replace(net=net)).triggers
        outcomes = triggers.outcomes()
        failures = triggers.failures(outcomes)
        ranking = pd.DataFrame(
            {"lgd": rate, "net": net, "trigger": system.names, "region": ~system.can_fail, "size": system.total_assets}
        )
        ranks.append(ranking.join(pd.DataFrame(outcomes)).sort_values("default_impact", ascending=False, kind="stable"))
        for regions, included in scopes.items():
            key = {"lgd": rate, "net": net, "regions": regions}
            rounds.append(pd.DataFrame({**key, **_by_round(system, failures, included)}))
            worst = system.names[included][int(outcomes["failed_assets"][included].argmax())]
            last = rounds[-1].iloc[-1].to_dict()
            share = last["max_assets"] / (system.total_assets[system.can_fail].sum() or 1)
            summaries.append(
                {**last, "max_share_of_assets": share, "worst_trigger": worst if last["max_assets"] else ""}
            )
        if progress:
            progress(done + 1, len(cases))
    sizes = ["size", "failed_assets", "the figures of assets", *["the choice of large banks"] * (not chosen.large)]
    warn(idle_options(system, at_rate(scenario, cases[-1][1]).replace(net=False), actors, shows=sizes))
    warn(baseline_notes(cascades(at_rate(scenario, cases[-1][1]))))
    if scenario.lgd not in (1.0, *chosen.loss_rates) and not isinstance(scenario.lgd, dict):
        warn([f"The loss rates take the place of the scenario's lgd of {scenario.lgd:g}."])
    turning, banks = [], _large(system, chosen.large)
    for net in (False, True):
        case = scenario.replace(net=net)
        scan = None if cascades(case).monotone else _scan(system, case, banks, cascades)
        for (regions, included), (k, bank) in product(scopes.items(), enumerate(banks.tolist())):
            fatal = None if scan is None else np.asarray(scan[:, k, included].any(axis=1))
            found = _turning_point(system, case, bank, included, cascades, fatal)
            turning.append({"bank": system.names[bank], "net": net, "regions": regions} | found)
    return LossRateScenarios(
        pd.concat(ranks, ignore_index=True),
        pd.DataFrame(summaries).rename(columns={"round": "rounds"}),
        pd.concat(rounds, ignore_index=True),
        pd.DataFrame(turning),
    )


def at_rate(scenario: Scenario, rate: float) -> Scenario:
    """The scenario with another general loss rate. Rates given for named banks stay."""
    return Scenario(**with_settings(scenario.given(), {"lgd": rate}))


def _by_round(system: BankingSystem, failures: NDArray[Any], included: Flags) -> dict[str, Any]:
    """The mean and the maximum, over the included triggers, of failures and of their assets so far."""
    failures = np.sort(failures[included[failures["case"]]], order=["case", "round"])
    numbers = np.arange(failures["round"].max(initial=0) + 1)
    columns: dict[str, Any] = {"round": numbers}
    for name, weights in (("defaults", np.ones(len(failures))), ("assets", system.total_assets[failures["bank"]])):
        highest = np.zeros(len(numbers))
        np.maximum.at(highest, failures["round"], pd.Series(weights).groupby(failures["case"]).cumsum().to_numpy())
        columns[f"mean_{name}"] = np.cumsum(np.bincount(failures["round"], weights, len(numbers))) / included.sum()
        columns[f"max_{name}"] = np.maximum.accumulate(highest).astype(int if name == "defaults" else float)
    return columns


def _large(system: BankingSystem, names: Sequence[str]) -> Positions:
    if names:
        return system._positions(names, "large")
    size = system.total_assets * system.can_fail
    order = np.argsort(-size, kind="stable")
    return order[: min(max(int((size >= 0.1 * size.sum()).sum()), 1), 10)]


def _scan(system: BankingSystem, scenario: Scenario, banks: Positions, cascades: _Door) -> Flags:
    """By scanned rate, bank and trigger: whether the bank fails, for a reason other than being the trigger."""
    fails = np.zeros((len(_SCANNED), len(banks), len(system)), dtype=bool)
    for step, rate in enumerate(_SCANNED):
        triggers = cascades(at_rate(scenario, rate)).triggers
        failures = triggers.failures(triggers.outcomes())
        for k, bank in enumerate(banks):
            fails[step, k] = triggers.baseline_failed[bank]
            fails[step, k, failures["case"][failures["bank"] == bank]] = True
    return fails


def _turning_point(
    system: BankingSystem, scenario: Scenario, bank: int, included: Flags, cascades: _Door, scan: Flags | None
) -> dict[str, Any]:
    """The least loss rate, to a millionth, at which some other trigger brings the bank down; NaN if none does.

    Where a higher rate may do less harm, ``scan`` says at which scanned rates it falls; the first is narrowed down.
    """
    suspects = np.flatnonzero(included & (np.arange(len(system)) != bank))
    low, high, rate, trigger = 0.0, np.nan, 1.0, ""
    if scan is not None and scan.any():
        low, rate = _SCANNED[max(int(scan.argmax()) - 1, 0)], _SCANNED[scan.argmax()]
    while not high - low <= 1e-6:
        triggers = cascades(at_rate(scenario, rate)).triggers
        failures = triggers.failures(triggers.outcomes(suspects[:, None]), suspects[:, None])
        fatal = suspects[failures["case"][failures["bank"] == bank]]
        if len(fatal):
            high, suspects, trigger = rate, fatal, system.names[fatal[0]]
        elif triggers.baseline_failed[bank]:
            high, trigger = rate, ""
        elif np.isnan(high):
            break
        else:
            low = rate
        rate = (low + high) / 2
    return {"lgd": round(high, 6) if low else high * 0, "trigger": trigger} | (
        {} if scan is None else {"search": "scan"}
    )
