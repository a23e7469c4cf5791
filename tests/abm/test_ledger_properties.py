"""Facts that hold on every ledger, and under every market option."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from ledger_oracle import ledger
from samples import random_case, random_ledger, random_market, seeds

import abm

AMOUNTS = ["equity", "sold", "liquid_sold", "loss_shock", "loss_credit", "loss_market", "loss_funding", "paid"]
fewer = settings(max_examples=settings().max_examples // 2)


def assert_alike(first, second):
    pd.testing.assert_frame_equal(first.reset_index(drop=True), second.reset_index(drop=True), rtol=1e-9, atol=1e-9)


@given(seeds)
def test_the_engines_agree_on_a_ledger(seed):
    system, options = random_ledger(seed)
    kernel, agents = (abm.run(system, engine=engine, history=True, **options) for engine in ("kernel", "agents"))
    assert_alike(kernel.banks, agents.banks)
    shared = min(len(kernel.rounds), len(agents.rounds))
    assert_alike(kernel.rounds[:shared], agents.rounds[:shared])
    assert_alike(kernel.at_round(1), agents.at_round(1))
    assert_alike(kernel.calls, agents.calls)
    assert_alike(*(run.trades[run.trades["units"] > 1e-6] for run in (kernel, agents)))


@fewer
@given(seeds)
def test_the_engines_agree_on_an_equilibrium_under_any_market(seed):
    system, options = random_case(seed)
    assert_alike(*(abm.run(system, engine=e, **options, **random_market(seed)).banks for e in ("kernel", "agents")))


@given(seeds)
def test_the_ledger_is_what_dense_bookkeeping_gives(seed):
    system, options = random_ledger(seed)
    options = {
        k: v for k, v in options.items() if k not in ("wipe_out", "losses", "net", "default_at_zero", "write_off")
    }
    banks, expected = abm.run(system, **options).banks, ledger(system, **options)
    assert banks["default_round"].fillna(-1).tolist() == expected.default_round.tolist()
    for column in ("equity", "recovery", "sold", "loss_funding", "called"):
        np.testing.assert_allclose(banks[column], getattr(expected, column), rtol=1e-8, atol=1e-7, err_msg=column)


@fewer
@given(seeds)
def test_every_balance_sheet_balances_in_every_round_and_no_unit_is_lost(seed):
    system, options = random_ledger(seed, n=2 + seed % 8)
    model = abm.ContagionModel(system, **options)
    units = {asset: sum(bank.holdings.get(asset, 0) for bank in model.banks) for asset in system.assets}
    while not model.settled:
        model.step()
        for bank in model.banks:
            claims = sum(amount * borrower.recovery for borrower, amount in bank.claims.items())
            assets = bank.liquid + bank.book + bank.other_assets + claims
            assert abs(assets - bank.external_liabilities - bank.debts - bank.equity) < 1e-9
            assert abs(bank.debts - sum(lender.claims.get(bank, 0) for lender in model.banks)) < 1e-9
        for asset, total in units.items():
            assert (
                abs(sum(bank.holdings.get(asset, 0) for bank in model.banks) + model.market.sold[asset] - total) < 1e-9
            )


@fewer
@given(seeds)
def test_the_loss_split_adds_up(seed):
    system, options = random_ledger(seed)
    result, losses = (
        abm.run(system, history=True, **options),
        ["loss_shock", "loss_credit", "loss_market", "loss_funding"],
    )
    history, banks = result.history, result.banks
    np.testing.assert_allclose(history[losses].sum(axis=1), history["capital"] - history["equity"], atol=1e-9)
    np.testing.assert_allclose(result.rounds[losses].iloc[-1], banks[losses].sum(), atol=1e-8)
    np.testing.assert_allclose(banks["loss_funding"], options.get("haircut", 0) * banks["other_sold"], atol=1e-9)
    np.testing.assert_allclose(result.trades["units"].sum(), banks["sold"].sum(), atol=1e-8)


@fewer
@given(seeds)
def test_neither_the_order_of_banks_nor_the_currency_unit_matters(seed):
    system, options = random_ledger(seed)
    unit = 10.0 ** (seed % 25 - 12)
    other = abm.load(
        **{
            name: table.apply(lambda c: c * unit if c.dtype == float else c).sample(frac=1, random_state=seed % 1000)
            for name, table in system.tables().items()
        }
    )
    if "x" not in other.assets:
        options |= {"price_shock": {}, "risk_weight": {}}
    losses = {bank: loss * unit for bank, loss in (options["losses"] or {}).items()}
    first, second = abm.run(system, **options).banks, abm.run(other, **options | {"losses": losses}).banks
    second[AMOUNTS] /= unit
    assert_alike(
        *(banks.sort_values("bank")[["default_round", "cause", "recovery", *AMOUNTS]] for banks in (first, second))
    )


@fewer
@given(seeds)
def test_a_ledger_ranking_is_a_whole_run_for_each_trigger_less_the_run_with_none(seed):
    system, options = random_ledger(seed, n=2 + seed % 6)
    before, others = abm.run(system, **options).banks, 1 - np.eye(len(system))
    runs = [abm.run(system, **options | {"fail": [*options["fail"], name]}).banks for name in system.names]
    lost = others * [before["equity"].clip(0) - run["equity"].clip(0) for run in runs]
    failed = others * [run["defaulted"] & ~before["defaulted"] for run in runs]
    share = np.where(system.capital > 0, lost.sum(0) / system.capital / (len(system) - 1), 0)
    found = [abm.rank_tables(system, engine=engine, **options) for engine in ("kernel", "agents")]
    ranks = [each.rank.set_index("trigger").loc[system.names] for each in found]
    hits = [each.vulnerability.set_index("bank").loc[system.names] for each in found]
    assert_alike(*ranks)
    assert_alike(*hits)
    np.testing.assert_allclose(ranks[0][["defaults", "default_impact"]].T, [failed.sum(1), lost.sum(1)], atol=1e-8)
    np.testing.assert_allclose(hits[0][["times_failed", "vulnerability"]].T, [failed.sum(0), share], atol=1e-8)
    if len((split := ranks[0].filter(like="impact_")).columns):
        np.testing.assert_allclose(split.sum(axis=1), ranks[0]["default_impact"], atol=1e-8)


@fewer
@given(seeds)
def test_the_engines_agree_on_vulnerability_in_an_equilibrium(seed):
    system, options = random_case(seed, n=2 + seed % 5)
    options |= random_market(seed) if seed % 2 else {"rule": "fixed", "price_floor": 1}
    found = (abm.rank_tables(system, engine=engine, **options).vulnerability for engine in ("kernel", "agents"))
    assert_alike(*(table.sort_values("bank") for table in found))
