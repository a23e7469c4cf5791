"""Runs one cascade in the compiled kernels."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from abm import rules
from abm.errors import InputError
from abm.kernels import cascade as equilibrium
from abm.kernels import ledger, state
from abm.kernels.decisions import OPERATIONS, RECOVERY_RATE
from abm.kernels.state import Cascade
from abm.recording import LEDGER_COLUMNS, Recorder, Settled, Snapshot, not_settled
from abm.results import Result
from abm.shocks import Opening
from abm.system import BankingSystem, Floats
from abm.terms import Funding

_BANKS_IN_CACHE = 2048
_NO_LEDGER = state.Ledger(np.empty(0, state.ACCOUNT), *np.empty((4, 0)), *np.empty((2, 0), np.uint32))


def begin(opening: Opening) -> Cascade:
    """A cascade ready for round 0."""
    system, scenario = opening.system, opening.scenario
    count = len(system)
    columns = {
        "default_round": -1,
        "shock": np.where(opening.trigger, state.FAILED, opening.wiped_out * state.WIPED_OUT),
        "can_fail": system.can_fail,
        "flags": state.QUEUED | state.REACHED,
        "buffer": system.capital - opening.loss_shock,
        "slack": opening.slack,
        "claims": system.claims,
        "other_assets": opening.other_assets,
        "booked": 1.0,
        "min_ratio": opening.min_ratio,
        "other_weight": opening.weights.other_assets,
        "capital": system.capital,
        "loss_shock": opening.loss_shock,
        "lgd": opening.lgd,
        "book": opening.holdings @ opening.start_price if system.assets else 0.0,
        "liquid": opening.liquid,
        "external": opening.external_liabilities,
        "owed": opening.external_liabilities + system.debts,
    }
    if opening.volatility is not None:
        columns["volatility"] = opening.volatility
    banks = np.zeros(count, state.BANK)
    for start in range(0, count, _BANKS_IN_CACHE):
        part = slice(start, start + _BANKS_IN_CACHE)
        for name, column in columns.items():
            banks[name][part] = column[part] if isinstance(column, np.ndarray) else column

    assets = np.zeros(len(system.assets), state.ASSET)
    assets["start"] = assets["price"] = opening.start_price
    assets["alpha"], assets["supply"], assets["weight"] = opening.alpha, opening.supply, opening.weights.assets

    terms = np.zeros(1, state.TERMS)
    for name in ("external_recovery", "interbank_recovery", "default_at_zero", "deposits_first"):
        terms[name] = getattr(scenario, name)
    terms["rule"], terms["max_rounds"] = rules.CODES[scenario.rule], opening.max_rounds
    terms["demand"], terms["pro_rata"] = rules.CURVES[scenario.demand], scenario.write_off == "pro-rata"
    terms["liquid_weight"], terms["claims_weight"] = opening.weights.liquid, opening.weights.claims
    terms["single_hit"] = opening.single_hit
    terms["queued"] = terms["reached"] = count

    lenders, borrowers = network(system)
    held = opening.holdings
    holders = held.tocsc() if held.nnz else held
    starts = holders.indptr if held.nnz else np.zeros(len(assets) + 1, np.int32)
    units, program = held.data.copy(), opening.program
    clears = scenario.rule == "clearing" or (program and program.entries[:, RECOVERY_RATE].any())
    cascade = Cascade(
        terms=terms,
        banks=banks,
        recovery=np.ones(count),
        assets=assets,
        lenders=lenders,
        borrowers=borrowers,
        holdings=state.links(held.indptr, held.indices, units),
        holders=state.links(starts, holders.indices, holders.data),
        queue=np.arange(count, dtype=np.uint32),
        reached=np.arange(count, dtype=np.uint32),
        changed=np.empty(count, dtype=np.uint32),
        work=state.workspace(count, system.exposures.nnz) if clears else state.workspace(0, 0),
        units=units,
        ledger=_NO_LEDGER,
        program=state.copy_records(program.steps) if program else np.empty(0, state.STEP),
        entries=program.entries if program else np.empty((0, 0), np.int32),
    )
    if opening.funding:
        cascade = _with_ledger(cascade, opening.funding, system)
    if program:
        terms["compiled"], terms["looks_back"], assets["entry"] = True, program.looks_back, program.prices
        for name, which, value in program.terms:
            records = banks if name in (state.BANK.names or ()) else cascade.ledger.accounts
            if len(records):
                records[name][which] = value
    return cascade


def check(cascade: Cascade, opening: Opening) -> None:
    """Raise if a user's compiled decision went wrong, as it would have in an agent."""
    terms = cascade.terms[0]
    if not (opening.program and terms["fault"]):
        return
    decision, line, error = opening.program.origin(int(terms["fault"]))
    prices, step = decision.endswith(".price()"), OPERATIONS[cascade.program["operation"][terms["fault"]]]
    subject = (
        opening.system.assets[terms["fault_subject"]]
        if prices
        else f"bank {opening.system.names[terms['fault_subject']]}"
    )
    where = f"for {subject} in round {terms['fault_round']}"
    if step == "return":
        raise InputError(
            f"{decision} gave {terms['fault_value']} {where}; it must be {'zero or more' if prices else '0 to 1'}"
        )
    cause = (
        "division by zero"
        if step in ("/", "//", "%")
        else f"{step} of {terms['fault_value']} has no finite, real answer"
    )
    raise InputError(f"{line}{decision} failed {where}: {error or cause}.")


def _with_ledger(cascade: Cascade, funding: Funding, system: BankingSystem) -> Cascade:
    accounts, loans = np.zeros(len(system), state.ACCOUNT), system.exposures.data
    for name, value in funding._asdict().items():
        (accounts if name in (state.ACCOUNT.names or ()) else cascade.terms)[name] = value
    cascade.terms["ledger"] = True
    mirror = np.argsort(system.exposures.indices, kind="stable").astype(np.uint32)
    books = state.Ledger(
        accounts, loans.copy(), loans.copy(), loans.copy(), loans[mirror], mirror, cascade.queue.copy()
    )
    return state.with_ledger(cascade, books)


def lenders_of(system: BankingSystem) -> state.Links:
    """Each bank's lenders."""
    claims = system._by_borrower
    return state.links(claims.indptr, claims.indices, claims.data)


def network(system: BankingSystem) -> tuple[state.Links, state.Links]:
    """Each bank's lenders, and each bank's borrowers."""
    claims = system.exposures
    return lenders_of(system), state.links(claims.indptr, claims.indices, claims.data)


def play_round(cascade: Cascade) -> bool:
    """Play a round from Python, so that Ctrl-C is heard and only the dynamics in use is compiled."""
    return (ledger if len(cascade.ledger.accounts) else equilibrium).play_round(cascade)


def played(opening: Opening, start: Cascade | None = None) -> Cascade:
    """The cascade played to its end, with no record kept. ``start`` is ``begin(opening)``, if that is at hand."""
    cascade = begin(opening) if start is None else state.fork(start)
    for _ in range(opening.max_rounds):
        if not play_round(cascade):
            check(cascade, opening)
            return cascade
    raise not_settled(opening.max_rounds)


def settled(opening: Opening) -> Settled:
    """How the cascade ends."""
    cascade = played(opening)
    banks = _snapshot(cascade, opening, cascade.banks["loss_credit"])
    return Settled(banks, cascade.assets["price"], cascade.assets["sold"], int(cascade.terms["round"][0]))


def _snapshot(cascade: Cascade, opening: Opening, loss_credit: Floats) -> Snapshot:
    banks, accounts, nothing = cascade.banks, cascade.ledger.accounts, np.zeros(len(loss_credit))
    if opening.funding:
        own = {name: accounts[name] for name in (*LEDGER_COLUMNS, "sold", "overdraft")}
    else:
        units = opening.holdings @ np.ones(len(cascade.assets))
        own = dict.fromkeys((*LEDGER_COLUMNS, "overdraft"), nothing) | {"sold": banks["share_sold"] * units}
    return Snapshot(
        default_round=banks["default_round"],
        equity=banks["buffer"] - loss_credit - banks["loss_market"],
        recovery=cascade.recovery,
        liquid_sold=banks["liquid_sold"],
        loss_shock=opening.loss_shock,
        loss_credit=loss_credit,
        loss_market=banks["loss_market"],
        support=nothing,
        **own,
    )


def run_kernel(opening: Opening, recorder: Recorder, history: bool) -> Result:
    """Play the rounds one call at a time, recording each."""
    cascade, holdings = begin(opening), opening.holdings
    terms, banks, assets, books = cascade.terms[0], cascade.banks, cascade.assets, cascade.ledger
    held, loss_shock = np.bincount(holdings.indices, holdings.data, len(assets)), float(opening.loss_shock.sum())

    for _ in range(opening.max_rounds):
        # An equilibrium round ends by passing on next round's losses, so what it marks is read before it is played.
        totals = {"loss_credit": terms["loss_credit"], "loss_market": held @ (assets["start"] - assets["price"])}
        marked = banks["loss_credit"].copy() if history and not opening.funding else banks["loss_credit"]
        moving = play_round(cascade)
        if opening.funding:
            totals = {name: terms[name] for name in ("loss_credit", "loss_market", "loss_funding", "paid")}
        totals |= {"defaults": terms["defaults"], "loss_shock": loss_shock}
        recorder.add_round(totals, assets["price"].copy(), assets["sold"].copy())
        if history:
            recorder.add_banks(_snapshot(cascade, opening, marked))
        if history and opening.funding:
            left = sparse.csr_array((cascade.units.copy(), holdings.indices, holdings.indptr), holdings.shape)
            recorder.add_positions(left, books.lent.copy(), books.uncalled.copy())
        if not moving:
            check(cascade, opening)
            return recorder.result(_snapshot(cascade, opening, banks["loss_credit"]))
    raise not_settled(opening.max_rounds)
