"""What each lesson says, in its setting, its answer and its explanation, is what the model does."""

import pytest

import abm
from abm.analysis.explanation import failure_chain
from visualization.app.case import Case
from visualization.lessons import LESSONS

BY_TITLE = {lesson.title: lesson for lesson in LESSONS}


def runs(title, answer, **changes):
    lesson = BY_TITLE[title]
    assert lesson.answer == answer
    cases = [Case.of({**options, **changes}) for options in lesson.runs.values()]
    return [abm.run(case.system, case.scenario, history=True) for case in cases]


def failed(result):
    return result.banks.loc[result.banks["defaulted"], "bank"].tolist()


def test_every_lesson_offers_its_answer_among_others_and_has_runs_to_compare():
    assert len(BY_TITLE) == 7
    for lesson in LESSONS:
        assert lesson.answer in lesson.choices
        assert min(len(set(lesson.choices)), len(lesson.runs)) >= 2


def test_dominoes_fall_in_jumps_and_birch_stands_up_to_thirty_percent():
    assert [result.defaults for result in runs("Dominoes and loss rates", "None")] == [5, 3, 1]
    assert failed(runs("Dominoes and loss rates", "None", lgd=0.3)[0]) == ["Alder"]
    assert failed(runs("Dominoes and loss rates", "None", lgd=0.301)[0]) == ["Alder", "Birch"]


def test_clearing_stops_at_birch_and_leaves_most_of_the_hole_with_depositors():
    zero, clearing = runs("Clearing against zero recovery", "It takes Birch, and stops")
    assert (zero.defaults, failed(clearing)) == (5, ["Alder", "Birch"])
    banks = clearing.banks.set_index("bank")
    assert round(banks.loc["Alder", "recovery"], 2) == 0.68
    assert 0.99 < banks.loc["Birch", "recovery"] < 1
    depositors_lose = (1 - banks["recovery"].to_numpy()) @ clearing.system.external_liabilities
    assert depositors_lose > -banks.loc["Alder", "equity"] / 2


def test_a_fire_sale_fails_a_bank_with_no_bonds_and_no_loans():
    held, moving = runs("The fire-sale spiral", "Yes, if selling moves prices")
    system = moving.system
    assert system.holdings[system.names.get_loc("Ridge"), system.assets.index("bonds")] == 0
    assert failed(held) == []
    assert "Ridge" in failed(moving)
    assert failure_chain(moving, "Ridge")["through"].iloc[-1] == "mortgages"
    assert moving.summary()["loss_credit"] == 0 == system.exposures.nnz


@pytest.mark.parametrize("seed", range(5))
def test_three_links_are_worse_than_none_or_nine_however_they_are_wired(seed):
    none, three, nine = runs("Are more links safer?", "Three borrowers each", seed=seed)
    assert (none.defaults, three.defaults, nine.defaults) == (1, 10, 1)
    first = three.at_round(1)[1:]
    assert ((first["sold"] > 0) == (first["loss_credit"] > 0)).all()
    assert not nine.banks["sold"][1:].any()


def test_liquidity_or_capital_stops_the_spiral_but_only_capital_saves_the_lender():
    neither, liquid, capital = runs("Liquidity against capital", "Capital")
    assert neither.defaults == 10
    assert failed(liquid) == ["B01", "B10"]
    assert failed(capital) == ["B01"]
    all_cash = runs("Liquidity against capital", "Capital", liquidity_ratio=1)[0]
    assert failed(all_cash) == ["B01", "B10"]
    assert all_cash.banks["loss_credit"].iloc[-1] > 7


def test_two_harmless_shocks_together_fail_three_more_banks():
    alone, recession, both = runs("Common shocks", "Three")
    assert (failed(alone), failed(recession)) == (["Alder"], [])
    assert (recession.banks["equity"] < recession.banks["capital"] / 2).all()
    assert failed(both) == ["Alder", "Birch", "Cedar", "Dogwood"]


def test_the_same_capital_does_most_in_the_most_exposed_bank():
    shared, elm, birch = runs("Targeted capital", "All in Birch, the most exposed")
    without = runs("Common shocks", "Three")[-1]
    for result in (shared, elm, birch):
        assert result.system.capital.sum() == pytest.approx(without.system.capital.sum() + 4)
    assert (failed(shared), failed(elm), failed(birch)) == (["Alder", "Birch", "Cedar"], failed(without), ["Alder"])
