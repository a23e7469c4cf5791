"""Choosing a rescue, and confirming it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from abm.actors import actors_from
from abm.analysis.no_shock import no_shock_note, without_shock
from abm.analysis.rescue import programme, proof, search
from abm.analysis.rescue.trials import Trials
from abm.analysis.single_run import run_within
from abm.diagnostics.notes import size_note
from abm.errors import InputError, NotSettledError, counted, listed, option_error, warn
from abm.io.side_tables import read_side_tables
from abm.options.analyses import Rescue
from abm.options.typed import AnalysisOptions
from abm.results import LOSSES, Tables
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem, Flags, Floats
from abm.threads import Progress


@dataclass(frozen=True, eq=False, repr=False)
class RescuePlan(Tables):
    """See docs/questions.md. ``method`` is "exact" or "heuristic", and ``system`` has the new capital in it."""

    rescue: pd.DataFrame
    comparison: pd.DataFrame
    method: str
    system: BankingSystem


def rescue(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    budget: float | None = None,
    protect: str = "contagion",
    progress: Progress = None,
    **options: Unpack[AnalysisOptions],
) -> RescuePlan:
    """The least capital that stops the contagion or, with a ``budget``, the use of it that saves most banks.

    The figures come from running the cascade again with the injections, and with the same sum spread by size.
    With ``protect="all"``, banks that the shock itself sinks must be saved too, unless it names them.
    """
    actors, others = actors_from(options, scenario)
    chosen, scenario = (
        Rescue.pick({"budget": budget, "protect": protect}),
        read_side_tables(system, scenario_from(scenario, others)),
    )
    trials = Trials(system, scenario, actors)
    failing = trials.untreated.failed & ~trials.doomed
    protected = failing if chosen.protect == "all" or chosen.budget is not None else trials.untreated.by_contagion
    injections, exact = _plan(trials, protected, chosen.budget, progress)

    if scenario._strikes():
        warn(no_shock_note(without_shock(system, scenario, actors), "The figures with no rescue include that."))
    warn(size_note(system, ['the plan "same money by size"']))
    size = system.total_assets * (system.can_fail & ~trials.doomed)
    plans = {
        "no rescue": trials.nothing,
        "rescue": injections,
        "same money by size": injections.sum() * size / (size.sum() or 1),
    }
    runs = {
        name: run_within(trials.richer(amounts), scenario._volatilities_in_system(), actors).banks
        if amounts.any()
        else run_within(system, scenario, actors).banks
        for name, amounts in plans.items()
    }
    if chosen.budget is None and runs["rescue"]["defaulted"][protected | trials.bystanders].any():
        raise NotSettledError("The rescue that was found does not stop the cascade when it is run again.")
    comparison = [
        {
            "plan": name,
            "injected": plans[name].sum(),
            "defaults": banks["defaulted"].sum(),
            "saved": (runs["no rescue"]["defaulted"] & ~banks["defaulted"]).sum(),
            "loss": banks.filter([*LOSSES, "loss_funding"]).to_numpy().sum(),
        }
        for name, banks in runs.items()
    ]
    table = pd.DataFrame({"bank": system.names, "injection": injections, "capital": system.capital})
    for name, words in (("no rescue", "without"), ("rescue", "with")):
        table[[f"defaulted_{words}", f"equity_{words}"]] = runs[name][["defaulted", "equity"]]
    table = table.sort_values("injection", ascending=False, kind="stable", ignore_index=True)
    method = "exact" if exact else "heuristic"
    helped = [f"The capital of {counted(int((injections > 0).sum()), 'bank')} includes what a rescue injected."]
    richer = replace(trials.richer(injections), _assumed=(*system._assumed, *helped * bool(injections.any())))
    return RescuePlan(table, pd.DataFrame(comparison).assign(method=["", method, ""]), method, richer)


def _plan(trials: Trials, protected: Flags, budget: float | None, progress: Progress) -> tuple[Floats, bool]:
    """The injections, and whether they are known to be the best."""
    if not protected.any():
        return trials.nothing, trials.cascades.monotone
    savable = trials.untreated.failed & ~trials.doomed
    hopeless = protected & ~trials.untreated.by_contagion & (trials.kept <= 1e-12)
    if budget is None and hopeless.any() and not trials.cascades.actors.behaviours:
        cause = f"no new capital can save {listed(trials.system.names[hopeless])}: the shock writes all of it off."
        raise option_error("protect", cause)
    if (protected == savable).all() and not trials.has_feedback:
        shortfalls = trials.capped(trials.topped_up(trials.nothing, protected), budget)  # each needs just its own
        if not trials.confirmed(shortfalls)[protected].any():
            return shortfalls, True

    candidates = []
    if programme.applies(trials):
        found, proven = proof.best_plan(trials, protected, budget)
        if proven:
            return found, True
        candidates.append(found)
    if budget is None:
        candidates.append(_off_the_edge(trials, search.cheapest(trials, protected, progress), None))
        wanted = protected | trials.bystanders
        return min(candidates, key=lambda plan: (trials.confirmed(plan)[wanted].any(), plan.sum())), False
    candidates += [_off_the_edge(trials, search.within_budget(trials, budget, progress), budget), trials.nothing]
    return min(candidates, key=lambda plan: (trials.confirmed(plan).sum(), plan.sum())), False


def _off_the_edge(trials: Trials, plan: Floats, budget: float | None) -> Floats:
    """A search can end so near a threshold that rounding would undo the plan. Then it is given a hair more."""
    hair, plan = trials.hair * (plan > 0), trials.capped(plan, budget)
    less, more = np.maximum(plan - hair / 100, 0), trials.capped(plan + hair / 10, budget)
    with suppress(ArithmeticError, ValueError, InputError, NotSettledError):  # a class may not cope with less
        failed = trials.confirmed(more)
        if (trials.confirmed(less) & ~failed).any() and not (failed & ~trials.confirmed(plan)).any():
            return more
    return plan
