"""What each bundled lesson says, in its setting, its answer and its explanation, is so."""

import math
from dataclasses import replace
from statistics import mean

import oracle
import pytest
from scipy.optimize import brentq
from scipy.stats import poisson

from abm.analysis.explanation import failure_chain
from visualization.app.case import Case
from visualization.app.teaching.lesson_runs import aided, listed_run, recipients, rehearse, rescued, slid_run
from visualization.lessons import LESSONS, find_lesson


def runs(name, answer):
    lesson = find_lesson(name)
    assert lesson.words.answer == answer
    return [listed_run(lesson, label).case.final for label in lesson.runs]


def slid(name, value):
    lesson = find_lesson(name)
    assert value in lesson.slider.stops
    return slid_run(lesson, value).case.final


def changed(name, run, **options):
    return Case.of([*find_lesson(name).runs.values()][run].values | options).final


def failed(result):
    return result.banks.loc[result.banks["defaulted"], "bank"].tolist()


def figures(result, column):
    return result.banks.set_index("bank")[column]


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.name)
def test_every_lesson_has_a_slider_and_no_idle_option(lesson):
    assert lesson.slider or lesson.capital
    assert rehearse(lesson) == []


def test_dominoes_fall_as_the_loss_rate_passes_each_banks_capital_over_its_claims():
    assert [result.defaults for result in runs("loss-rates", "None")] == [5, 3, 1]
    # Birch 6 / 20, Cedar 5 / 10, Dogwood 4 / 5, Fir 3 / 3.5; Elm's 12 is more than its 9 of claims.
    jumps = {0.3: 1, 0.31: 2, 0.5: 2, 0.51: 3, 0.8: 3, 0.81: 4, 0.85: 4, 0.86: 5}
    assert {rate: slid("loss-rates", rate).defaults for rate in jumps} == jumps
    assert figures(slid("loss-rates", 0.3), "loss_credit")[["Cedar", "Dogwood", "Fir"]].sum() == 0


def test_clearing_stops_at_birch_and_leaves_most_of_the_hole_with_depositors():
    zero, clearing = runs("clearing", "It takes Birch, and stops")
    assert (zero.defaults, failed(clearing)) == (5, ["Alder", "Birch"])
    hole, owed = 0.3 * 120, 120 - 8
    birch_lacks = 20 * hole / owed - 6
    recovery = figures(clearing, "recovery")
    assert recovery[["Alder", "Birch"]].tolist() == pytest.approx([1 - hole / owed, 1 - birch_lacks / 74])
    assert (round(recovery["Alder"], 2), recovery["Birch"] > 0.99) == (0.68, True)
    assert (1 - recovery["Alder"]) * clearing.system.external_liabilities[0] == pytest.approx(hole * 86 / owed)
    assert [slid("clearing", share).defaults for share in (0.28, 0.29, 0.9)] == [1, 2, 2]  # 20 * 120 L / 112 > 6


def test_a_fire_sale_fails_a_bank_with_no_bonds_and_no_loans():
    held, moving = runs("fire-sale-spiral", "Yes, if selling moves prices")
    system = moving.system
    assert system.holdings[system.names.get_loc("Ridge"), system.assets.index("bonds")] == 0
    assert (failed(held), "Ridge" in failed(moving)) == ([], True)
    assert failure_chain(moving, "Ridge")["through"].iloc[-1] == "mortgages"
    assert moving.summary()["loss_credit"] == 0 == system.exposures.nnz
    for floor in (0.7, 0.8, 0.81, 0.82, 0.96, 0.97, 1.0):
        expected = oracle.cascade(system, price_shock={"bonds": 0.05}, min_ratio=0.05, price_floor=floor)
        assert slid("fire-sale-spiral", floor).banks["defaulted"].tolist() == expected.defaulted.tolist()


@pytest.mark.parametrize("seed", range(3))
def test_three_links_are_worse_than_none_or_nine_however_they_are_wired(seed):
    assert find_lesson("more-links").words.answer == "Three borrowers each"
    none, three, nine = (changed("more-links", run, seed=seed) for run in range(3))
    assert (none.defaults, three.defaults, nine.defaults) == (1, 10, 1)
    first = three.at_round(1)[1:]
    assert ((first["sold"] > 0) == (first["loss_credit"] > 0)).all()
    assert not nine.banks["sold"][1:].any()


def test_a_lender_must_sell_marketable_assets_with_up_to_four_borrowers():
    dumped = 28 * (70 - 37) / 70
    price = 0.5 ** (dumped / 280)
    for links in range(1, 10):
        lost = 30 / links * (30 + dumped * (1 - price)) / 93
        must_sell = 7 - lost - 28 * (1 - price) < 0.07 * (28 * price + 30 - lost)
        assert must_sell == (links <= 4)
        assert slid("more-links", links).defaults == (10 if must_sell else 1)


def test_liquidity_or_capital_stops_the_spiral_but_only_capital_saves_the_lender():
    neither, liquid, capital = runs("liquidity-or-capital", "Capital")
    assert (neither.defaults, failed(liquid), failed(capital)) == (10, ["B01", "B10"], ["B01"])
    all_cash = changed("liquidity-or-capital", 0, liquidity_ratio=1)
    assert failed(all_cash) == ["B01", "B10"]
    assert figures(all_cash, "loss_credit")["B10"] == pytest.approx(30 * 30 / 93)
    for equity, count in ((9, 10), (9.5, 2), (15, 2), (15.5, 1)):
        result = slid("liquidity-or-capital", equity)
        rules = {"wipe_out": {"B01": 0.3}, "rule": "clearing", "min_ratio": 0.07, "price_floor": 0.5}
        assert result.defaults == oracle.cascade(result.system, **rules).defaulted.sum() == count


def test_two_harmless_shocks_together_fail_three_more_banks():
    alone, recession, both = runs("common-shocks", "Three")
    assert (failed(alone), failed(recession)) == (["Alder"], [])
    assert recession.banks["equity"].tolist() == pytest.approx([0.8, 1.2, 1.4, 1, 1.2, 3])
    assert failed(both) == ["Alder", "Birch", "Cedar", "Dogwood"]
    # Birch (6 - 5) / 80, Cedar (5 - 2.5) / 60, Dogwood (4 - 1.25) / 50.
    jumps = {0.0125: 1, 0.015: 2, 0.04: 2, 0.0425: 3, 0.055: 3, 0.0575: 4}
    assert {loss: slid("common-shocks", loss).defaults for loss in jumps} == jumps


def test_the_same_capital_does_most_in_the_most_exposed_bank_and_rescue_finds_it():
    (without,), lesson = runs("targeted-capital", "All in Birch, the most exposed"), find_lesson("targeted-capital")
    assert recipients(lesson) == ["Birch", "Cedar", "Dogwood", "Fir", "Elm"]
    assert figures(without, "equity")["Birch"] == pytest.approx(6 - 0.06 * 80 - 0.25 * 20) == -3.8

    def left(*amounts):
        return failed(aided(lesson, amounts, "").case.final)

    assert left(1, 1, 1, 1, 1) == ["Alder", "Birch", "Cedar"]
    assert left(0, 0, 0, 0, 5) == left(0, 0, 0, 0, 0) == failed(without) == ["Alder", "Birch", "Cedar", "Dogwood"]
    assert (left(4, 0, 0, 0, 0), left(4.25, 0, 0, 0, 0)) == (failed(without), ["Alder"])
    best = rescued(lesson)
    assert best.amounts == pytest.approx((3.8 / 0.94, 0, 0, 0, 0), abs=1e-6)
    assert (failed(best.run.case.final), best.exact) == (["Alder"], True)


def test_a_run_closes_a_solvent_bank_and_its_calls_ruin_a_borrower_and_that_banks_lender():
    fifth, uncalled, called = runs("bank-run", "Anchor and two others")
    system = called.system
    books = (system.capital, system.debts, system.external_liabilities, system.liquid, system.marketable)
    assert [line[0] for line in books] == [10, 0, 90, 5, 10]
    assert (failed(fifth), failed(uncalled), failed(called)) == ([], ["Anchor"], ["Anchor", "Beacon", "Dock"])
    assert figures(called, "cause")[failed(called)].tolist() == ["illiquid", "insolvent", "insolvent"]
    assert called.at_round(0)["equity"][0] == 10
    # Beacon lacks 30 - 5 - 20 * 0.98 after cash and bonds, and loses as much again by selling loans at half price.
    assert called.at_round(2).set_index("bank")["loss_funding"]["Beacon"] == pytest.approx(5.4)
    assert called.at_round(2).set_index("bank")["equity"]["Beacon"] == pytest.approx(6 - 5.4 - 20 * 0.04)
    assert figures(called, "loss_credit")["Dock"] == 5
    assert figures(called, "paid")["Compass"] == 15
    assert figures(called, "sold")["Compass"] == 0


def test_a_run_of_28_percent_makes_anchor_insolvent_and_one_of_39_closes_it_at_once():
    # Cash and bonds raise 5 + 9.9, the bonds at a loss of 0.1. Each further 1 costs 1, until 5 + 10 + 40 / 2 is due.
    for share in (0.2, 0.27):
        assert figures(slid("bank-run", share), "equity")["Anchor"] == pytest.approx(10 - 0.1 - (90 * share - 14.9))
    causes = [figures(slid("bank-run", share), "cause")["Anchor"] for share in (0.28, 0.38, 0.39)]
    assert (failed(slid("bank-run", 0.27)), causes) == ([], ["insolvent", "insolvent", "illiquid"])


def vulnerable_lenders(links):
    """The lenders of a failed bank that have at most three other borrowers, on average, in a large random network."""
    return links * poisson.cdf(3, links)


def test_the_window_has_the_edges_of_the_branching_process():
    edges = [brentq(lambda links: vulnerable_lenders(links) - 1, *within) for within in ((0.5, 3), (3, 9))]
    assert [round(edge, 1) for edge in edges] == [1.0, 5.8]
    for links, count in ((4, 100), (5, 1)):
        assert changed("contagion-window", 0, network="ring", links=links).defaults == count


@pytest.mark.parametrize("seed", [0, 1000, 2000])
def test_contagion_is_rare_outside_the_window_and_total_above_it_whatever_the_seed(seed):
    lesson = find_lesson("contagion-window")
    assert lesson.words.answer == "Rarely, but then nearly all fail"
    if seed:
        lesson = replace(lesson, runs={label: run.overridden({"seed": seed}) for label, run in lesson.runs.items()})
    below, inside, above = (listed_run(lesson, label) for label in lesson.runs)
    survival = brentq(lambda chance: 1 - math.exp(-vulnerable_lenders(3) * chance) - chance, 0.1, 1)
    assert inside.share == pytest.approx(survival, abs=3 * math.sqrt(survival * (1 - survival) / 100))
    assert max(below.share, above.share) < 0.1
    assert all(count > 95 for count in above.spread)
    assert mean(inside.spread) == pytest.approx(94, abs=3)  # all that a path reaches: s = 1 - exp(-3 s)
    for run in (below, inside, above):
        assert run.defaults == sorted(run.failures)[49]
    assert seed or above.spread  # the student does see the rare case
