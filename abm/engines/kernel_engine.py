"""Runs one cascade in the compiled kernels."""

from __future__ import annotations

import numpy as np

from abm import rules
from abm.engines.outcomes import Settled, not_settled
from abm.engines.shocks import Opening
from abm.kernels import state
from abm.kernels.cascade import play_round
from abm.kernels.state import Cascade
from abm.results import Recorder, Result, Snapshot
from abm.system import BankingSystem, Floats


def begin(opening: Opening) -> Cascade:
    """A cascade ready for round 0."""
    system, scenario = opening.system, opening.scenario
    count = len(system)
    banks = np.zeros(count, state.BANK)
    for name, column in {
        "default_round": -1,
        "shock": np.where(opening.trigger, state.FAILED, opening.wiped_out * state.WIPED_OUT),
        "can_fail": system.can_fail,
        "flags": state.QUEUED | state.REACHED,
        "buffer": system.capital - opening.loss_shock,
        "slack": opening.slack,
        "claims": system.claims,
        "other_assets": opening.other_assets,
        "booked": 1.0,
        "capital": system.capital,
        "lgd": opening.lgd,
        "book": opening.holdings @ opening.start_price if system.assets else 0.0,
        "liquid": opening.liquid,
        "external": opening.external_liabilities,
        "owed": opening.external_liabilities + system.debts,
    }.items():
        banks[name] = column

    assets = np.zeros(len(system.assets), state.ASSET)
    assets["start"] = assets["price"] = opening.start_price
    assets["alpha"], assets["supply"] = opening.alpha, opening.supply

    terms = np.zeros(1, state.TERMS)
    for name in ("min_ratio", "external_recovery", "interbank_recovery", "default_at_zero"):
        terms[name] = getattr(scenario, name)
    terms["rule"], terms["max_rounds"] = rules.CODES[scenario.rule], opening.max_rounds
    terms["queued"] = terms["reached"] = count

    lenders, borrowers = network(system)
    held = opening.holdings
    holders = held.tocsc() if held.nnz else held
    starts = holders.indptr if held.nnz else np.zeros(len(assets) + 1, np.int32)
    return Cascade(
        terms=terms,
        banks=banks,
        recovery=np.ones(count),
        assets=assets,
        lenders=lenders,
        borrowers=borrowers,
        holdings=state.links(held.indptr, held.indices, held.data),
        holders=state.links(starts, holders.indices, holders.data),
        queue=np.arange(count, dtype=np.uint32),
        reached=np.arange(count, dtype=np.uint32),
        changed=np.empty(count, dtype=np.uint32),
        work=state.workspace(count, system.exposures.nnz) if scenario.rule == "clearing" else state.workspace(0, 0),
    )


def lenders_of(system: BankingSystem) -> state.Links:
    """Each bank's lenders."""
    claims = system._by_borrower
    return state.links(claims.indptr, claims.indices, claims.data)


def network(system: BankingSystem) -> tuple[state.Links, state.Links]:
    """Each bank's lenders, and each bank's borrowers."""
    claims = system.exposures
    return lenders_of(system), state.links(claims.indptr, claims.indices, claims.data)


def played(opening: Opening) -> Cascade:
    """The cascade played to its end, with no record kept."""
    cascade = begin(opening)
    for _ in range(opening.max_rounds):
        if not play_round(cascade):
            return cascade
    raise not_settled(opening.max_rounds)


def settled(opening: Opening) -> Settled:
    """How the cascade ends."""
    cascade = played(opening)
    banks = _snapshot(cascade, opening, cascade.banks["loss_credit"])
    return Settled(banks, cascade.assets["price"], cascade.assets["sold"], int(cascade.terms["round"][0]))


def _snapshot(cascade: Cascade, opening: Opening, loss_credit: Floats) -> Snapshot:
    banks = cascade.banks
    return Snapshot(
        default_round=banks["default_round"],
        equity=banks["buffer"] - loss_credit - banks["loss_market"],
        recovery=cascade.recovery,
        sold=banks["share_sold"] * (opening.holdings @ np.ones(len(cascade.assets))),
        liquid_sold=banks["liquid_sold"],
        loss_shock=opening.loss_shock,
        loss_credit=loss_credit,
        loss_market=banks["loss_market"],
    )


def run_kernel(opening: Opening, recorder: Recorder, history: bool) -> Result:
    """Play the rounds one call at a time, recording each."""
    cascade = begin(opening)
    terms, banks, assets = cascade.terms[0], cascade.banks, cascade.assets
    held = np.bincount(opening.holdings.indices, opening.holdings.data, len(assets))
    loss_shock = float(opening.loss_shock.sum())

    for _ in range(opening.max_rounds):
        # A round ends by passing on next round's losses, so what it marks has to be read before it is played.
        losses = (loss_shock, float(terms["loss_credit"]), float(held @ (assets["start"] - assets["price"])))
        marked = banks["loss_credit"].copy() if history else None
        moving = play_round(cascade)
        recorder.add_round(terms["defaults"], losses, assets["price"].copy(), assets["sold"].copy())
        if marked is not None:
            recorder.add_banks(_snapshot(cascade, opening, marked))
        if not moving:
            return recorder.result(_snapshot(cascade, opening, banks["loss_credit"]))
    raise not_settled(opening.max_rounds)
