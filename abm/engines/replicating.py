"""One scenario under many seeds, in the compiled kernels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm import rules
from abm.engines import kernel_engine
from abm.kernels import replicates, state
from abm.kernels.state import Cascade, Links
from abm.networks.generation import generated_in_bulk
from abm.networks.wiring import MATRIX_LIMIT, regular_scratch
from abm.options.networks import Generation
from abm.randomness import kernel_state, streams
from abm.scenario import Scenario
from abm.shocks import Opening, apply_shocks, left_to_fail
from abm.system import SLACK, BankingSystem, Floats, SystemBatch
from abm.terms import by_asset, by_bank
from abm.threads import slices

_ENTRIES_AT_A_TIME = 100_000
_SHOCKS = {"fail", "wipe_out", "losses", "price_shock", "uniform_loss", "random_loss", "random_fail", "withdrawal"}
_NOTHING = replicates.Draws(
    np.empty((0, 0)),
    np.empty((0, 0), np.intp),
    False,
    np.empty(0, np.uint64),
    Links(np.empty((0, 0), np.int64), np.empty(0, np.int32), np.empty(0)),
    np.empty((0, 0, 0)),
    np.empty((0, 2)),
)


def can_batch(opening: Opening, generation: Generation | None) -> bool:
    """Whether ``headlines`` applies. A shock that it does not know might have to be drawn again for each seed."""
    return _SHOCKS.issuperset(opening.scenario._shocks()) and (not generation or _can_redraw(opening, generation))


def _can_redraw(opening: Opening, generation: Generation) -> bool:
    """Whether one opening serves for all the generator's systems, with only its figures replaced."""
    scenario = opening.scenario
    same_risks = opening.volatility is None or isinstance(scenario.asset_volatility, float)
    same_holders = opening.holdings.nnz == len(opening.system) or generation.liquidity_ratio == 1
    return same_risks and same_holders and not (scenario.net or (opening.program and any(opening.program.prices)))


def headlines(
    system: BankingSystem, opening: Opening, seeds: NDArray[Any], generation: Generation | None
) -> NDArray[Any]:
    """``Cascades.replicated``."""
    scenario, found = opening.scenario, np.zeros(len(seeds), replicates.HEADLINE)
    rewired = bool(generation and generation.network == "homogeneous" and len(system) <= MATRIX_LIMIT)
    later = ("random_loss", "random_fail", *(("uniform_loss", "losses") if generation and not rewired else ()))
    if any(getattr(scenario, name) for name in later):
        rest = Scenario.pick({name: value for name, value in scenario.given().items() if name not in later})
        opening = replace(apply_shocks(system, rest), program=opening.program)
    begun, size = kernel_engine.begin(opening), system.total_assets.copy()
    entries = len(system) + system.exposures.nnz if generation and not rewired else len(system)
    for part in slices(len(seeds), 1 + len(seeds) * entries // _ENTRIES_AT_A_TIME):
        draws = _NOTHING._replace(triggers=_triggers(opening, scenario.random_fail, seeds[part]))
        if generation and not rewired:
            draws = _with_systems(draws, generated_in_bulk(generation, seeds[part]), opening, scenario, seeds[part])
        elif scenario.random_loss:
            draws = draws._replace(losses=scenario.random_loss * _shares(seeds[part], len(size)) * size)
        if generation and rewired:
            draws = draws._replace(states=kernel_state(seeds[part], "network"), reciprocal=generation.reciprocal)
        cascade, room = _with_room(begun, draws)
        replicates.settle_each(playing := state.fork(cascade), cascade, size, draws, room, found[part])
        kernel_engine.check(playing, opening)
    return found


def _with_systems(
    draws: replicates.Draws, batch: SystemBatch, opening: Opening, scenario: Scenario, seeds: NDArray[Any]
) -> replicates.Draws:
    """What ``apply_shocks`` would work out for each system."""
    names, size = opening.system, batch.liquid + batch.held + batch.claims
    owed, wiped = batch.external_liabilities + batch.debts, np.zeros(size.shape)
    if scenario.wipe_out:
        holes = by_bank(names, scenario.wipe_out, 0.0, "wipe_out")
        wiped += opening.wiped_out * np.maximum(batch.capital + holes * size, 0)
    lines = batch.capital, batch.liquid, batch.held, batch.external_liabilities, batch.claims, owed
    sheets = np.array([*lines, SLACK * np.maximum(size, owed), size, wiped])

    if scenario.uniform_loss or scenario.random_loss or isinstance(scenario.losses, Mapping):
        shares = scenario.uniform_loss + (scenario.random_loss and scenario.random_loss * _shares(seeds, len(names)))
        draws = draws._replace(losses=shares * size + by_bank(names, scenario.losses, 0.0, "losses"))

    curve, floor, depth = (
        rules.CURVES[scenario.demand],
        opening.price_floor[0],
        by_asset(names, scenario.depth, 0.0, "depth")[0],
    )
    markets = [(supply, rules.price_impact(curve, floor, depth or supply)) for supply in batch.held.sum(axis=1)]
    starts = batch.starts.astype(np.int64)
    starts[1:] += np.cumsum(starts[:-1, -1:], axis=0)
    return draws._replace(loans=Links(starts, batch.borrowers, batch.amounts), sheets=sheets, markets=np.array(markets))


def _with_room(cascade: Cascade, draws: replicates.Draws) -> tuple[Cascade, replicates.Room]:
    """The cascade with links of its own, enough for any of the runs, and the means to write to them."""
    count, links, starts = len(cascade.banks), len(cascade.borrowers.other), draws.loans.start
    most = max(links, int((starts[:, -1] - starts[:, 0]).max())) if len(starts) else links

    def roomy(values: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([values, np.zeros(most - links, values.dtype)])

    sides = [
        Links(side.start.copy(), roomy(side.other), roomy(side.amount)) for side in (cascade.borrowers, cascade.lenders)
    ]
    drawn, linked, _ = regular_scratch(count, links // count) if len(draws.states) else regular_scratch(1, 0)
    cascade = cascade._replace(borrowers=state.links(*sides[0]), lenders=state.links(*sides[1]))
    if len(cascade.work.slot):
        cascade = cascade._replace(work=state.workspace(count, most))
    if len(cascade.ledger.accounts):
        loans = {
            name: roomy(getattr(cascade.ledger, name)) for name in ("original", "lent", "uncalled", "owing", "mirror")
        }
        cascade = state.with_ledger(cascade, cascade.ledger._replace(**loans))
    return cascade, replicates.Room(sides[0], sides[1], drawn, linked, np.empty(count, np.uint32))


def _shares(seeds: NDArray[Any], banks: int) -> Floats:
    """What ``apply_shocks`` draws for ``random_loss``, a row for each seed."""
    shares = np.empty((len(seeds), banks))
    for row, rng in zip(shares, streams(seeds, "random_loss"), strict=True):
        rng.random(out=row)
    return shares


def _triggers(opening: Opening, count: int, seeds: NDArray[Any]) -> NDArray[np.intp]:
    """What it draws for ``random_fail``."""
    if not count:
        return np.empty((len(seeds), 0), np.intp)
    orders = np.tile(left_to_fail(opening.system, opening.trigger, opening.wiped_out), (len(seeds), 1))
    for row, rng in zip(orders, streams(seeds, "random_fail"), strict=True):
        rng.shuffle(row)
    return orders[:, :count].copy()
