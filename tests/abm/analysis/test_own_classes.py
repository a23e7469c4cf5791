"""Every analysis takes a user's classes and behaviours, on either engine."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from own_behaviours import DepositorRun
from samples import system_of

import abm
import visualization
from abm.actors import Actors
from abm.analysis.supply import supply_and_demand
from abm.engines import agent_engine
from abm.engines.choice import cascades_of

approx = pytest.approx


class Timid(abm.Bank):
    line = 0.1

    def must_fail(self):
        return self.equity < self.line * self.capital


class Acting(Timid):
    def step(self):
        self.borrow(0)


def chain(**columns):
    """C has lent 6 to B, and B 6 to A. With capital of 10 each, only a bank that gives up at half of it follows."""
    banks = pd.DataFrame({"bank": list("ABC"), "capital": 10.0, "total_assets": 100.0, **columns})
    return abm.load(banks, pd.DataFrame({"lender": ["B", "C"], "borrower": ["A", "B"], "amount": 6.0}))


TRADES = pd.DataFrame(
    {"date": ["2024-01-02"] * 2 + ["2024-01-03"], "buyer": list("BCB"), "seller": list("ABA"), "amount": [6, 6, 1]}
)
BONDS = pd.DataFrame({"date": ["2024-01-02"] * 3 + ["2024-01-03"] * 2, "bank": list("ABCAB"), "liquid": 10})
CALM = {"pd": 1e-12, "rho": 0, "draws": 4}

# The analysis; a figure from it; and that figure by hand, for standard banks and for those that give up at half.
CASES = {
    "run_losses": (lambda s, **o: abm.run_losses(s, [[6, 0, 0]], **o), lambda r: r.defaulted.sum().sum(), 0, 3),
    "rank": (abm.rank, lambda r: r["default_impact"].max(), 6, 12),
    "rank_tables": (abm.rank_tables, lambda r: r.vulnerability["times_failed"].sum(), 0, 3),
    "loss_rates": (
        lambda s, **o: abm.loss_rates(s, loss_rates=[1], large=["B"], **o),
        lambda r: r.turning_points["lgd"][0],
        np.nan,
        5 / 6,
    ),
    "indicators": (abm.indicators, lambda r: r.indicators["additional_defaults"].max(), 0, 2),
    "settlement": (
        lambda _, **o: abm.settlement(TRADES, BONDS, clearing_house=[], **o),
        lambda r: r.days["max_unsettled"].tolist(),
        [6, 1],
        [12, 1],
    ),
    "index": (lambda s, **o: abm.contagion_index(s, **CALM, **o), lambda r: r.index["contagion_index"][0], 6, 12),
    "policy": (lambda s, **o: abm.policy(s, floors=[3], caps=[], **CALM, **o), lambda r: r["top_index"][0], 6, 12),
    "explain": (lambda s, **o: abm.explain(s, fail="A", bank="C", **o), lambda r: r.losses["loss"].sum(), 0, 6),
    "breaking_point": (
        lambda s, **o: abm.breaking_point(s, vary="lgd", defaults=2, fail="A", **o),
        lambda r: r.breaking_point["threshold"][0],
        np.nan,
        5 / 6,
    ),
    "worst_set": (lambda s, **o: abm.worst_set(s, together=2, **o), lambda r: r["defaults"][0], 0, 1),
    # B stands once 4 + x is half of 10 + x.
    "rescue": (lambda s, **o: abm.rescue(s, fail="A", **o), lambda r: r.rescue["injection"].sum(), 0, 2),
    "ensemble": (lambda s, **o: abm.ensemble(s, samples=2, fail="A", **o), lambda r: r.overall["mean"][0], 1, 3),
}


def tables(found):
    return {"": found} if isinstance(found, pd.DataFrame) else found.tables()


@pytest.mark.parametrize("name", CASES)
def test_a_class_changes_the_answer_as_by_hand_on_either_engine(name):
    analysis, figure, standard, timid = CASES[name]
    system, half = chain(), {"params": {"line": 0.5}}
    assert figure(analysis(system)) == approx(standard, abs=1e-4, nan_ok=True)
    compiled, agents = (analysis(system, bank_class=Timid, engine=engine, **half) for engine in ("kernel", "agents"))
    assert figure(compiled) == approx(timid, abs=1e-4)
    for key, table in tables(compiled).items():
        pd.testing.assert_frame_equal(table, tables(agents)[key], rtol=1e-9, atol=1e-9)

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", abm.DataWarning)
        assert figure(analysis(system, bank_class=Acting, **half)) == approx(timid, abs=1e-4)
    notes = [str(note.message) for note in said]
    assert len(notes) == len(set(notes))
    assert sum("runs as agents" in note for note in notes) == 1
    with pytest.raises(abm.InputError, match="the kernel cannot run this"):
        analysis(system, bank_class=Acting, engine="kernel")


class Wary(abm.Behaviour):
    """Has a bank fail once half of its capital is gone, as ``Timid`` does in the hand calculations."""

    def terms(self, books):
        books.add_back = -0.5 * books.capital


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore::abm.DataWarning")
def test_a_behaviour_changes_the_answer_as_by_hand_on_either_engine(name):
    analysis, figure, standard, timid = CASES[name]
    kernel, agents = (analysis(chain(), behaviours=Wary, engine=engine) for engine in ("kernel", "agents"))
    assert timid != standard
    assert figure(kernel) == approx(timid, abs=1e-4)
    for key, table in tables(kernel).items():
        pd.testing.assert_frame_equal(table, tables(agents)[key], rtol=1e-9, atol=1e-9)


@pytest.mark.filterwarnings("ignore::abm.DataWarning")
def test_claims_that_rest_on_the_standard_rules_are_dropped_under_a_behaviour():
    assert abm.rescue(chain(), fail="A", behaviours=Wary).method == "heuristic"
    assert abm.rescue(chain(), behaviours=Wary).method == "heuristic"
    assert CASES["breaking_point"][0](chain(), behaviours=Wary).breaking_point["search"][0] == "scan"
    assert CASES["loss_rates"][0](chain(), behaviours=Wary).turning_points["search"][0] == "scan"


@pytest.mark.parametrize("engine", ["kernel", "agents"])
@pytest.mark.filterwarnings("ignore::abm.DataWarning")
def test_a_rescue_can_be_what_keeps_depositors_calm(engine):
    # B is left with 3 of 93, and a run of 45 would cost it 22.5. None comes once 3 + x is 4% of 93 + x.
    system = system_of([("B", "A", 7)], capital=[10, 10], total_assets=100, uninsured=[0, 90])
    plan = abm.rescue(system, fail="A", haircut=0.5, behaviours=DepositorRun, engine=engine)
    assert plan.rescue.set_index("bank")["injection"].to_dict() == approx({"A": 0, "B": 0.75}, abs=1e-3)


def test_claims_that_rest_on_the_standard_rules_are_dropped():
    system = chain()
    assert abm.rescue(system, fail="A").method == "exact"
    assert abm.rescue(system, fail="A", bank_class=Timid).method == "heuristic"
    assert CASES["breaking_point"][0](system, bank_class=Timid).breaking_point["search"][0] == "scan"
    assert CASES["loss_rates"][0](system, bank_class=Timid).turning_points["search"][0] == "scan"


class Unholdable(abm.Bank):
    can_fail = True


class NeverInsolvent(abm.Bank):
    def share_to_sell(self):
        return 0.0 if self.equity >= 0 else 1 - self.equity


@pytest.mark.parametrize("engine", ["kernel", "agents"])
@pytest.mark.parametrize("cls", [Unholdable, NeverInsolvent])
def test_a_rescue_is_sound_for_banks_that_cannot_be_held(cls, engine):
    plan = abm.rescue(chain(capital=4.0), fail="A", bank_class=cls, engine=engine)
    assert plan.rescue.set_index("bank")["injection"].to_dict() == approx({"A": 0, "B": 2, "C": 0}, abs=1e-4)
    assert abm.run(plan.system, fail="A", bank_class=cls).defaults == 1


class PaysHalf(abm.Bank):
    def recovery_rate(self):
        return 0.5 if self.failed else 1.0


class Steep(abm.Market):
    slope = 0.001

    def price(self, asset, sold):
        return self.start[asset] - self.slope * sold


@pytest.mark.parametrize("engine", ["kernel", "agents"])
def test_channels_are_switched_off_in_a_class_too(engine):
    found = abm.explain(chain(illiquid=10.0), fail="A", bank_class=PaysHalf, market_class=Steep, engine=engine)
    # B loses half of 6. A's sale of 10 takes 0.01 off the price of all 30 units.
    assert found.channels["loss"].tolist() == approx([0, 3, 0.3, 3.3, 0])
    assert not found.caveat


class Meddling(abm.Bank):
    def step(self):
        if self.name == "C" and self.model.round == 0:
            self.write_off(3)
            self.inject(2)

    def write_down_claims(self):
        super().write_down_claims()
        self.loss_credit += 1.0 * (self.name == "C")


def test_the_sources_of_a_loss_add_up_when_agents_act():
    found = abm.explain(chain(capital=[10, 4, 10]), fail="A", bank="C", bank_class=Meddling)
    by_source = found.losses.set_index("source")["loss"].to_dict()
    assert by_source == approx({"debtor": 6, "shock": 3, "own": 1, "support": -2})
    assert found.result.banks["equity"].iloc[2] == approx(10 - 8)
    assert "step() cannot be switched off" in found.caveat
    assert "loss_credit even with that channel off" in found.caveat


@pytest.mark.parametrize("engine", ["kernel", "agents"])
def test_supply_and_demand_follow_the_classes(engine):
    classes = {"bank_class": Timid, "market_class": Steep, "params": {"line": 0.5, "slope": 0.02}, "engine": engine}
    curves = supply_and_demand(chain(illiquid=10.0), abm.Scenario(), 3, **classes)
    assert curves.to_numpy().tolist() == [approx(row) for row in ([1, 0, 0], [0.7, 0, 15], [0.4, 30, 30])]


def test_settlement_takes_classes_by_bank_though_a_bank_is_absent_on_a_day():
    found = abm.settlement(TRADES, BONDS, bank_class={"C": Timid}, params={"line": 0.5})
    assert found.days["max_defaults"].tolist() == [1, 0]
    with pytest.raises(abm.InputError, match="no bank"):
        abm.settlement(TRADES, BONDS, bank_class={"Z": Timid})


def test_the_user_hears_of_a_long_wait_and_of_an_option_that_a_class_overrules(monkeypatch):
    monkeypatch.setattr(agent_engine.time, "perf_counter", iter([0, 0.01]).__next__)
    with pytest.warns(abm.DataWarning, match="720,000 cascades of agents: roughly 2 hours.*fewer draws"):
        cascades_of(chain(), abm.Scenario(), Actors.of("agents")).warn_if_slow(720_000, "fewer draws")
    monkeypatch.undo()
    with pytest.warns(abm.DataWarning, match="Own sets its own lgd"):
        abm.breaking_point(chain(), vary="lgd", defaults=2, bank_class=type("Own", (abm.Bank,), {"lgd": 0.5}))


def test_the_report_names_the_classes_and_says_each_thing_once():
    with pytest.warns(abm.DataWarning) as said:
        page = visualization.report(chain(capital=[10, 4, 10]), fail="A", bank="C", samples=2, bank_class=Meddling)
    assert len(said) == len({str(note.message) for note in said})
    for words in ("depart from the rules above: Meddling", "given 2 of new capital", "cannot be switched off"):
        assert words in page
    assert "no intervention" not in page
    assert "The plan is exact" not in page


@pytest.mark.parametrize(
    "line",
    [
        "rank --loss-rates 1",
        "explain",
        "breaking-point --vary lgd --defaults 2",
        "breaking-point --together 2",
        "rescue",
        "ensemble --samples 2",
        "indicators",
        "settlement --clearing-house 0",
        "index --size 20 --draws 4",
        "policy --size 20 --draws 4 --floors 1 --caps 1",
        "report",
    ],
)
def test_the_flags_reach_every_analysis(knockon, write, line):
    write("mine.py", "import abm\nclass Mine(abm.Bank):\n    pace = 1\n    def step(self): pass\n")
    done = knockon(line, "--bank-class", "mine.py:Mine", "--param", "pace=2", "--engine", "kernel", status=2)
    assert "--engine: the kernel cannot run this. Mine" in done.stderr


def test_a_parameter_on_the_command_line_reaches_the_class(knockon, write):
    write("mine.py", "import abm\nclass Mine(abm.Bank):\n    lgd = 1.0\n")
    found = knockon("explain dominoes --bank Birch --json --bank-class mine.py:Mine --param lgd=0.1")
    assert json.loads(found.stdout)["loss"] == approx(2)  # a tenth of its claim of 20 on Alder
