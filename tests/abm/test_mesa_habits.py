"""What a Mesa user does from habit works, or is warned of."""

import copy
import pickle
import random

import mesa
import numpy as np
import pandas as pd
import pytest

import abm
from abm.listening import listening

# B has lent A 10, and C has lent B 10. Each has capital of 5, so they fail in rounds 0, 1 and 2, and round 3 is quiet.
CHAIN = abm.load(
    pd.DataFrame({"bank": list("ABC"), "capital": 5, "total_assets": 100}),
    pd.DataFrame({"lender": ["B", "C"], "borrower": ["A", "B"], "amount": 10}),
)
with_events = pytest.mark.skipif(not hasattr(mesa.Model, "schedule_event"), reason="needs Mesa 3.5")


class Fund(mesa.Agent):
    turns = 0

    def step(self):
        self.turns += 1
        for bank in self.model.banks:
            if not bank.failed and bank.name != "A" and bank.equity < 0:
                bank.inject(1 - bank.equity)


@pytest.mark.parametrize(("make", "support"), [(Fund, 6), (lambda model: Fund.create_agents(model, 2), 12)])
def test_an_agent_made_on_the_model_steps(make, support):
    model = abm.ContagionModel(CHAIN, fail="A")
    make(model)
    for each in (copy.deepcopy(model), pickle.loads(pickle.dumps(model)), model):
        each.run_model()
        assert (each.result().defaults, each.result().banks["support"].sum()) == (1, support)


def test_an_agent_made_by_another_steps_in_a_batch():
    class State(mesa.Agent):
        def __init__(self, model):
            super().__init__(model)
            Fund(model)

    assert abm.rank(CHAIN, agents=[State]).set_index("trigger")["defaults"]["A"] == 0


class Before(abm.ContagionModel):
    def step(self):
        self.agents_by_type[Fund].shuffle_do("step")
        super().step()


class After(abm.ContagionModel):
    def step(self):
        super().step()
        for fund in self.agents_by_type[Fund]:
            fund.step()


@pytest.mark.parametrize("cls", [Before, After, abm.ContagionModel])
def test_an_agent_that_is_stepped_by_hand_is_not_stepped_twice(cls):
    fund = Fund(model := cls(CHAIN, fail="A"))
    for _ in range(3):
        model.step()
        if cls is abm.ContagionModel:
            fund.step()
    assert fund.turns == 3


def test_an_agent_that_such_a_model_forgets_is_named():
    class Other(Fund):
        pass

    model = After(CHAIN, fail="A")
    Fund(model), Other(model)
    with pytest.warns(abm.DataWarning, match="not Other, which has missed its first round"):
        model.run_model()


def test_a_bank_made_on_the_model_is_named():
    with pytest.warns(abm.DataWarning, match="Give bank_class=Bank"):
        abm.Bank(abm.ContagionModel(CHAIN), 0)


def failed(model):
    return sum(bank.failed for bank in model.banks)


class Collects(abm.ContagionModel):
    def __init__(self, when, own, **kwargs):
        super().__init__(CHAIN, fail="A", **kwargs)
        self.when = when
        if own:
            self.datacollector = mesa.DataCollector({"defaults": failed}, {"failed": "failed"})
        self.collect("first")

    def collect(self, now):
        if now in self.when:
            self.datacollector.collect(self)

    def step(self):
        self.collect("before")
        super().step()
        self.collect("after")


@pytest.mark.parametrize("own", [True, False])
@pytest.mark.parametrize("when", ["never", "first", "before", "after", "first and after"])
def test_a_batch_run_reports_the_end_however_it_collects(when, own):
    rows = mesa.batch_run(Collects, {"when": when, "own": own}, display_progress=False)
    assert {row["defaults"] for row in rows} == {3}
    assert sum(bool(row["failed"]) for row in rows) == 3


@pytest.mark.parametrize("own", [True, False])
def test_a_step_has_one_row(own):
    model = Collects("first and after", own)
    model.run_model()
    assert model.datacollector.model_vars["defaults"] == [0, 1, 2, 3, 3, 3]


class Fine(mesa.Agent):
    def levy(self):
        self.model.bank("A").write_off(3)


@with_events
def test_the_cascade_waits_for_scheduled_events():
    class Twice(Fine):
        def __init__(self, model):
            super().__init__(model)
            model.schedule_event(self.levy, at=4)
            model.schedule_event(self.levy, after=8)
            model.schedule_event(self.levy, at=5000).cancel()

    with listening() as notes:
        assert abm.run(CHAIN, agents=[Twice]).banks["default_round"].tolist() == [8, 9, 10]
    assert not notes


@with_events
@pytest.mark.parametrize(("count", "defaults"), [(2, 3), (None, 0)])
def test_a_recurring_event_is_waited_for_if_it_ends(count, defaults):
    model = abm.ContagionModel(CHAIN)
    model.schedule_recurring(Fine(model).levy, mesa.time.Schedule(interval=5, count=count))
    with listening() as notes:
        model.run_model()
    assert (model.result().defaults, "never took place" in " ".join(notes)) == (defaults, not count)


@pytest.mark.parametrize("patient", [False, True])
@pytest.mark.parametrize("clock", ["steps", pytest.param("time", marks=with_events)])
def test_waiting_on_mesas_clocks_in_vain_is_warned_of(clock, patient):
    class Late(mesa.Agent):
        def step(self):
            if getattr(self.model, clock) == 8:
                self.model.bank("A").write_off(6)
            elif patient and getattr(self.model, clock) < 8:
                self.model.keep_running()

    with listening() as notes:
        assert abm.run(CHAIN, agents=[Late]).defaults == 3 * patient
    assert (f"looks out for {clock.removesuffix('s')} 8" in " ".join(notes)) == (not patient)


@pytest.mark.parametrize("analysis", [abm.run, abm.rank])
def test_stopping_early_names_running(analysis):
    class Holiday(mesa.Agent):
        def step(self):
            self.model.running = False
            self.model.bank("B").inject(1)

    with pytest.raises((abm.InputError, abm.NotSettledError), match="running was set to False in round 0"):
        analysis(CHAIN, fail="A", agents=[Holiday])


DICE, GENERATOR = random.Random(42), np.random.default_rng(42)


def drawing(draw):
    class Drawing(abm.Bank):
        def __init__(self, *given):
            super().__init__(*given)
            self.lgd = draw(self)

    return Drawing


@pytest.mark.parametrize(
    "draw",
    [
        lambda _: np.random.uniform(),  # noqa: NPY002
        lambda _: random.random(),
        lambda _: DICE.random(),
        lambda _: GENERATOR.random(),
        lambda _: np.random.default_rng().random(),
    ],
)
def test_a_draw_from_another_generator_names_the_models(draw):
    with pytest.warns(abm.DataWarning, match=r"self\.rng"):
        abm.run(CHAIN, fail="A", seed=1, bank_class=drawing(draw))


def test_so_does_a_draw_in_a_later_round():
    class Moody(abm.Bank):
        def must_fail(self):
            return self.equity < 0 and DICE.random() < 2

    for play in (abm.rank, lambda *given, **named: abm.ContagionModel(*given, fail="A", **named).run_model()):
        with pytest.warns(abm.DataWarning, match=r"self\.rng"):
            play(CHAIN, bank_class=Moody)


def test_the_models_generators_follow_the_seed():
    cls = drawing(lambda bank: bank.rng.random() * bank.random.random() * np.random.default_rng(3).random())
    with listening() as notes:
        first, again, other = (abm.run(CHAIN, fail="A", seed=s, bank_class=cls).banks["equity"][1] for s in (1, 1, 2))
    assert (first == again != other, notes) == (True, [])
