"""The mildest value at which one bank fails, or each."""

import gc
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pytest import approx  # noqa: PT013
from samples import random_system, seeds, system_of

import abm
import visualization
from abm.shocks import Opening
from visualization import answers

pytestmark = pytest.mark.filterwarnings("ignore::abm.DataWarning")


def five():
    """A starts insolvent. B's 100 of bonds cost it its 10 at a fall of 10%, and its failure takes C's 4 with it.

    D loses 5 on B, and its other 15 when its 50 of bonds have fallen by 30%. E can lose all of its bonds.
    """
    held = [("B", "bonds", 100), ("D", "bonds", 50), ("E", "bonds", 10)]
    return system_of([("C", "B", 5), ("D", "B", 5)], held, capital=[-1, 10, 4, 20, 11])


class Levy(abm.Behaviour):
    """Takes ``rate`` of each bank's assets, less a ``rebate``."""

    rate, rebate = 0.25, 0.0

    def step(self, books):
        books.write_off((books.round == 0) * max(self.rate - self.rebate, 0) * books.total_assets)


class Window(abm.Behaviour):
    """Wipes a bank out only while ``x`` is between 0.3 and 0.4."""

    x = 0.0

    def step(self, books):
        books.write_off((books.round == 0) * (0.3 < self.x < 0.4) * 2 * books.capital)


def taxed():
    return system_of(capital=[10, 20, 30], total_assets=[100, 100, 100])


@pytest.mark.parametrize("engine", ["kernel", "agents"])
def test_thresholds_worked_by_hand(engine):
    table = abm.breaking_point(five(), vary="price_shock.bonds", each_bank=True, engine=engine).thresholds
    assert table["bank"].tolist() == list("ABCDE")
    assert table["threshold"].tolist() == approx([0, 0.1, 0.1, 0.3, np.nan], abs=1e-8, nan_ok=True)
    assert table["status"].tolist() == ["fails with no shock", "found", "found", "found", "never fails"]


def test_a_bank_that_the_other_shocks_sink_is_not_said_to_need_no_shock():
    table = abm.breaking_point(five(), vary="price_shock", each_bank=True, losses={"E": 12}).thresholds
    assert table["status"].iloc[[0, 4]].tolist() == ["fails with no shock", "fails at the mildest value"]


def test_a_breaking_point_names_the_banks_that_fail_there():
    answer = answers.breaking_point(answers.Subject(five(), abm.Scenario()), vary="price_shock.bonds", bank="C")
    assert answer.found.failing.to_numpy().tolist() == [["A", False, True], ["B", True, False], ["C", True, False]]
    assert answer.finding.startswith("A fall of just over 10% in the price of bonds would bring down C,")
    assert "further banks that fail there are B and C." in answer.sentences[0]
    assert answer.caveats[0].startswith('With no shock at all, 1 bank would fail ("A")')


@settings(max_examples=15, deadline=None)
@given(seeds)
def test_each_threshold_agrees_with_a_search_for_that_bank_alone(seed):
    system, rules = random_system(seed, n=2 + seed % 5), {"rule": "clearing", "min_ratio": 0.03, "price_floor": 0.8}
    found = abm.breaking_point(system, vary="price_shock.x", each_bank=True, **rules).thresholds

    def alone(k):
        def fails(fall):
            return abm.run(system, price_shock={"x": fall}, **rules).banks["defaulted"][k]

        if fails(0) or not fails(1):
            return 0 if fails(0) else np.nan
        mild, severe = 0, 1
        for _ in range(20):
            middle = (mild + severe) / 2
            mild, severe = (mild, middle) if fails(middle) else (middle, severe)
        return severe

    assert found["threshold"].tolist() == approx([alone(k) for k in range(len(system))], abs=2e-6, nan_ok=True)


@settings(max_examples=4, deadline=None)
@given(seeds)
def test_in_the_ledger_a_threshold_lies_in_the_first_step_at_which_its_bank_fails(seed):
    system, rules = random_system(seed, n=6), {"haircut": 0.4, "run_off": 0.5, "price_floor": 0.7, "min_ratio": 0.03}
    found = abm.breaking_point(system, vary="withdrawal", each_bank=True, **rules).thresholds
    shares = np.linspace(0, 1, 201)
    failed = np.array([abm.run(system, withdrawal=share, **rules).banks["defaulted"] for share in shares])
    for k, row in enumerate(found.itertuples()):
        if failed[:, k].any():
            assert row.threshold <= shares[failed[:, k].argmax()]
        if row.status == "found":
            sides = [abm.run(system, withdrawal=share, **rules).banks for share in (row.milder_value, row.threshold)]
            assert [side["defaulted"][k] for side in sides] == [False, True]
            assert 0 < row.threshold - row.milder_value < 1e-8
        assert (row.status == "never fails") <= (not failed[:, k].any())


def many(count):
    """Each holds 100 of bonds, so its threshold is its capital, in per cent."""
    capital = np.random.default_rng(1).uniform(1, 99, count)
    return abm.load(pd.DataFrame({"bank": range(count), "capital": capital, "illiquid": 100.0})), capital / 100


def test_many_banks_share_their_runs_and_the_accuracy_that_is_stated_holds():
    system, expected = many(2000)
    found = abm.breaking_point(system, vary="price_shock", each_bank=True)
    beyond = found.thresholds["threshold"].to_numpy() - expected
    assert found.search.runs < 3500
    assert 0 <= beyond.min() <= beyond.max() <= found.search.accuracy < 1e-3
    assert beyond[np.argsort(expected)[:10]].max() < 1e-8


def test_an_accuracy_that_is_asked_for_is_met_on_any_number_of_threads():
    system, expected = many(200)
    one, two = (
        abm.breaking_point(system, vary="price_shock", each_bank=True, accuracy=0.004, threads=t) for t in (1, 2)
    )
    assert one.thresholds["threshold"].tolist() == approx(expected.tolist(), abs=0.004)
    assert one.thresholds.equals(two.thresholds)
    assert one.search.runs <= 41 + 40 + 80 + 160 + 22


@pytest.mark.parametrize(
    ("question", "expected"),
    [
        ({"vary": "params.rate"}, [0.1, 0.2, 0.3]),
        ({"vary": "rate", "between": (0.15, 0.25)}, [0.15, 0.2, np.nan]),
        ({"vary": "Levy.rebate"}, [0.15, 0.05, np.nan]),
        ({"vary": "rebate", "between": (0.2, -0.2)}, [0.15, 0.05, -0.05]),
    ],
)
def test_a_parameter_is_varied_from_its_mild_end(question, expected):
    found = abm.breaking_point(taxed(), each_bank=True, behaviours=Levy, **question)
    assert found.thresholds["threshold"].tolist() == approx(expected, abs=1e-8, nan_ok=True)


def test_a_parameter_s_range_is_told_when_it_was_chosen_for_the_user():
    answer = answers.breaking_point(
        answers.Subject(taxed(), abm.Scenario(), {"behaviours": Levy}), vary="rebate", bank="B"
    )
    assert answer.finding.startswith("A value of just under 0.05 for rebate would bring down B,")
    assert answer.notes[0].startswith(
        "rebate is tried from 1 to 0. The mild end is taken to be 1, which does less harm"
    )
    assert "They were 0.005 apart" in answer.caveats[1]


def test_a_class_s_parameter_is_varied():
    class Strict(abm.Bank):
        line = 0.0

        def must_fail(self):
            return self.equity < self.line

    found = abm.breaking_point(taxed(), vary="line", between=(0, 50), defaults=2, bank_class=Strict)
    assert found.breaking_point["threshold"][0] == approx(20, abs=1e-6)


def test_a_search_does_not_leave_its_cascades_to_the_garbage_collector():
    class Backward(abm.Behaviour):
        def step(self, books):
            books.write_off((books.round == 0) * 0.01 * books.opening.weighted_assets)

    gc.collect()
    gc.disable()
    try:
        before = sum(type(each) is Opening for each in gc.get_objects())
        abm.breaking_point(taxed(), vary="uniform_loss", each_bank=True, behaviours=Backward)
        assert sum(type(each) is Opening for each in gc.get_objects()) - before < 10
    finally:
        gc.enable()


def test_a_bank_that_fails_only_in_a_window_is_found_and_warned_of():
    with pytest.warns(abm.DataWarning, match="3 banks would stand after failing at a milder one"):
        found = abm.breaking_point(taxed(), vary="x", between=(0, 1), each_bank=True, behaviours=Window)
    assert found.thresholds["threshold"].tolist() == approx([0.3] * 3, abs=1e-8)


@pytest.mark.parametrize(
    ("question", "said"),
    [
        ({"vary": "lgd", "bank": "Z"}, 'bank: bank "Z" is not in'),
        ({"vary": "rat", "bank": "A"}, 'cannot be varied. Did you mean "rate"?'),
        ({"vary": "lgd", "bank": "A", "between": (1, 0)}, "between: give the mild end first"),
        ({"vary": "lgd", "bank": "A", "between": (0, 2)}, "between: .* out of range"),
        ({"vary": "rate", "bank": "A", "between": (1,)}, "between: this takes two different numbers"),
        ({"vary": "rate", "bank": "A", "params": {"rate": np.inf}}, "between: this is needed"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(question, said):
    with pytest.raises(abm.InputError, match=said):
        abm.breaking_point(taxed(), behaviours=Levy, **question)


def test_the_command_writes_the_thresholds_and_tells_the_banks_apart(knockon):
    said = " ".join(knockon("breaking-point dominoes --vary lgd --each-bank --out o").stdout.split())
    assert "would fail under the scenario's shocks even with a loss given default of 0%" in said
    assert (
        "1 bank would not fail at any value, as far as a loss given default of 100% on loans to failed banks: Elm"
        in said
    )
    written = pd.read_csv("o/thresholds.csv").set_index("bank")["threshold"]
    assert (written["Alder"], np.isnan(written["Elm"])) == (0, True)


def test_a_file_s_bank_stays_with_explain_and_a_flag_overrides_the_file(knockon, write):
    write("banks.csv", "bank,capital,total_assets\nA,10,100\nB,20,100\nC,30,100\n")
    write("s.toml", 'banks = "banks.csv"\nvary = "uniform_loss"\ndefaults = 2\nbank = "A"\n')
    for flags, expected in (("", 0.2), ("--bank C", 0.3)):
        found = json.loads(knockon(f"breaking-point s.toml --json {flags}").stdout)["tables"]["breaking_point"]
        assert found[0]["threshold"] == approx(expected, abs=1e-7)


def test_the_report_gives_one_bank_s_threshold_and_each_bank_s():
    page = visualization.report(five(), price_shock={"bonds": 0.2}, bank="D", each_bank=True, samples=2)
    assert "just over 30% in the price of bonds would bring down D" in page
    assert "1 bank would fail with no shock at all: A." in page
