"""Running a range of a sweep's runs, wherever that happens."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.actors import Actors
from abm.engines.choice import cascades_of
from abm.engines.figures import HEADLINE, Headlines
from abm.engines.interface import Cascades
from abm.errors import DataWarning
from abm.networks.generation import generated_in_bulk
from abm.options.needs import OfOneCase
from abm.options.networks import Generation
from abm.recording import not_settled
from abm.shocks import Variations, round_limit
from abm.threads import slices
from model_runs.sweeps.analyses import ANALYSES
from model_runs.sweeps.functions import measured
from model_runs.sweeps.plan import Plan, has_random_shock, has_random_system

_ENTRIES_AT_A_TIME = 200_000
_LARGEST_IN_A_BATCH = 100_000
"""Beyond this many banks, setting a run up costs next to nothing, and a batch would only take more memory."""


def run_chunk(plan: Plan, start: int, stop: int) -> pd.DataFrame:
    """A row for each run. One that fails has its reason under ``error``, and no figures. Notes are in ``attrs``."""
    grid, runs, columns, notes = plan.grid, np.arange(start, stop), plan.columns, dict[str, None]()
    found = np.zeros(len(runs), [(name, object if kind is str else float) for name, kind in columns.items()])
    seeds, errors = grid.seeds(runs), np.full(len(runs), "", dtype=object)
    with nullcontext() if only_headlines(plan) else noting(notes):
        for cell in range(start // grid.replicates, (stop - 1) // grid.replicates + 1):
            rows = slice(max(cell * grid.replicates - start, 0), (cell + 1) * grid.replicates - start)
            actors = plan.actors(settings := grid.settings(cell))
            if not _batched(plan, settings, actors, seeds[rows], found[rows], errors[rows]):
                _one_by_one(plan, settings, actors, seeds[rows], found[rows], errors[rows])
            notes |= actors.said
    failed = errors != ""
    figures = {name: _column(found[name], kind, failed) for name, kind in columns.items()}
    keys = {"run": runs, **grid.columns(runs // grid.replicates), "replicate": runs % grid.replicates, "seed": seeds}
    table = pd.DataFrame({**keys, **figures, "error": pd.array(errors, dtype="str")}, copy=False)
    table.attrs["notes"] = list(notes)
    return table


def _column(values: NDArray[Any], kind: type, failed: NDArray[Any]) -> Any:
    if kind is str:
        return pd.array(np.where(failed, "", values), dtype="str")
    if kind is int:
        return pd.arrays.IntegerArray(np.nan_to_num(values).astype(np.int64), failed | np.isnan(values))
    return np.where(failed, np.nan, values)


@contextmanager
def noting(notes: dict[str, None]) -> Iterator[None]:
    """Keep what an analysis or a user's function warns of, which would be lost in a worker or said in every run."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        yield
    for note in (each.message for each in caught):
        # What is idle was judged beforehand, over all the cells.
        if not any(isinstance(text, OfOneCase) for text in getattr(note, "args", ())):
            notes[str(note)] = None


def only_headlines(plan: Plan) -> bool:
    """Whether each run is one cascade's headline, with no function of the user's."""
    return plan.analysis == "run" and not plan.measures and not callable(plan.system)


def in_one_batch(plan: Plan, settings: Mapping[str, Any]) -> bool:
    """Whether a cell's replicates differ only in what the kernel can vary: their shocks, and a generated network."""
    values = plan.options(settings)
    if has_random_system(values):
        varies = "network" in values and not values.get("net") and values.get("size", 10) <= _LARGEST_IN_A_BATCH
    else:
        varies = has_random_shock(values) or bool(plan.actors(settings).behaviours)
    return varies and plan.grid.replicates > 2 and only_headlines(plan) and plan.engine != "agents"


def _batched(plan: Plan, settings: Mapping[str, Any], actors: Actors, seeds: Any, found: Any, errors: Any) -> bool:
    """Run all of a cell's replicates at once, if that can be done."""
    if not in_one_batch(plan, settings):
        return False
    values = plan.options(settings)
    try:
        system, scenario = plan.case(settings, plan.grid.seed)
        cascades = cascades_of(system, scenario, actors, threads=1)
        generation = Generation.pick(values) if has_random_system(values) else None
        if cascades.holds_lock or (generation and not _one_opening_serves(cascades, generation)):
            return False
        headlines = replicated(cascades, seeds, generation)
    except Exception:  # some replicate has failed, and running them one by one tells which
        return False
    for name in found.dtype.names:
        found[name] = headlines["defaults"] / len(system) if name == "default_share" else headlines[name]
    if (stuck := headlines["rounds"] < 0).any():
        errors[stuck] = reason(not_settled(round_limit(system, scenario)))
    return True


def _one_opening_serves(cascades: Cascades, generation: Generation) -> bool:
    """Whether the generator's systems differ only in what ``Variations`` can hold."""
    opening, actors = cascades.opening, cascades.actors
    same_risks = opening.volatility is None or isinstance(opening.scenario.asset_volatility, float)
    same_holders = opening.holdings.nnz == len(opening.system) or generation.liquidity_ratio == 1
    return (
        same_risks
        and same_holders
        and not (opening.scenario.net or opening.periods or actors.market_class in actors.own)
    )


def replicated(cascades: Cascades, seeds: NDArray[Any], generation: Generation | None) -> NDArray[Any]:
    """The headline under each seed's random shocks and draws, and on its own system if there is a ``generation``."""
    system, found = cascades.system, []
    entries = len(system) + system.exposures.nnz * bool(generation)
    for part in slices(len(seeds), 1 + len(seeds) * entries // _ENTRIES_AT_A_TIME):
        some = seeds[part]
        figures = Headlines(len(some))
        cascades.settle(
            generated_in_bulk(generation, some) if generation else Variations(len(some), seeds=some), figures
        )
        found.append(figures.headlines)
    return np.concatenate(found)


def _one_by_one(plan: Plan, settings: Mapping[str, Any], actors: Actors, seeds: Any, found: Any, errors: Any) -> None:
    values = plan.options(settings)
    chance = actors.classes or plan.measures or callable(plan.system) or plan.analysis == "index"
    varies = chance or has_random_system(values) or has_random_shock(values)
    for k, seed in enumerate(seeds.tolist() if varies else seeds[:1].tolist()):
        rows = slice(k, k + 1) if varies else slice(None)
        try:
            row = one_row(plan, settings, seed, actors)
            found[rows] = tuple(np.nan if row[name] is pd.NA else row[name] for name in found.dtype.names)
        except (Exception, SystemExit) as error:  # whatever a user's code raises must not cost the other runs
            errors[rows] = reason(error)


def one_row(plan: Plan, settings: Mapping[str, Any], seed: int, actors: Actors) -> dict[str, Any]:
    """The figures of one run."""
    if plan.analysis == "run" and not plan.measures:
        system, scenario = plan.case(settings, seed)
        headline = cascades_of(system, scenario, actors).headline()[0].item()
        row = dict(zip(HEADLINE.names or (), headline, strict=True)) | {"banks": len(system)}
    else:
        row = ANALYSES[plan.analysis].row(answer := plan.answer(settings, seed, actors))
    share = {"default_share": row["defaults"] / row["banks"]} if plan.analysis == "run" else {}
    return row | share | {name: measured(name, measure, answer) for name, measure in plan.measures.items()}


def reason(error: BaseException) -> str:
    """An error in one line."""
    return f"{type(error).__name__}: {' '.join(str(error).split())}"[:500]
