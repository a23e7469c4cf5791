"""Lanes, the queue and the agents give one answer, whatever else is in the batch."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from own_behaviours import random_behaviours
from samples import random_case, random_ledger, random_market, seeds

import abm
from abm.actors import Actors
from abm.engines import kernel_batch
from abm.engines.choice import cascades_of
from abm.engines.figures import Ends, Harms, Headlines, Stress
from abm.engines.kernel_batch import Layout
from abm.kernels.state import LANES
from abm.shocks import DRAWS_IN_A_GROUP, MarketDraws, Variations

pytestmark = pytest.mark.filterwarnings("ignore::abm.DataWarning")
few = settings(max_examples=settings().max_examples // 3)
KINDS = ["equilibrium", "ledger", "behaviours"]


def case(kind, seed):
    system, options = (random_case if kind == "equilibrium" else random_ledger)(seed, 2 + seed % 9)
    options |= {"seed": seed} | (random_market(seed) if seed % 2 else {})
    return system, options, random_behaviours(seed, system) if kind == "behaviours" else None


def laid_out(layout):
    return mock.patch.object(kernel_batch, "choose_layout", return_value=layout)


def assert_all_agree(kind, seed, variations, figures):
    system, options, behaviours = case(kind, seed)
    blocks, found = 1 + 2 * bool(behaviours), []
    for engine, layout in (("agents", None), ("kernel", Layout(1, blocks)), ("kernel", Layout(LANES, blocks))):
        cascades = cascades_of(system, abm.Scenario(**options), Actors.of(engine, behaviours=behaviours))
        varied = variations(system, np.random.default_rng(seed))
        with laid_out(layout):
            cascades.settle(varied, kept := figures(varied.count, len(system)))
        found.append(dict(columns(kept)))
    for other in found[1:]:
        for name, expected in found[0].items():
            np.testing.assert_allclose(
                other[name], expected, rtol=1e-9, atol=1e-9 * system.total_assets.max(), err_msg=name
            )


def columns(figures):
    for name, values in vars(figures).items():
        fields = np.asarray(values).dtype.names
        yield from ((f"{name}.{field}", values[field]) for field in fields) if fields else [(name, values)]


def losses_for(system, rng, count=6):
    return rng.exponential(0.4, (count, len(system))) * np.abs(system.capital) * (rng.random((count, 1)) < 0.9)


@few
@given(seeds)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("figures", [Ends, lambda rows, _: Headlines(rows)], ids=["ends", "headlines"])
def test_under_further_losses(kind, figures, seed):
    assert_all_agree(kind, seed, lambda system, rng: Variations(6, losses=losses_for(system, rng)), figures)


@few
@given(seeds)
@pytest.mark.parametrize("kind", KINDS)
def test_under_triggers(kind, seed):
    def each_bank(system, _):
        return Variations(len(system), triggers=np.arange(len(system), dtype=np.uint32)[:, None])

    assert_all_agree(kind, seed, each_bank, lambda rows, banks: Harms(rows, banks, split=True))


@settings(max_examples=settings().max_examples // 8)
@given(seeds)
@pytest.mark.parametrize("kind", KINDS)
def test_under_market_shocks(kind, seed):
    def draws(system, rng):
        own, common = rng.standard_cauchy((1, len(system), DRAWS_IN_A_GROUP)), np.zeros((1, 1, DRAWS_IN_A_GROUP))
        start = ("all", "own", "none")[seed % 3]
        given = np.array([-1 if start == "all" else rng.integers(len(system))])
        return Variations(common.size, market=MarketDraws(own, common, given, np.full(len(system), 0.1), False, start))

    assert_all_agree(kind, seed, draws, lambda rows, _: Stress(rows))


@few
@given(seeds)
@pytest.mark.parametrize("kind", KINDS)
def test_no_answer_depends_on_a_scenarios_place_or_on_threads(kind, seed):
    system, options, behaviours = case(kind, seed)
    scenario, rng = abm.Scenario(**options), np.random.default_rng(seed)
    losses, order = losses_for(system, rng, 150), rng.permutation(150)[:110]
    with laid_out(Layout(LANES, 1)), mock.patch.object(kernel_batch, "_WORK_WORTH_A_THREAD", 1):
        whole = abm.run_losses(system, losses, scenario, behaviours=behaviours, threads=1)
        shuffled = abm.run_losses(system, losses[order], scenario, behaviours=behaviours, threads=3)
    for name, table in whole.tables().items():
        np.testing.assert_array_equal(getattr(shuffled, name), table.iloc[order])


@given(seeds)
@example(1022)  # a write-off shrinks the holdings that share_sold is a share of
def test_a_run_with_behaviours_is_the_same_on_either_engine_and_in_any_order(seed):
    system, options, behaviours = case("behaviours", seed)
    kernel = abm.run(system, behaviours=behaviours, history=True, **options)
    agents = abm.run(system, behaviours=behaviours, history=True, engine="agents", **options)
    backwards = abm.run(system, behaviours=behaviours[::-1], history=True, **options)
    assert (kernel.engine, agents.engine) == ("kernel", "agents")
    for name, table in kernel.tables().items():
        pd.testing.assert_frame_equal(table, backwards.tables()[name], check_exact=True)
        ours, theirs = (without_crumbs(each) for each in (table, agents.tables()[name]))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9, atol=1e-8, obj=name)


def without_crumbs(table):
    amounts = table.filter(["units", "amount", "repaid", "called"])
    return (
        table
        if "defaulted" in table or amounts.empty
        else table[amounts.abs().sum(axis=1) > 1e-8].reset_index(drop=True)
    )


class Auditor(abm.Behaviour):
    def step(self, books):
        assets = books.liquid + books.book + books.other_assets + books.claims
        losses = books.loss_shock + books.loss_credit + books.loss_market + books.loss_funding
        outstanding = books.loans.amount
        gaps = [
            assets - books.owed - books.equity,
            assets - books.total_assets,
            books.capital - losses + books.support + books.bailed_in - books.equity,
            books.loans.by_borrower(outstanding) - books.debts,
            books.loans.by_lender(outstanding * books.loans.at_borrower(books.recovery)) - books.claims,
            sum(units * books.prices[asset] for asset, units in books.holdings.items()) - books.book,
        ]
        books.write_off(np.where(np.abs(gaps).max(axis=0) < 1e-8, 0.0, np.nan))  # a NaN stops the run


@given(seeds)
@pytest.mark.parametrize("engine", ["kernel", "agents"])
def test_the_books_balance_under_every_action(engine, seed):
    system, options, behaviours = case("behaviours", seed)
    banks = abm.run(system, behaviours=[*behaviours, Auditor], engine=engine, **options).banks
    losses = banks.filter(like="loss_").sum(axis=1) - banks["support"] - banks["bailed_in"]
    np.testing.assert_allclose(banks["capital"] - banks["equity"], losses, atol=1e-9)
