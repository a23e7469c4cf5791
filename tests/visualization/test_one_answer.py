"""The command line, the report and the app present one answer."""

import warnings
from html import unescape

import pandas as pd
import pytest
from samples import system_of

import abm
import visualization
from abm.io.scenario_file import read_setup
from abm.listening import listening
from model_runs.examples import example
from visualization import answers
from visualization.answers import Subject
from visualization.app.analysis import analyses
from visualization.app.case import Case

ASKED = {
    "breaking_point": ({"vary": "lgd", "defaults": 3}, "breaking-point --vary lgd --defaults 3"),
    "rescue": ({"budget": 5}, "rescue --budget 5"),
    "ensemble": ({"samples": 4, "sampler": "mixture"}, "ensemble --samples 4"),
    "rank": ({"shocks": False}, "rank --no-shocks"),
}


@pytest.fixture(scope="module")
def case():
    return Case.of(read_setup(example("dominoes")).values)


@pytest.fixture(scope="module")
def report(case):
    return unescape(visualization.report(case.system, case.scenario, vary="lgd", defaults=3, budget=5, samples=4))


@pytest.mark.parametrize("name", ASKED)
def test_all_three_say_and_show_the_same(name, case, report, knockon):
    options, line = ASKED[name]
    answer = getattr(answers, name)(case.subject, **options)
    printed = knockon(line, "dominoes").stdout
    for text in (*answer.words, *answer.shown):
        assert text in printed
        assert text in report
    ask = analyses.ranking if name == "rank" else getattr(analyses, name)
    reply = ask(case, options | ({"private": False} if name == "rescue" else {}), None)
    assert (reply.words, list(reply.shown), list(reply.tables)) == (answer.words, [*answer.shown], [*answer.tables])


def test_an_answer_keeps_the_librarys_notes_and_passes_them_on():
    subject = Subject(system_of(capital=[5, 5], total_assets=[50, 50]), abm.Scenario(fail="A", net=True))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", abm.DataWarning)
        answer = answers.rescue(subject)
    assert [note.split(",")[0] for note in answer.notes] == ["net has no effect"]
    assert answer.caveats[0].startswith("No channel can carry a loss")
    assert {str(each.message) for each in caught} == {*answer.notes, *answer.caveats}
    with listening() as heard:
        answers.rescue(subject)
    assert set(heard) == {*answer.notes, *answer.caveats}


def test_an_estimate_is_a_caveat_on_every_answer_but_the_one_that_samples_networks():
    totals = {"bank": list("ABC"), "capital": 5, "total_assets": 100, "interbank_assets": 9, "interbank_liabilities": 9}
    subject = Subject(abm.load(pd.DataFrame(totals), estimate="max-entropy"), abm.Scenario(fail="A"))
    for analysis in (answers.run, answers.rank, answers.explain, answers.rescue):
        assert analysis(subject).caveats[0].startswith("Exposures are estimated")
    assert not answers.ensemble(subject, samples=2).caveats


def test_the_command_and_the_report_tell_one_story_one_chain_and_one_worst_set(report, knockon):
    said = {
        "run": "5 of 6 banks failed, 4 of them by contagion. Banks lost 47.5, all on loans to each other.",
        "explain": "Fir fails in round 4. It had capital of 3 and loses 3.5.",
    }
    for command, text in said.items():
        assert text in knockon(command, "dominoes").stdout
        assert text in report
    assert "<b>Outcome.</b> 5 of 6 banks failed" in report
    assert "together, leaving the shock aside: Alder and Elm. Then 4 more banks would fail" in report
    printed = knockon("breaking-point dominoes --together 2").stdout
    assert "together, on top of the shock: Birch and Elm. Then no other bank would fail" in printed


def test_the_command_and_the_app_give_one_index_and_spell_its_advice_their_own_way(case, knockon):
    reply = analyses.index(case, {"cascade": "all", "draws": 200}, None)
    printed = knockon("index dominoes --draws 200").stdout
    assert reply.words[0].startswith("The index is highest for Alder")
    assert reply.words[0] in printed
    assert "to sort by it, give --cascade own." in printed
    assert reply.words[1].endswith("to sort by it, set “Cascades counted” to the bank's own.")


def test_a_general_default_probability_is_spoken_of_only_if_a_bank_lacks_its_own(case):
    bare = Subject(system_of([("A", "B", 9)], capital=[5, 5]), abm.Scenario())
    assert answers.index(bare, pd=0.02, draws=50).words[-1].endswith("is given 2%.")
    with pytest.warns(abm.DataWarning, match="The general pd has no effect"):
        answer = answers.index(case.subject.without_shocks(), pd=0.02, draws=50)
    assert "is given" not in " ".join(answer.words)


def test_a_ranking_with_shocks_shows_its_own_tables_before_the_one_without(knockon):
    printed = knockon("rank dominoes --top 5").stdout
    captions = ["Whose failure hurts most:", "Who is hurt most:", "hurts most without the shocks (--no-shocks)"]
    assert sorted(captions, key=printed.index) == captions
    assert "... and 1 more row\n" in printed
