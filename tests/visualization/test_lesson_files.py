"""A lecturer's lesson file: what it may hold, and how its faults are told."""

import json
from pathlib import Path

import pytest

from abm.errors import InputError
from visualization.app.teaching.lesson_runs import outcomes, rehearse
from visualization.lessons import LESSONS, find_lesson, with_own

LESSON = '''\
format = 1
title = "Rings"
setting = """
lgd = 0.5 is only text here, and so is
[slider]
"""
question = "How many follow?"
choices = ["None", "All"]
answer = "All"
explanation = """
One
paragraph.

Another.
"""

[scenario]
network = "ring"
size = 4
fail = ["B1"]

[[run]]
label = "Mild"  # a comment with """ in it
lgd = 0.2

[[run]]
label = "Harsh"
lgd = 0.5

[slider]
label = "Loss"
option = "lgd"
min = 0
max = 1
step = 0.1
'''
CAPITAL = "[capital]\nbudget = 8\nstep = 1\n"


def written(write, text=LESSON, name="rings.toml"):
    write(name, text)
    return find_lesson(name)


def test_a_file_gives_its_words_and_runs(write):
    lesson = written(write, LESSON + CAPITAL)
    assert (lesson.name, lesson.words.explanation) == ("rings", ("One paragraph.", "Another."))
    assert lesson.slider.stops == [k / 10 for k in range(11)]
    assert rehearse(lesson) == []
    # Each bank has capital of 7 and one claim of 30: it needs 8 more to bear a loss of 15.
    ends = ["1 of 4 fails", "4 of 4 fail", "1 of 4 fails", "4 of 4 fail", "1 of 4 fails"]
    assert list(outcomes(lesson).values()) == ends


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(write, encoding):
    Path("rings.toml").write_bytes(LESSON.replace("Rings", "Société").replace("\n", "\r\n").encode(encoding))
    words = find_lesson("rings.toml").words
    assert (words.title, words.explanation) == ("Société", ("One paragraph.", "Another."))


def test_a_code_page_that_cannot_be_told_is_refused(write):
    Path("rings.toml").write_bytes(LESSON.replace("Rings", "Кольца банков").encode("cp1251"))
    with pytest.raises(InputError, match="rings.toml, line 2: this is not UTF-8 text"):
        find_lesson("rings.toml")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("format = 1", "format = 2", "line 1: format: this Knockon reads lesson format 1"),
        ('"Rings"', "“Rings”", "line 2: this is not valid TOML"),
        ('"Rings"', "7", "line 2: title: this takes text"),
        ("title =", "titel =", 'line 2: titel: there is no such key here. Did you mean "title"?'),
        ('question = "How many follow?"', "", "rings.toml: question: this is missing"),
        ('["None", "All"]', '["All", "All"]', "line 8: choices: give two or more choices"),
        ('answer = "All"', 'answer = "all"', 'line 9: answer: "all" is not one of the choices. Did you mean "All"?'),
        ("[scenario]\n", "\n", "line 18: network: options go under [scenario]"),
        ("size = 4", 'bank_class = "evil.py:Bank"', "line 19: bank_class: a lesson is data, and runs no code"),
        ("size = 4", "budget = 4", "line 19: budget: a lesson runs cascades"),
        ("size = 4", "size = 4000000", "line 22: run: The app takes up to"),
        ('network = "ring"', 'banks = "absent.csv"', "line 18: banks: absent.csv: there is no such file"),
        ('["B1"]', '["B9"]', 'line 20: fail: bank "B9" is not in'),
        ("lgd = 0.2", "lgd = 20", 'line 24: lgd: "20" is out of range'),
        ("lgd = 0.2", "ldg = 0.2", 'line 24: ldg: there is no option "ldg"'),
        ("lgd = 0.2", "replicates = 5", "line 24: replicates: give threshold too"),
        ("lgd = 0.2", "threshold = 0.5", "line 24: threshold: give replicates"),
        ("lgd = 0.2", "[run.wipe_out]\nB9 = 0.3", 'line 24: wipe_out: bank "B9"'),
        ('label = "Harsh"', "", "line 26: label: this is missing"),
        ('"Harsh"', '"Mild"', 'line 27: label: another run is called "Mild"'),
        ('"lgd"', '"ldg"', "line 32: option: there is no option"),
        ('"lgd"', '"rule"', "line 32: option at 0: "),
        ('"lgd"', '"lgd.B9"', 'line 32: option at 0: bank "B9"'),
        ('"lgd"', '"equity.B1"', "line 32: option: equity cannot be given by bank"),
        ('"lgd"', '"links"', "line 32: option at 0.1: "),
        ("max = 1", "max = 2", 'line 32: option at 2: "2.0" is out of range'),
        ("max = 1", "max = nan", "line 34: max: "),
        ("max = 1", "max = 0", "line 34: max: this must be more than min"),
        ("step = 0.1", "step = 0", "line 35: step: this must divide 1 into whole steps"),
        ("step = 0.1", "step = 0.3", "line 35: step: this must divide 1 into whole steps"),
        ("step = 0.1", 'step = 0.1\nrun = "Hard"', 'line 36: run: there is no run "Hard"'),
        ("step = 0.1", "step = 0.1\n[capital]\nbudget = -1\nstep = 1", "line 37: budget: this must be more than 0"),
    ],
)
def test_a_fault_names_the_file_the_line_and_the_cause(write, old, new, said):
    with pytest.raises(InputError) as error:
        rehearse(written(write, LESSON.replace(old, new)))
    assert str(error.value).startswith("rings.toml")
    assert said in str(error.value)


def test_the_faults_of_several_parts_come_together(write):
    with pytest.raises(InputError) as error:
        written(write, LESSON.replace("title", "name").replace("lgd = 0.2", "x = 1").replace("min =", "from ="))
    places = [problem.place.removeprefix("rings.toml, ") for problem in error.value.problems]
    assert places == ["line 2: name", "line 24: x", "line 33: from"]


def test_a_slider_or_an_option_with_no_effect_is_named(write):
    idle = LESSON.replace('"lgd"', '"external_recovery"').replace("size = 4", "size = 4\nsingle_hit = true")
    warnings = " ".join(rehearse(written(write, idle)))
    assert "single_hit" in warnings.replace("-", "_")
    assert "The slider gives the same result at 0, 0.1 and 1." in warnings


def test_a_lecturers_lessons_follow_the_bundled_ones_or_replace_a_namesake(write):
    own, namesake = written(write), written(write, name="clearing.toml")
    assert with_own([own, namesake]) == (LESSONS[0], namesake, *LESSONS[2:], own)
    Path("other").mkdir()
    with pytest.raises(InputError, match='rings.toml is also called "rings"'):
        with_own([own, written(write, name="other/rings.toml")])


def test_a_bundled_lesson_is_copied_with_its_tables_and_a_changed_copy_is_kept(knockon):
    assert len(json.loads(knockon("lessons --json").stdout)["lessons"]) == 9
    knockon("lessons loss-rates --out mine")
    copy = Path("mine/loss-rates.toml")
    copy.write_text(copy.read_text().replace("lgd = 0.6", "lgd = 0.4"))
    assert json.loads(knockon("lessons mine/loss-rates.toml --json").stdout)["runs"]["Lose 60%"] == "2 of 6 fail"
    assert "has been changed" in knockon("lessons loss-rates --out mine", status=2).stderr
    assert "lgd = 0.4" in copy.read_text()


def test_the_app_opens_on_the_first_lesson_given_and_refuses_a_bad_one_before_it_serves(knockon, write, monkeypatch):
    offers = []
    monkeypatch.setattr("visualization.app.server.serve", lambda offer, *_: offers.append(offer))
    write("a.toml", LESSON)
    write("b.toml", LESSON.replace("B1", "B9"))
    assert "b.toml, line 20: fail" in knockon("app --lesson a.toml --lesson b.toml", status=2).stderr
    knockon("app --lesson a.toml --lesson bank-run")
    (offer,) = offers
    assert (len(offer.lessons), offer.lessons[offer.first_lesson].name) == (10, "a")
