"""How close is the edge? The mildest shock or rule under which a given number of banks fail."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from abm.actors import actors_from, own_term_note, unsaid
from abm.diagnostics.notes import idle_options
from abm.diagnostics.possibilities import Possibilities
from abm.engines.choice import cascades_of
from abm.errors import NotSettledError, listed, option_error, quoted, suggestion, warn
from abm.io.side_tables import read_side_tables
from abm.messages import if_typed, message, named, setting
from abm.options import EVERY
from abm.options.analyses import BreakingPoint
from abm.options.typed import AnalysisOptions
from abm.results import Tables
from abm.scenario import BY_NAME, SEVERITIES, Scenario, scenario_from, with_settings
from abm.system import BankingSystem
from abm.terms import by_bank
from abm.threads import Progress

_CURVE_POINTS, _SCAN_POINTS = 41, 201
_HALVINGS = 22


@dataclass(frozen=True, eq=False, repr=False)
class BreakingPointTables(Tables):
    """``breaking_point`` has one row, and ``curve`` a row for every value that was run. See docs/questions.md."""

    breaking_point: pd.DataFrame
    curve: pd.DataFrame


def breaking_point(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    vary: str,
    defaults: int,
    progress: Progress = None,
    **options: Unpack[AnalysisOptions],
) -> BreakingPointTables:
    """The mildest value of ``vary`` at which at least ``defaults`` banks fail, with a run on each side of it.

    Where a severer value may do less harm, as in the ledger or with classes of your own, it is the first that a fine
    scan meets, and the row has ``search`` = "scan".
    """
    actors, others = actors_from(options, scenario)
    chosen, scenario = BreakingPoint.pick({"vary": vary, "defaults": defaults}), scenario_from(scenario, others)
    if chosen.vary is None or chosen.defaults is None:
        missing = "vary" if chosen.vary is None else "defaults"
        raise option_error(
            missing,
            "this is needed"
            + if_typed(", as in " + setting("vary", "uniform_loss") + " with " + setting("defaults", 3))
            + ".",
        )
    scenario, wanted = read_side_tables(system, scenario), chosen.defaults
    key, runs = _setting(system, scenario, chosen.vary), dict[float, int]()

    scenario, replaced = _cleared(scenario, key)

    def at(value: float) -> Scenario:
        return Scenario(**with_settings(scenario.given(), {key: value}))

    mildest, severest = SEVERITIES[key.partition(".")[0]][:2]
    if key.startswith("min_ratio"):
        severest = _below_targets(system, at(mildest), at(severest), severest)
    monotone = all(cascades_of(system, at(value), actors).monotone for value in (mildest, severest))
    values = np.linspace(mildest, severest, _CURVE_POINTS if monotone else _SCAN_POINTS).tolist()

    def breaks(value: float) -> bool:
        runs[value] = int(cascades_of(system, at(value), actors).headline()["defaults"][0])
        if progress:
            progress(len(runs), len(values) + _HALVINGS)
        return runs[value] >= wanted

    broken = [breaks(value) for value in values]
    warn(own_term_note(actors, key.partition(".")[0]))
    if relapses := [value for value, before, now in zip(values[1:], broken, broken[1:], strict=False) if before > now]:
        warn(
            [
                "A severer "
                + named(chosen.vary)
                + f" does not always do more harm: at {relapses[0]:.4g} the number of failures "
                f"falls back to {runs[relapses[0]]:,}, below the {wanted:,} asked for. See the whole curve."
            ]
        )
    mild = severe = np.nan
    if not any(broken):
        status, mild = "no value", values[-1]
    elif broken[0]:
        status, severe = "every value", values[0]
    else:
        status, mild, severe = "found", values[broken.index(True) - 1], values[broken.index(True)]
        for _ in range(_HALVINGS):
            middle = (mild + severe) / 2
            try:
                mild, severe = (mild, middle) if breaks(middle) else (middle, severe)
            except NotSettledError:
                break  # a spiral slows without limit at its tipping point; the bracket so far stands
    lost = Possibilities(system, at(mild if np.isnan(severe) else severe)).written_off
    notes = idle_options(system, at(values[len(values) // 2]), actors, adds=(), written_off=lost)
    warn(unsaid(actors, notes))
    if replaced:
        warn([_replaced_note(key.partition(".")[0], replaced, mild if np.isnan(severe) else severe)])
    row = {
        "parameter": chosen.vary,
        "threshold": severe,
        "status": status,
        "wanted": wanted,
        "defaults_at_threshold": runs.get(severe),
        "milder_value": mild,
        "defaults_at_milder_value": runs.get(mild),
        **({} if monotone else {"search": "scan"}),
    }
    table = pd.DataFrame([row]).astype({"defaults_at_threshold": "Int64", "defaults_at_milder_value": "Int64"})
    return BreakingPointTables(table, pd.DataFrame(sorted(runs.items()), columns=["value", "defaults"]))


def scenario_at(system: BankingSystem, scenario: Scenario, vary: str, value: float) -> Scenario:
    """The scenario that the search runs at this value of ``vary``. Its tables have been read."""
    key = _setting(system, scenario, vary)
    return Scenario(**with_settings(_cleared(scenario, key)[0].given(), {key: value}))


def _cleared(scenario: Scenario, key: str) -> tuple[Scenario, list[str]]:
    """Three options, varied as a whole, replace the values of single banks or assets. Gives those names too."""
    if key not in (f"price_shock.{EVERY}", "price_floor", "withdrawal"):
        return scenario, []
    given = scenario.given()
    own = given.pop(key.partition(".")[0], None)
    return Scenario(**given), [name for name in own if name != EVERY] if isinstance(own, dict) else []


def _replaced_note(option: str, names: list[str], value: float) -> str:
    """A run gives way to the values that the search replaced, so it has to be told each of them."""
    return message(
        "The search uses one {option} in place of the values given for {names}{rest}.",
        option=named(option),
        names=listed(names),
        rest=if_typed(
            ", which a run keeps. To reproduce it, run with "
            + setting(option, {EVERY: value})
            + " and, for each of those, "
            + setting(option, {"NAME": value})
            + ". To vary one and keep the rest, use "
            + setting("vary", f"{option}.NAME")
        ),
    )


def _below_targets(system: BankingSystem, mild: Scenario, severe: Scenario, severest: float) -> float:
    """The highest min_ratio to try: no bank's may pass its target_ratio."""
    opening = cascades_of(system, mild).opening
    varied = by_bank(system, severe.min_ratio, 0.0, "min_ratio") != opening.min_ratio
    targets = np.broadcast_to(varied * (opening.funding.target_ratio if opening.funding else 0.0), len(system))
    if not targets.any():
        return severest
    warn(
        [
            message(
                "{min_ratio} is tried only up to {most}, since it cannot pass {target_ratio}.",
                most=f"{targets[targets > 0].min():g}",
            )
        ]
    )
    return float(targets[targets > 0].min())


def _setting(system: BankingSystem, scenario: Scenario, vary: str) -> str:
    """The option, or the entry of one, that ``vary`` names."""
    name, _, entry = vary.partition(".")
    name = name.replace("-", "_")
    if name not in SEVERITIES or (entry and name not in BY_NAME):
        raise option_error(
            "vary",
            f"{quoted(vary)} cannot be varied.{suggestion(name, SEVERITIES)} These can: {', '.join(SEVERITIES)}.",
        )
    if entry and not name.startswith("price"):
        system._positions([entry], "vary")
    elif name.startswith("price") and not (entry in system.assets if entry else system.assets):
        held = f"The banks hold {listed(system.assets)}." if system.assets else "Give holdings, or an illiquid column."
        raise option_error("vary", f"no bank holds {quoted(entry) if entry else 'a marketable asset'}. {held}")
    return f"{name}.{entry}" if entry else f"{name}.{EVERY}" if name == "price_shock" else name
