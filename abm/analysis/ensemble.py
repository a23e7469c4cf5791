"""How sure are we, when only each bank's interbank totals are known?"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import sparse

from abm.actors import actors_from, unsaid
from abm.analysis.no_shock import baseline_notes, no_shock_note, without_shock
from abm.diagnostics.notes import idle_options
from abm.diagnostics.possibilities import Added
from abm.engines.choice import cascades_of
from abm.engines.interface import Cascades
from abm.errors import InputError, Problem, option_error, warn
from abm.io.known import read_known
from abm.io.side_tables import read_side_tables
from abm.messages import setting
from abm.networks.estimators import even, sparsest
from abm.networks.gibbs import Posterior, gibbs
from abm.networks.known import Remainder, remainder
from abm.networks.limits import check_links
from abm.networks.mixture import exponential_fitness, mixture
from abm.options.analyses import Ensemble, Sampler
from abm.options.needs import no_effect
from abm.options.networks import OF_GIBBS, Estimation
from abm.options.typed import AnalysisOptions
from abm.randomness import stream
from abm.results import Tables
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem, Floats, exposures_table
from abm.threads import Progress, in_threads

_INDEPENDENT = {"mixture": mixture, "fitness": exponential_fitness}
_MOST_FIGURES = 10**8


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleTables(Tables):
    """``ensemble`` has a row per bank, ``overall`` one per figure for the system, ``samples`` one per network.

    ``convergence`` is the Gibbs sampler's diagnostic, in one row. The other samplers draw independently.
    ``networks``, if they were to be kept, has every exposure of every sample.
    """

    ensemble: pd.DataFrame
    overall: pd.DataFrame
    samples: pd.DataFrame
    convergence: pd.DataFrame | None = None
    networks: pd.DataFrame | None = None


def ensemble(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    samples: int = 100,
    interval: float = 0.9,
    ranking: bool = False,
    sampler: Sampler = "mixture",
    keep_networks: bool = False,
    density: float | None = None,
    known: Any = None,
    reporting_threshold: float | None = None,
    link_probability: float | None = None,
    mean_exposure: float | None = None,
    gibbs_steps: int | None = None,
    threads: int | None = None,
    progress: Progress = None,
    **options: Unpack[AnalysisOptions],
) -> EnsembleTables:
    """Run the scenario, or a ranking, on many networks in which each bank lends and borrows as much as in ``system``.

    Every network has the ``known`` exposures, and no other above ``reporting_threshold``; by default, those that
    the system was estimated under. Unless ``density`` is given, it too is drawn for each network.
    With no shock, the banks are ranked.
    """
    actors, others = actors_from(options, scenario)
    scenario, n = scenario_from(scenario, others), len(system)
    chosen = Ensemble(samples=samples, interval=interval, ranking=ranking, sampler=sampler, keep_networks=keep_networks)
    told = Estimation(
        density=density,
        known=system._known.get("known") if known is None else known,
        reporting_threshold=reporting_threshold or system._known.get("reporting_threshold"),
        link_probability=link_probability,
        mean_exposure=mean_exposure,
        gibbs_steps=gibbs_steps,
    )
    if not system.exposures.nnz:
        raise InputError(Problem(system.source, "there are no interbank totals to sample networks from."))
    if chosen.samples * n > _MOST_FIGURES:
        raise option_error("samples", f"samples times banks may be at most {_MOST_FIGURES:,}.")
    given, scenario = scenario, read_side_tables(system, scenario)
    ranking = chosen.ranking or not (given._strikes() or system._shocks or any(scenario.price_shock.values()))
    cells = None if told.known is None else read_known(told.known, system)
    rest = remainder(system.names, system.claims, system.debts, cells, told.reporting_threshold)
    cascades, measure = cascades_of(system, scenario, actors, threads), _ranked if ranking else _shocked
    cascades.warn_if_slow(chosen.samples * (n if ranking else 1), "ask for fewer samples")

    def on(exposures: sparse.csr_array) -> dict[str, Floats]:
        rewired = cascades_of(replace(system, exposures=exposures), scenario, actors, threads=1)
        return {"links": np.array([exposures.nnz]), **measure(rewired)}

    posterior = _posterior(rest, chosen, told, scenario.seed, threads)

    def sample(number: int) -> tuple[sparse.csr_array, dict[str, Floats]]:
        if posterior:
            exposures = posterior.networks[number]
        else:
            exposures = _INDEPENDENT[chosen.sampler](rest, told.density, stream(scenario.seed, "ensemble", number))
        return exposures, on(exposures)

    drawn, kept = [], []
    for exposures, found in in_threads(sample, range(chosen.samples), cascades.threads):
        drawn.append(found)
        if chosen.keep_networks:
            check_links(exposures.nnz * chosen.samples, "keep_networks", "keeping them", "Ask for fewer samples.")
            kept.append(exposures_table(system.names, exposures))
        if progress:
            progress(len(drawn), chosen.samples)
    beside = {"min_density": on(sparsest(rest, scenario.seed))}
    dense = np.count_nonzero(rest.lent) * np.count_nonzero(rest.borrowed)
    # With losses before default, fire sales or hoarding, each cascade crosses the whole of a dense network many times.
    far_reaching = scenario._before_default or scenario.price_floor != 1 or bool(scenario.hoarding)
    too_slow = ranking and n * dense > (2e8 if cascades.holds_lock else 2e9 if far_reaching or actors.own else np.inf)
    try:
        if too_slow:
            raise InputError("ranking every bank on so dense a network would take hours under these rules.")
        beside = {"max_entropy": on(even(rest)), **beside}
    except InputError as error:
        warn(["The maximum-entropy answer is left out: " + error.problems[0].cause])
    adds: Added = ("networks", "failures") if ranking else ("networks",)
    warn([*rest.notes, *unsaid(actors, idle_options(system, scenario, actors, adds))])
    if ranking:
        warn(unsaid(actors, baseline_notes(cascades)))
    elif calm := no_shock_note(without_shock(system, scenario, actors), "That is on one network."):
        warn([f"{calm[0]} The figures of every network include what needs no shock."])
    elif scenario._by_volatility:
        warn([f"Under the {scenario.rule} rule, each network's figures include what its claims lose with no shock."])
    tables = _tables(system, drawn, beside, chosen.interval, ranking)
    if kept:
        networks = pd.concat(dict(enumerate(kept)), names=["sample"]).reset_index(level="sample")
        tables = replace(tables, networks=networks.reset_index(drop=True))
    if posterior:
        diagnostic = ("effective_samples", "r_hat", "converged", "draws", "steps", "link_probability", "mean_exposure")
        return replace(tables, convergence=pd.DataFrame([{name: getattr(posterior, name) for name in diagnostic}]))
    return tables


def _posterior(rest: Remainder, chosen: Ensemble, told: Estimation, seed: int, threads: int | None) -> Posterior | None:
    """The Gibbs sampler's networks, if it is the sampler."""
    if chosen.sampler != "gibbs":
        warn(no_effect(name, "the sampler is not gibbs") for name in OF_GIBBS if getattr(told, name) is not None)
        return None
    if told.density is not None:
        raise option_error(
            "density", "the Gibbs sampler cannot hold a density. Its prior takes " + setting("link_probability") + "."
        )
    try:
        drawn = gibbs(rest, chosen.samples, seed, told.link_probability, told.mean_exposure, told.gibbs_steps, threads)
    except InputError as error:
        raise InputError(
            *(p._replace(place="sampler") if p.place == "estimate" else p for p in error.problems)
        ) from None
    warn([] if drawn.converged else drawn.notes)
    return drawn


def _shocked(cascades: Cascades) -> dict[str, Floats]:
    banks = cascades.settled().banks
    return {
        "fails": (banks.default_round >= 0).astype(float),
        "loss": cascades.system.capital - banks.equity + banks.support,
    }


def _ranked(cascades: Cascades) -> dict[str, Floats]:
    outcomes = cascades.triggers.outcomes()
    impact = outcomes["default_impact"].copy()
    rank = pd.Series(impact.astype(np.float32)).rank(method="min", ascending=False).to_numpy()  # rounding breaks no tie
    return {"rank": rank, "default_impact": impact, "defaults": outcomes["defaults"].astype(float)}


def _tables(
    system: BankingSystem,
    drawn: list[dict[str, Floats]],
    beside: dict[str, dict[str, Floats]],
    interval: float,
    ranking: bool,
) -> EnsembleTables:
    def spread(values: Floats) -> dict[str, Any]:
        low = np.quantile(values, (1 - interval) / 2, axis=0, method="lower")
        high = np.quantile(values, (1 + interval) / 2, axis=0, method="higher")
        return {"mean": values.mean(axis=0), "low": low, "median": np.median(values, axis=0), "high": high}

    stacked = {name: np.array([found[name] for found in drawn]) for name in drawn[0]}
    columns: dict[str, Any] = {"trigger" if ranking else "bank": system.names}
    for name in list(stacked)[1:]:
        if name == "fails":
            columns["failure_share"] = stacked[name].mean(axis=0)
        else:
            columns |= {f"{name}_{part}": values for part, values in spread(stacked[name]).items()}
        columns |= {
            f"{name}_{method}": found[name] > 0 if name == "fails" else found[name] for method, found in beside.items()
        }
    order = ["rank_median", "rank_mean"] if ranking else ["failure_share", "loss_mean"]
    by_bank = pd.DataFrame(columns).sort_values(order, ascending=ranking, kind="stable", ignore_index=True)

    totals: dict[str, tuple[str, Callable[..., Any]]] = {"defaults": ("fails", np.sum), "loss": ("loss", np.sum)}
    if ranking:
        totals = {"max_defaults": ("defaults", np.max), "max_default_impact": ("default_impact", np.max)}
    totals["links"] = ("links", np.sum)
    samples = {figure: reduce(stacked[name], axis=1) for figure, (name, reduce) in totals.items()}
    overall = [
        {
            "figure": figure,
            **spread(samples[figure]),
            **{method: float(reduce(found[name])) for method, found in beside.items()},
        }
        for figure, (name, reduce) in totals.items()
    ]
    return EnsembleTables(by_bank, pd.DataFrame(overall), pd.DataFrame({"sample": np.arange(len(drawn)), **samples}))
