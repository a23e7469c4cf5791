"""Users' own agents change the outcome, and Mesa's tools take the model."""

import warnings

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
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


class Nervous(abm.Bank):
    """Sells a little more in every round, for as long as it has a loss, and pays less the more it has sold."""

    pace = 0.25

    def share_to_sell(self):
        return min(self.share_sold + self.pace, 1.0) if self.loss_credit > 0 else super().share_to_sell()

    def recovery_rate(self):
        return 1 - self.lgd if self.failed else 1 - 0.1 * self.share_sold


def wakeful(cls):
    """The same behaviour in a class of which nothing is known, so that no bank sleeps and nothing is restored."""

    class Wakeful(cls):
        def write_down_claims(self):
            super().write_down_claims()

    return Wakeful


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([abm.Bank, EarlySeller, Nervous]))
def test_letting_banks_sleep_changes_no_answer(seed, cls):
    system, options = random_case(seed, n=8)
    for analysis in (lambda **given: abm.run(**given).banks, abm.rank):
        quick, slow = (analysis(system=system, engine="agents", bank_class=c, **options) for c in (cls, wakeful(cls)))
        pd.testing.assert_frame_equal(quick, slow, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("dynamics", ["equilibrium", "ledger"])
def test_an_agent_that_asks_late_finds_every_round_in_the_data_collector(system, dynamics):
    seen = []

    class Historian(mesa.Agent):
        def step(self):
            if self.model.round >= 1:
                collector = self.model.datacollector
                seen.append((collector.get_model_vars_dataframe(), collector.get_agent_vars_dataframe()))

    options = {"fail": "A", "price_floor": 0.9, "dynamics": dynamics, "agents": [Historian]}
    abm.run(system, **options)
    late = seen[-1]
    abm.ContagionModel(system, **options).run_model()
    assert late[0]["round"].tolist()[:2] == [-1, 0]
    for found, expected in zip(late, seen[-1], strict=True):
        pd.testing.assert_frame_equal(found, expected)


def test_sliders_and_reset_work_in_solara_viz(system, monkeypatch):
    monkeypatch.setenv("SOLARA_TELEMETRY_MIXPANEL_ENABLE", "False")
    import ipyvuetify
    import solara
    from mesa.visualization import Slider, SolaraViz

    fixed = {"system": system, "scenario": abm.Scenario(fail="A"), "bank_class": Nervous}
    sliders = {"lgd": Slider("lgd", 1.0, 0.0, 1.0, 0.25), "pace": Slider("pace", 0.25, 0.0, 1.0, 0.25)}
    model = solara.reactive(abm.ContagionModel(**fixed))
    viz = SolaraViz(model, components=[], model_params=fixed | sliders)
    _, page = solara.render(solara.AppLayout(children=[viz]), handle_error=False)
    try:
        page.find(ipyvuetify.Slider, label="lgd").widget.v_model = 0.5
        page.find(ipyvuetify.Slider, label="pace").widget.v_model = 0.75
        for button in ("Reset", "Step", "Step"):
            page.find(ipyvuetify.Btn, children=[button]).widget.click()
        lender = model.value.bank("B")
        assert (model.value.round, lender.loss_credit, lender.share_sold) == (1, 0.5, 0.75)
        page.find(ipyvuetify.Btn, children=["Reset"]).widget.click()
        assert (model.value.round, model.value.options.fail) == (-1, ("A",))
    finally:
        page.close()


def test_a_keyword_can_name_a_parameter_or_one_entry_of_an_option(system):
    keywords = {"params.pace": 0.5, "lgd.A": 0.25}
    model = abm.ContagionModel(system, fail="A", bank_class=Nervous, **keywords)
    model.step()
    model.step()
    assert (model.bank("B").loss_credit, model.bank("B").share_sold) == (0.25, 0.5)
    with pytest.raises(abm.InputError, match="pase"):
        abm.ContagionModel(system, bank_class=Nervous, pase=0.5)


def shocks(model):
    return tuple(bank.loss_shock for bank in model.banks)


def test_a_generator_decides_the_shocks(system):
    def drawn(rng, **options):
        return shocks(abm.ContagionModel(system, random_loss=0.01, rng=rng, **options))

    shared = np.random.default_rng(0)
    assert len({drawn(np.random.default_rng(k)) for k in range(30)}) == len({drawn(shared) for _ in range(30)}) == 30
    assert drawn(np.random.default_rng(3)) == drawn(np.random.default_rng(3))
    assert drawn(shared, seed=5) == drawn(5) == tuple(abm.run(system, random_loss=0.01, seed=5).banks["loss_shock"])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_no_seed_at_all_draws_afresh_and_is_recorded(system):
    parameters = {"system": system, "random_loss": 0.01, "seed": None}
    rows = mesa.batch_run(abm.ContagionModel, parameters, iterations=5, display_progress=False)
    assert len({row["total_loss_shock"] for row in rows}) == 5
    model = abm.ContagionModel(**parameters)
    assert shocks(abm.ContagionModel(system, model.options)) == shocks(model)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_drawing_without_a_seed_is_warned_of(system):
    class Gambler(abm.Bank):
        def must_fail(self):
            return self.random.random() < 0

    for random in ({"random_fail": 1}, {"bank_class": [Gambler]}):
        with pytest.warns(abm.DataWarning, match="the same every time"):
            mesa.batch_run(abm.ContagionModel, {"system": system} | random, iterations=2, display_progress=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error", abm.DataWarning)
        for options in ({"fail": "A"}, {"random_fail": 1, "seed": 0}, {"bank_class": Gambler, "rng": 1}):
            abm.ContagionModel(system, **options).run_model()
