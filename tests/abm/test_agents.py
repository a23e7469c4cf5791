"""Users' own agents change the outcome, and Mesa's tools take the model."""

import mesa
import numpy as np
import pytest
from samples import random_case, system_of

import abm


class EarlySeller(abm.Bank):
    def share_to_sell(self):
        return 1.0 if self.loss_credit > 0 else super().share_to_sell()


class LinearMarket(abm.Market):
    def price(self, asset, sold):
        return self.start[asset] * (1 - (1 - self.price_floor[asset]) * sold / self.supply[asset])


@pytest.fixture
def system():
    return system_of([("B", "A", 1)], illiquid=[20, 30, 50], capital=[2, 20, 10])


def test_a_bank_that_sells_early_brings_down_a_bystander(system):
    # A's 20 alone take the price to 0.5 ** 0.2, which costs C 6.5 of its 10. With B's 30 it is 0.5 ** 0.5: 14.6.
    assert abm.run(system, fail="A", price_floor=0.5).banks["defaulted"].tolist() == [True, False, False]
    for bank_class in (EarlySeller, {"B": EarlySeller}):
        result = abm.run(system, fail="A", price_floor=0.5, bank_class=bank_class)
        assert result.banks["defaulted"].tolist() == [True, False, True]
        assert result.rounds["price"].tolist()[:3] == pytest.approx([0.5**0.2, 0.5**0.5, 0.5])


def test_a_market_with_linear_demand_sets_another_price(system):
    result = abm.run(system, fail="A", price_floor=0.5, market_class=LinearMarket)
    assert result.banks["loss_market"].tolist() == pytest.approx([2, 3, 5])


def test_ranking_uses_a_users_agents(system):
    assert abm.rank(system, price_floor=0.5, bank_class=EarlySeller).set_index("trigger").loc["A", "defaults"] == 1


def test_a_bank_can_set_its_own_recovery_under_clearing(system):
    class Guaranteed(abm.Bank):
        def recovery_rate(self):
            return 0.9 if self.failed else 1.0

    result = abm.run(system, wipe_out={"A": 0.5}, rule="clearing", bank_class=Guaranteed)
    assert result.banks["loss_credit"].tolist() == pytest.approx([0, 0.1, 0])


def test_a_bank_that_raises_cash_has_more_equity(system):
    class Recapitalised(abm.Bank):
        def must_fail(self):
            self.liquid += max(-self.equity, 0)
            return super().must_fail()

    result = abm.run(system, losses={"C": 14}, bank_class=Recapitalised)
    assert (result.defaults, result.banks["equity"].iloc[2]) == (0, 0)


@pytest.mark.parametrize(
    "classes", [{"bank_class": EarlySeller}, {"market_class": LinearMarket}, {"bank_class": {"A": EarlySeller}}]
)
def test_the_kernel_runs_a_subclass_when_it_is_asked_to(system, classes):
    kernel, agents = (abm.run(system, fail="B", price_floor=0.5, engine=e, **classes) for e in ("kernel", None))
    assert (kernel.engine, agents.engine) == ("kernel", "agents")
    np.testing.assert_allclose(kernel.banks["equity"], agents.banks["equity"], atol=1e-9)


def test_a_decision_out_of_range_names_the_class_and_the_bank(system):
    class Careless(abm.Bank):
        def share_to_sell(self):
            return float("nan")

    with pytest.raises(ValueError, match=r"Careless.share_to_sell\(\) gave nan for bank A"):
        abm.run(system, bank_class=Careless)


def test_activation_order_cannot_matter():
    system, options = random_case(7, n=15)
    options |= {"rule": "clearing", "min_ratio": 0.05, "price_floor": 0.7}
    model = abm.ContagionModel(system, **options)
    while model.running:
        model.banks.shuffle(inplace=True)
        model.step()
    np.testing.assert_allclose(model.result().banks["equity"], abm.run(system, **options).banks["equity"], atol=1e-9)


def test_an_unfinished_model_gives_no_result(system):
    model = abm.ContagionModel(system, fail="A")
    model.step()
    with pytest.raises(abm.NotSettledError):
        model.result()


def test_the_data_collector_has_every_round(system):
    model = abm.ContagionModel(system, fail="A")
    model.run_model()
    collected = model.datacollector.get_model_vars_dataframe()
    assert collected[["round", "defaults", "total_loss_credit"]].to_numpy().tolist() == [
        [-1, 0, 0],
        [0, 1, 0],
        [1, 1, 1],
    ]


def test_mesa_batch_run_reports_the_settled_state(system):
    parameters = {"system": system, "scenario": abm.Scenario(fail="A"), "lgd": [0.25, 1.0]}
    rows = mesa.batch_run(abm.ContagionModel, parameters, display_progress=False)
    assert [(row["lgd"], row["equity"], row["settled"]) for row in rows if row["bank"] == "B"] == [
        (0.25, 19.75, True),
        (1.0, 19, True),
    ]
