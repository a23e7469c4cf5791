"""The Contagion Index of a bank's own cascade."""

import inspect
from dataclasses import replace

import ledger_oracle
import numpy as np
import oracle
import pandas as pd
import pytest
from hypothesis import given, settings
from pytest import approx  # noqa: PT013
from samples import random_case, random_ledger, random_system, seeds, system_of

import abm
from abm.analysis.market_stress import MarketStress
from abm.engines.choice import cascades_of
from abm.options.analyses import MarketShocks
from abm.scenario import Rules
from abm.shocks import DRAWS_IN_A_GROUP, MarketDraws

pytestmark = pytest.mark.filterwarnings("ignore::abm.DataWarning")
RULES = ["fixed", "clearing", "debtrank", "merton", "black-cox", "merton-clearing"]
few = settings(max_examples=settings().max_examples // 4)


def own(system, **options):
    return abm.contagion_index(system, cascade="own", **options).index.set_index("bank").sort_index()


def rules_of(options):
    return {name: value for name, value in options.items() if name in Rules.model_fields}


def dense(settle, system, shares, bank, rules):
    """Shocked capital is all that a bank has ever had, and those that have none left are made too rich to feel it."""
    loss, sunk = system.capital.clip(0) * shares, shares >= 1
    shocked = replace(
        system,
        capital=system.capital - loss,
        other_assets=(system.other_assets - loss).clip(0),
        external_liabilities=system.external_liabilities + (loss - system.other_assets).clip(0),
    )
    rich = replace(shocked, capital=shocked.capital + 1e30 * sunk, liquid=shocked.liquid + 1e30 * sunk)
    before, after = settle(rich, **rules), settle(rich, fail=[system.names[bank]], **rules)
    lost = before.equity.clip(0) - after.equity.clip(0)
    fell = 1 * (after.default_round >= 0) - (before.default_round >= 0)
    return lost[~sunk].sum(), fell[~sunk & (system.capital > 0)].sum()


@few
@given(seeds)
@pytest.mark.parametrize(("case", "settle"), [(random_case, oracle.cascade), (random_ledger, ledger_oracle.ledger)])
def test_each_draw_agrees_with_a_dense_implementation(case, settle, seed):
    (system, options), rng = case(seed), np.random.default_rng(seed)
    known = inspect.signature(settle).parameters
    rules = {name: value for name, value in rules_of(options).items() if name in known and name != "net"}
    factors, bank = rng.standard_cauchy((1, len(system), DRAWS_IN_A_GROUP)), rng.integers(len(system))
    draws = MarketDraws(factors, np.zeros((1, 1, DRAWS_IN_A_GROUP)), np.array([bank]), np.full(len(system), 0.2), False)
    market = MarketStress(cascades_of(system, abm.Scenario(**rules)), np.full(len(system), 0.1), MarketShocks())
    found = market._stress(draws, "own")[0, 0].T
    shares = 0.2 / np.tan(np.pi / 2 * (0.5 + np.arctan(factors[0]) / np.pi))
    shares[bank] = 1
    for lane in (0, 13, DRAWS_IN_A_GROUP - 1):
        expected = dense(settle, system, shares[:, lane].clip(max=1), bank, rules)
        assert found[:2, lane] == approx(expected, rel=1e-7, abs=1e-7)


class Jumpy(abm.Bank):
    def share_to_sell(self):
        return 0.5 if self.loss_credit > 0.1 * self.capital else 0.0

    def recovery_rate(self):
        return 0.4 if self.failed else 0.9 if self.equity < 0.5 * self.capital else 1.0


@pytest.mark.parametrize(("seed", "rule"), list(enumerate(RULES * 2)))
def test_the_engines_agree(seed, rule):
    system, options = (random_ledger if seed >= len(RULES) else random_case)(seed, 4)
    rules = rules_of(options) | {"rule": rule, "asset_volatility": 0.05, "pd": 0.15, "draws": 2}
    rules |= {"bank_class": Jumpy} if seed % 5 == 0 else {}
    pd.testing.assert_frame_equal(own(system, **rules), own(system, engine="agents", **rules), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("more", [{}, {"min_ratio": 0.05}, {"min_ratio": 0.05, "dynamics": "ledger", "hoarding": 1}])
def test_a_bank_that_owes_nothing_and_moves_no_price_has_an_index_of_zero(rule, more):
    system = system_of([("A", "B", 3), ("B", "C", 4), ("C", "B", 1)], capital=[2, 3, 2], total_assets=[30] * 3)
    found = own(system, pd=0.1, draws=200, rule=rule, asset_volatility=0.05, **more)
    assert found.loc["A", ["contagion_index", "cascade_size"]].tolist() == [0, 0]
    assert found.loc["C", "contagion_index"] > 0


@pytest.mark.parametrize("rule", RULES[:3])
def test_without_market_shocks_it_is_the_default_impact(rule):
    system = abm.generate("scale-free", size=20, links=3)
    found = own(system, pd=1e-13, rho=0, draws=2, rule=rule, lgd=0.6, min_ratio=0.01)
    assert found["contagion_index"].tolist() == approx(found["default_impact"].tolist(), rel=1e-6, abs=1e-6)


class Spiteful(abm.Bank):
    def step(self):
        if self.name == "B" and self.loss_credit and not self.model.bank("C").loss_shock:
            self.model.bank("C").write_off(1)


@pytest.mark.parametrize("options", [{}, {"rule": "debtrank"}, {"dynamics": "ledger"}, {"bank_class": Spiteful}])
def test_a_cascade_stops_at_a_bank_that_the_shock_has_sunk(options):
    # All share one shock, so B, whose pd is higher, is down whenever A is. Under all, C then loses the 3 it lent to B.
    system = system_of([("B", "A", 5), ("C", "B", 3)], capital=[1, 2, 10], pd=[0.01, 0.02, 1e-12])
    found = abm.contagion_index(system, rho=1, draws=2, **options).index.set_index("bank")
    assert found["own_index"][["A", "B"]].tolist() == approx([0, 3], abs=1e-6)
    assert found["contagion_index"]["A"] >= 3 - 1e-6


def test_all_gives_the_own_figures_beside_its_own():
    system, options = random_system(3, 12), {"pd": 0.02, "draws": 700}
    beside, alone = abm.contagion_index(system, **options).index.set_index("bank").sort_index(), own(system, **options)
    np.testing.assert_array_equal(beside.filter(like="own_"), alone.iloc[:, :4])


def test_a_policy_counts_the_shocks_failures_under_either_cascade():
    # Nobody lends, so the banks that fail are those that the shock sinks.
    system = system_of(capital=[1, 2, 3], pd=[0.01, 0.2, 0.3], can_fail=[True, True, False])
    for copula in ("cauchy", "gaussian"):
        mine, every = (abm.policy(system, cascade=kind, copula=copula, systemic=1) for kind in ("own", "all"))
        assert mine["top_failures"][0] == approx(every["top_failures"][0]) != 0
