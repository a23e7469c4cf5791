"""Running a range of a sweep's runs, wherever that happens."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.actors import Actors, own_bases
from abm.engines.choice import cascades_of
from abm.engines.figures import HEADLINE, Headlines
from abm.engines.interface import Cascades
from abm.errors import DataWarning
from abm.networks.generation import SHAPING, generated_in_bulk
from abm.options.needs import OfOneCase
from abm.options.networks import Generation
from abm.recording import not_settled
from abm.shocks import Variations, round_limit
from abm.system import Positions
from abm.terms import NUMBERS
from abm.threads import slices
from model_runs.sweeps.analyses import ANALYSES
from model_runs.sweeps.functions import measured
from model_runs.sweeps.plan import Plan, has_random_shock, has_random_system

_ENTRIES_AT_A_TIME = 200_000
_LARGEST_IN_A_BATCH = 100_000
"""Beyond this many banks, setting a run up costs next to nothing, and a batch would only take more memory."""


class _Runs(NamedTuple):
    """Some ``rows`` of a chunk's cells and seeds, and of the figures and errors that are to be filled in."""

    rows: Positions
    cells: NDArray[Any]
    seeds: NDArray[Any]
    found: NDArray[Any]
    errors: NDArray[Any]


def run_chunk(plan: Plan, start: int, stop: int) -> pd.DataFrame:
    """A row for each run. One that fails has its reason under ``error``, and no figures. Notes are in ``attrs``."""
    grid, runs, columns, notes = plan.grid, np.arange(start, stop), plan.columns, dict[str, None]()
    found = np.zeros(len(runs), [(name, object if kind is str else float) for name, kind in columns.items()])
    cells, seeds, errors = runs // grid.replicates, grid.seeds(runs), np.full(len(runs), "", dtype=object)
    with nullcontext() if only_headlines(plan) else noting(notes):
        for together in _alike(plan, cells):
            actors = plan.actors(settings := grid.settings(int(cells[together[0]])))
            if not _batched(plan, actors, _Runs(together, cells, seeds, found, errors)):
                by_cell = np.split(together, np.flatnonzero(np.diff(cells[together])) + 1)
                for rows in by_cell:
                    own = plan.actors(settings := grid.settings(int(cells[rows[0]]))) if len(by_cell) > 1 else actors
                    if len(by_cell) == 1 or not _batched(plan, own, _Runs(rows, cells, seeds, found, errors)):
                        _one_by_one(plan, settings, own, _Runs(rows, cells, seeds, found, errors))
                    notes |= own.said
            notes |= actors.said
    failed = errors != ""
    figures = {name: _column(found[name], kind, failed) for name, kind in columns.items()}
    keys = {"run": runs, **grid.columns(cells), "replicate": runs % grid.replicates, "seed": seeds}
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


def _numeric_axes(plan: Plan) -> list[str]:
    """The axes along which cells may share a batch."""
    if not only_headlines(plan) or plan.engine == "agents":
        return []
    # A traced class has its parameters and the scenario's numbers built in.
    numbers = () if any(each.own_agents for each in plan.all_actors) else (*NUMBERS, "params")
    shaping = SHAPING if "network" in plan.values and has_random_system(plan.values) else ()
    return [name for name in plan.grid.numbers if name.partition(".")[0] in (*numbers, *shaping)]


def _alike(plan: Plan, cells: NDArray[Any]) -> list[Positions]:
    """The rows, in groups whose cells differ only in numbers."""
    numeric, group = _numeric_axes(plan), np.zeros(len(cells), np.intp)
    for name, positions in plan.grid.positions(cells).items():
        if name not in numeric:
            values = plan.grid.kinds[name][positions]
            group = np.unique(group * (values.max() + 1) + values, return_inverse=True)[1]
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)


def _can_batch(plan: Plan, values: Mapping[str, Any]) -> bool:
    """Whether a cell's replicates differ only in what ``Variations`` can hold."""
    drawn = "network" in values and not values.get("net") and values.get("size", 10) <= _LARGEST_IN_A_BATCH
    return only_headlines(plan) and plan.engine != "agents" and (drawn or not has_random_system(values))


def runs_in_a_batch(plan: Plan) -> int:
    """About how many runs can be settled together."""
    grid, numeric = plan.grid, set(_numeric_axes(plan))
    cells = math.prod(len(grid.axes[names[0]]) for names in grid.dimensions if numeric.issuperset(names))
    return cells * grid.replicates if _can_batch(plan, plan.options(grid.settings(0))) else 1


def _batched(plan: Plan, actors: Actors, runs: _Runs) -> bool:
    """Settle these runs at once, if that can be done."""
    cells, seeds = runs.cells[runs.rows], runs.seeds[runs.rows]
    values = plan.options(settings := plan.grid.settings(int(cells[0])))
    if len(cells) < 3 or not _can_batch(plan, values):
        return False
    positions = plan.grid.positions(cells)
    varied = {name: plan.grid.numbers[name][positions[name]] for name in _numeric_axes(plan)}
    varied = {name: each for name, each in varied.items() if (each != each[0]).any()}
    chance = has_random_system(values) or has_random_shock(values) or "random_loss" in varied or actors.behaviours
    _, played, copies = np.unique(runs.rows if chance else cells, return_index=True, return_inverse=True)
    try:
        system, scenario = plan.case(settings, plan.grid.seed)
        cascades = cascades_of(system, scenario, actors, threads=1)
        generation = Generation.pick(values) if has_random_system(values) else None
        if cascades.holds_lock or (generation and not _one_opening_serves(cascades, generation)):
            return False
        if not all(_can_vary(cascades, name, bool(generation)) for name in varied):
            return False
        headlines = replicated(cascades, seeds[played], generation, {k: v[played] for k, v in varied.items()})[copies]
    except Exception:  # some run has failed, and running them apart tells which
        return False
    for name in runs.found.dtype.names or ():
        figure = headlines["defaults"] / len(system) if name == "default_share" else headlines[name]
        runs.found[name][runs.rows] = figure
    runs.errors[runs.rows[headlines["rounds"] < 0]] = reason(
        not_settled(round_limit(system, scenario), acts=actors.acts)
    )
    return True


def _can_vary(cascades: Cascades, axis: str, new_sheets: bool) -> bool:
    if axis in SHAPING:
        return bool(cascades.opening.holdings.nnz == len(cascades.system))
    if not axis.startswith("params."):
        return Variations.can_vary(cascades.opening, axis, new_sheets)
    return not any(
        "__init__" in vars(base) for cls in cascades.actors.own for base in own_bases(cls)
    )  # it may read them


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


def replicated(
    cascades: Cascades,
    seeds: NDArray[Any],
    generation: Generation | None,
    axes: Mapping[str, Any] = MappingProxyType({}),
) -> NDArray[Any]:
    """The headline under each seed's random shocks and draws, and its own values of the ``axes``; and on its own
    system, if there is a ``generation``.
    """
    system, found = cascades.system, []
    params = {name.removeprefix("params."): values for name, values in axes.items() if name.startswith("params.")}
    numbers = {name: values for name, values in axes.items() if name.partition(".")[0] in NUMBERS}
    shaping = {name: values for name, values in axes.items() if name in SHAPING}
    entries = len(system) + max(system.exposures.nnz * bool(generation), len(system) * np.max(axes.get("links", 0)))
    for part in slices(len(seeds), 1 + int(len(seeds) * entries) // _ENTRIES_AT_A_TIME):
        some = seeds[part]
        own_numbers, own_params, own_shapes = (
            {k: v[part] for k, v in each.items()} for each in (numbers, params, shaping)
        )
        rows = generated_in_bulk(generation, some, own_shapes) if generation else Variations(len(some), seeds=some)
        cascades.settle(replace(rows, numbers=own_numbers, params=own_params), figures := Headlines(len(some)))
        found.append(figures.headlines)
    return np.concatenate(found)


def _one_by_one(plan: Plan, settings: Mapping[str, Any], actors: Actors, runs: _Runs) -> None:
    values = plan.options(settings)
    chance = actors.classes or plan.measures or callable(plan.system) or plan.analysis == "index"
    varies = chance or has_random_system(values) or has_random_shock(values)
    for rows in runs.rows[:, None] if varies else [runs.rows]:
        try:
            row = one_row(plan, settings, int(runs.seeds[rows[0]]), actors)
            runs.found[rows] = tuple(
                np.nan if row[name] is pd.NA else row[name] for name in runs.found.dtype.names or ()
            )
        except (Exception, SystemExit) as error:  # whatever a user's code raises must not cost the other runs
            runs.errors[rows] = reason(error)


def one_row(plan: Plan, settings: Mapping[str, Any], seed: int, actors: Actors) -> dict[str, Any]:
    """The figures of one run."""
    row: dict[str, Any] = {}
    if plan.analysis == "run" and (not plan.measures or "loans_converted" in plan.further):  # which a Result lacks
        system, scenario = plan.case(settings, seed)
        headline = cascades_of(system, scenario, actors).headline()[0].item()
        row = dict(zip(HEADLINE.names or (), headline, strict=True)) | {"banks": len(system)}
    if plan.analysis != "run" or plan.measures:
        row |= ANALYSES[plan.analysis].row(answer := plan.answer(settings, seed, actors))
    share = {"default_share": row["defaults"] / row["banks"]} if plan.analysis == "run" else {}
    return row | share | {name: measured(name, measure, answer) for name, measure in plan.measures.items()}


def reason(error: BaseException) -> str:
    """An error in one line."""
    return f"{type(error).__name__}: {' '.join(str(error).split())}"[:500]
