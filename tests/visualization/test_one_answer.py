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
