"""An opening in the kernel's records, and the records read back."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from abm import rules
from abm.behaviours.sheets import Figures, Loans
from abm.jit import Array
from abm.kernels import state
from abm.kernels.decisions import RECOVERY_RATE
from abm.kernels.state import Cascade, Links, Network
from abm.recording import Capital, Snapshot
from abm.shocks import Opening
from abm.system import BankingSystem, Floats

if TYPE_CHECKING:
    from abm.tracing.classes import Program

_BANKS_IN_CACHE = 2048
_RECORDS = state.Records._fields


def begin(opening: Opening, program: Program | None = None, stepwise: bool = False) -> Cascade:
    """A cascade of one lane, ready for round 0. If it is ``stepwise``, Python may change any bank between rounds, and
    every bank has a holding of every asset.
    """
    system, scenario, funding = opening.system, opening.scenario, opening.funding
    count, kinds = len(system), state.records(1, funding is not None)
    held = _every_asset(opening.holdings) if stepwise else opening.holdings
    banks = state.allocate(count, kinds.banks)
    _fill(banks, _bank_columns(opening))
    values, assets = state.allocate(count, kinds.values), state.allocate(len(system.assets), kinds.assets)
    state.numbers(values)[:] = 1.0
    price = opening.start_price
    market = {"alpha": opening.alpha, "supply": opening.supply, "weight": opening.weights.assets}
    _fill(assets, {"start": price, "price": price, **market})
    holdings, loans = state.allocate(held.nnz, kinds.holdings), state.allocate(0, kinds.loans)
    _fill(holdings, {"units": held.data})
    amounts = system.exposures.data[:, None]
    if funding:
        loans = state.allocate(len(amounts), kinds.loans)
        state.numbers(loans)[:] = amounts
        amounts = state.numbers(loans, read_only=True)

    terms = state.allocate(1, kinds.terms)
    by_scenario = ("external_recovery", "interbank_recovery", "default_at_zero", "deposits_first")
    settings = {name: getattr(scenario, name) for name in by_scenario} | {
        "rule": rules.CODES[scenario.rule],
        "demand": rules.CURVES[scenario.demand],
        "pro_rata": scenario.write_off == "pro-rata",
        "liquid_weight": opening.weights.liquid,
        "claims_weight": opening.weights.claims,
        "single_hit": opening.single_hit,
        "max_rounds": opening.max_rounds,
        "everyone": stepwise,
        **dict.fromkeys(("queued", "reached"), count),
        **dict.fromkeys(("sells", "live"), 1),
        **(
            {name: getattr(funding, name) for name in ("run_off", "hoarding", "haircut", "fail_illiquid")}
            if funding
            else {}
        ),
    }
    _fill(terms, settings)
    if program:
        _fill(terms, {"looks_back": program.looks_back})
        assets["entry"] = program.prices
        for name, which, value in program.terms:
            if name in (kinds.banks.names or ()):
                banks[name][which] = value

    clears = scenario.rule == "clearing" or (program and program.entries[:, RECOVERY_RATE].any())
    holders = held.tocsc() if held.nnz else held
    return Cascade(
        terms,
        banks,
        values,
        assets,
        holdings,
        loans,
        state.numbers(values),
        Network(state.links(system.exposures.indptr, system.exposures.indices), *_lenders(system), amounts),
        state.links(held.indptr, held.indices),
        state.links(holders.indptr if held.nnz else np.zeros(len(assets) + 1), holders.indices),
        *_all_reached(count),
        state.workspace(count, system.exposures.nnz) if clears else state.workspace(0, 0),
        state.Decisions(_copy(program.steps), program.entries) if program else None,
    )


def _bank_columns(opening: Opening) -> dict[str, Any]:
    system, funding = opening.system, opening.funding
    columns = {
        "default_round": -1,
        "fate": np.where(opening.trigger, state.FAILED, opening.wiped_out * state.WIPED_OUT),
        "capital": system.capital,
        "loss_shock": opening.loss_shock,
        "liquid": opening.liquid,
        "book": opening.holdings @ opening.start_price if system.assets else 0.0,
        "other_assets": opening.other_assets,
        "external": opening.external_liabilities,
        "claims": system.claims,
        "debts": system.debts,
        "min_ratio": opening.min_ratio,
        "slack": opening.slack,
        "lgd": opening.lgd,
        "volatility": 0.0 if opening.volatility is None else opening.volatility,
        "other_weight": opening.weights.other_assets,
        "can_fail": system.can_fail,
    }
    if funding:
        columns |= {name: getattr(funding, name) for name in ("target_ratio", "fail_ratio", "withdrawal")}
        columns |= {"withdrawn": funding.withdrawal * opening.external_liabilities, "resizes": 1.0}
    return columns


def _fill(records: Array, columns: dict[str, Any]) -> None:
    """Write fields of one lane, a few records at a time so that they stay in the cache."""
    for start in range(0, len(records), _BANKS_IN_CACHE):
        part = records[start : start + _BANKS_IN_CACHE]
        for name, column in columns.items():
            part[name].T[...] = column[start : start + _BANKS_IN_CACHE] if getattr(column, "ndim", 0) else column


def _every_asset(holdings: sparse.csr_array) -> sparse.csr_array:
    banks, assets = holdings.shape
    pattern = np.tile(np.arange(assets), banks), np.arange(banks + 1) * assets
    return sparse.csr_array((holdings.toarray().ravel(), *pattern), shape=holdings.shape)


def _lenders(system: BankingSystem) -> tuple[Links, Array]:
    lenders = system._loans_by_borrower
    return state.links(lenders.indptr, lenders.indices), state.indices(lenders.data)


def _all_reached(count: int) -> tuple[Array, Array]:
    lists = np.empty((4, count), np.uint32)
    lists[state.QUEUE] = lists[state.ALL_REACHED] = np.arange(count)
    return np.full(count, state.REACHED | state.DUE, np.uint8), lists


def _copy(records: Array) -> Array:
    """A copy made as bytes, which is many times quicker than NumPy's copy field by field."""
    return np.ndarray(len(records), records.dtype, state.numbers(records).copy())


def figures_before(cascade: Cascade, name: str | None) -> int:
    """How many of a bank's carried figures come before this one, or all of them."""
    kind: Any = cascade.banks.dtype
    return int(kind.names.index(name) if name else kind["carried"].shape[0])


def is_ledger(cascade: Cascade) -> bool:
    """Whether these are the ledger's records."""
    return "paid" in (cascade.banks.dtype.names or ())


def widened(home: Cascade, width: int = 1, blocks: int = 1, room: int | None = None) -> Cascade:
    """Memory for so many blocks of lanes, each as ``home`` is. With ``room``, each block can have a network of its own,
    of up to that many loans.
    """
    kinds, count, network = state.records(width, is_ledger(home)), len(home.banks), home.network
    own: dict[str, Any] = {name: _in_lanes(getattr(home, name), getattr(kinds, name), blocks) for name in _RECORDS}
    if room is not None:
        own["loans"] = state.allocate(blocks * room, kinds.loans)
        starts, others = np.zeros((2, blocks * (count + 1)), np.uint32), np.zeros((3, blocks * room), np.uint32)
        network = Network(Links(starts[0], others[0]), Links(starts[1], others[1]), others[2], network.amounts)
    if room is not None or is_ledger(home):
        network = network._replace(amounts=state.numbers(own["loans"], read_only=True))
    flags, lists = _all_reached(count)
    own["terms"]["queued"] = own["terms"]["reached"] = count
    return home._replace(
        **own,
        recoveries=state.numbers(own["values"]),
        network=network,
        flags=flags,
        lists=lists,
        work=state.workspace(len(home.work.slot), room or len(home.work.weight)),
        program=home.program and home.program._replace(steps=_copy(home.program.steps)),
    )


def _in_lanes(records: Array, kind: np.dtype[Any], blocks: int) -> Array:
    """The records in all the lanes of each block."""
    wide = state.allocate(blocks * len(records), kind)
    if not len(records):
        return wide
    if kind == records.dtype:
        state.numbers(wide).reshape(blocks, len(records), kind.itemsize // 8)[:] = state.numbers(records)
        return wide
    fields: Any = kind.fields
    carried = fields["carried"][0].itemsize
    wide.reshape(blocks, -1)["carried"]["lanes"] = records["carried"]["lanes"]
    for name in (name for name in records.dtype.names or () if fields[name][1] >= carried and name != "seen"):
        wide.reshape(blocks, -1)[name] = records[name]
    return wide


def snapshot(cascade: Cascade, opening: Opening, loss_credit: Floats | None = None) -> Snapshot:
    """The banks of a cascade of one lane, as last marked; or with these credit losses, in the equilibrium."""
    banks, nothing = cascade.banks, np.zeros(len(cascade.banks))
    names = banks.dtype.names or ()
    columns = {name: banks[name][:, 0] if name in names else nothing for name in Snapshot._fields}
    columns |= {"default_round": columns["default_round"].astype(int), "recovery": cascade.values["booked"][:, 0]}
    if cascade.terms["everyone"][0]:
        lines: dict[Any, Any] = {
            "lender": opening.system.exposures.tocoo().row,
            "uncalled": cascade.loans["uncalled"].T,
        }
        loans = Loans(Figures(1, lines.__getitem__), len(banks))
        columns["called"] = share_called(loans, columns["called"], cascade.loans["original"].T)[0]
    if opening.funding:
        return Snapshot(**columns)
    loss_credit = columns["loss_credit"] if loss_credit is None else loss_credit
    equity = opening.system.capital - columns["loss_shock"] - loss_credit - columns["loss_market"]
    sold = banks["share_sold"][:, 0] * (opening.holdings @ np.ones(len(cascade.assets)))
    return Snapshot(**columns | {"equity": equity, "loss_credit": loss_credit, "sold": sold})


def capital(cascade: Cascade, opening: Opening) -> Capital:
    """What the banks' ratios are made of, in a settled cascade of one lane."""
    banks, weights = cascade.banks, opening.weights
    if opening.funding:
        return (banks["equity"] + banks["add_back"])[:, 0], banks["weighted"][:, 0].copy()
    weighted = weights.liquid * (banks["liquid"] - banks["liquid_sold"])
    weighted += (1 - banks["share_sold"]) * banks["weighted_book"]
    weighted += weights.claims * (banks["claims"] - banks["loss_credit"])
    other = weights.other_assets * banks["other_assets"][:, 0]
    return snapshot(cascade, opening).equity, weighted[:, 0] + other


def take_terms(cascade: Cascade, opening: Opening, own: Mapping[str, Floats]) -> None:
    """Give each of the first blocks, of one lane that is at round 0, its row of these ``terms.own_terms``."""
    cascade.terms["marked"], blocks = 0, len(cascade.terms)
    for name, values in own.items():
        terms = cascade.terms[: len(values)]
        banks, assets = (each.reshape(blocks, -1)[: len(values)] for each in (cascade.banks, cascade.assets))
        for records in (terms[:, None], banks, assets):
            if name in (records.dtype.names or ()):
                records[name] = values[..., None] if records[name].ndim > 2 else values
        if name == "withdrawal" and opening.funding:
            banks["withdrawn"] = values[..., None] * banks["external"]
        if name == "start":
            assets["price"] = values[..., None]
            lost = (
                cascade.holdings["units"].reshape(blocks, -1)[: len(values)]
                * (opening.start_price - values)[:, cascade.held.other]
            )
            owners = np.repeat(np.arange(banks.shape[1]), np.diff(cascade.held.start))
            np.add.at(banks["loss_shock"][..., 0].T, owners, lost.T)


def enter_period(cascade: Cascade, opening: Opening, number: int) -> Floats | float:
    """Give all lanes that period's terms, and strike them with its shocks unless it is the first.

    Returns the share of their holdings that the banks keep, by block, bank and lane.
    """
    period, blocks, terms = opening.periods[number], len(cascade.terms), cascade.terms
    banks, assets = (each.reshape(blocks, len(each) // blocks) for each in (cascade.banks, cascade.assets))
    falls, kept = assets["start"][0] - period.start_price, 1.0
    banks["other_weight"], assets["start"], terms["period"] = period.other_weight, period.start_price, number
    if not number:
        return kept
    losses, saleable = period.losses[:, None], banks["liquid"] + banks["book"]
    kept, banks["other_assets"], excess = rules.write_off(losses, saleable, banks["other_assets"], terms["pro_rata"][0])
    units = cascade.holdings.reshape(*banks.shape, len(falls))["units"]
    units *= np.expand_dims(kept, 2) if terms["pro_rata"][0] else 1.0
    banks["realised"] += (1 - kept) * (banks["loss_market"] - banks["realised"])
    banks["liquid"] *= kept
    banks["external"] += excess
    banks["loss_shock"] += losses + (units * falls[:, None]).sum(axis=2)
    curve = partial(rules.price, terms["demand"][0])
    assets["price"] = np.vectorize(curve, otypes=[float])(
        assets["start"][..., None], assets["alpha"][..., None], assets["sold"]
    )
    terms["quiet"] = terms["falling"] = 0
    return kept


def share_called(loans: Loans, share: Floats, original: Floats) -> Floats:
    """The share called of every loan, and what behaviours have called of some beyond that."""
    beyond = loans.by_lender(np.maximum((1 - loans.at_lender(share)) * original - loans.uncalled, 0))
    return np.asarray(np.minimum(share + beyond / np.maximum(loans.by_lender(original), 1e-300), 1))
