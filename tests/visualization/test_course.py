"""Taking a lesson, without a browser."""

import pytest

from visualization.app.case import Case
from visualization.app.session import Session
from visualization.app.state import Offer
from visualization.app.teaching.lesson_sheet import sheet, tray, verdict
from visualization.lessons import find_lesson

NASTY = "<img src=x onerror=alert(1)>"


def taking(name, **offered):
    session = Session(Offer(Case.of({"network": "ring"}), **offered))
    session.do("go", "Learn")
    session.do("resume_lesson", {"lesson": name})
    assert not session.problems
    return session


def watch(session, run):
    session.do("start_run", run)
    session.do("pace", "rushing")


def test_nothing_shows_before_a_prediction_which_is_then_final():
    session = taking("loss-rates")
    course = session.course
    for action in (("start_run", 1), ("slide_lesson", 0, "0.9")):
        session.do(*action)
    assert (course.playback.now, course.slid, tray(course)) == (None, None, "")
    for action in (("predict", 1), ("predict", 2), ("slide_lesson", 0, "0.31"), ("predict", 0)):
        session.do(*action)
    assert course.prediction == "Still four, only more slowly"


def test_the_slider_shows_the_end_at_once_and_counts_as_no_run():
    session = taking("loss-rates")
    session.do("predict", 0)
    for typed, failures in (("0.3", 1), ("0.31", 2), ("7", 5)):
        session.do("slide_lesson", 0, typed)
        assert (session.playback.at_end, session.playback.now.defaults) == (True, failures)
    assert (list(session.course.felt), session.course.watched) == ([0.3, 0.31, 1], {})
    assert tray(session.course).count("<rect") == 3


def test_the_student_places_capital_within_the_budget_and_only_then_sees_the_rescue():
    session = taking("targeted-capital")
    course = session.course
    session.do("predict", 0)
    watch(session, 0)
    assert [course.can_start(run) for run in range(3)] == [True, False, False]
    session.do("place_capital", 4, "5")
    session.do("place_capital", 1, "1.25")
    assert (course.amounts, course.playback.now) == ((0, 1.25, 0, 0, 3.75), None)
    watch(session, 1)
    watch(session, 2)
    assert [run.defaults for run in course.watched.values()] == [4, 2, 1]  # Cedar needs 1.1 / 0.94
    assert "saves 1 bank fewer than the computed rescue" in verdict(course)
    session.do("place_capital", 0, "4.25")
    assert (sum(course.amounts), session.playback.now.defaults) == (5, 1)
    assert "saves as many as the computed rescue" in verdict(course)
    session.do("open_run", 0)
    assert Case.of(session.case.values).final.banks["capital"].tolist()[:2] == [8, 10.25]


@pytest.mark.parametrize(
    ("name", "move", "saved"),
    [
        ("bank-run", ("slide_lesson", 0, "0.28"), {"slider": "0.28"}),
        ("targeted-capital", ("place_capital", 1, "2"), {"plan": "0,2,0,0,0"}),
    ],
)
def test_a_link_holds_the_lesson_and_its_sliders_but_gives_no_outcome_away(name, move, saved):
    sender, receiver = taking(name), taking("clearing")
    sender.do("predict", 0)
    sender.do(*move)
    receiver.do("resume_lesson", sender.course.saved())
    assert receiver.course.saved() == {"lesson": name, **saved}
    assert (receiver.course.prediction, receiver.playback.now) == (None, None)


@pytest.mark.parametrize(
    "saved",
    [
        {"lesson": "../loss-rates.toml"},
        {"lesson": "bank-run", "slider": "0.61"},
        {"lesson": "bank-run", "slider": "nan"},
        {"lesson": "bank-run", "plan": "1"},
        {"lesson": "targeted-capital", "slider": "1"},
        {"lesson": "targeted-capital", "plan": "5,5,0,0,0"},
        {"lesson": "targeted-capital", "plan": "-1,5,0,0,0"},
        {"lesson": "targeted-capital", "plan": "1,1"},
    ],
)
def test_a_bad_link_is_refused_and_changes_nothing(saved):
    session = taking("clearing")
    session.do("resume_lesson", saved)
    assert session.problems
    assert session.course.saved() == {"lesson": "clearing"}


def test_a_lecturers_text_stays_text(write):
    texts = "".join(f'{key} = "{NASTY}"\n' for key in ("title", "setting", "question", "answer", "explanation"))
    write("banks.csv", f"bank,capital,total_assets\n{NASTY},1,10\n")
    write(
        "own.toml",
        f'{texts}choices = ["{NASTY}", "b"]\n[[run]]\nlabel = "{NASTY}"\nbanks = "banks.csv"\nuniform_loss = 0.2\n'
        f'[slider]\nlabel = "{NASTY}"\noption = "uniform_loss"\nmin = 0\nmax = 1\nstep = 1\n'
        "[capital]\nbudget = 2\nstep = 1\n",
    )
    session = taking("own", lessons=(find_lesson("own.toml"),), first_lesson=0)
    session.do("predict", 0)
    session.do("place_capital", 0, "2")
    for run in range(3):
        watch(session, run)
    for part in (sheet, tray, verdict):
        assert "<img" not in part(session.course)
        assert "&lt;img" in part(session.course)


def test_going_back_to_an_earlier_link_keeps_the_progress_and_moves_the_slider():
    session = taking("loss-rates")
    session.do("predict", 0)
    session.do("slide_lesson", 0, "0.9")
    watch(session, 1)
    session.do("resume_lesson", session.course.saved())
    assert session.course.run == 1
    session.do("resume_lesson", {"lesson": "loss-rates", "slider": "0.4"})
    assert (session.playback.now.defaults, list(session.course.watched)) == (2, [1])


def test_the_slider_stands_at_the_run_on_show_or_gives_no_figure():
    session = taking("bank-run")
    session.do("predict", 0)
    for run, shown in enumerate(("<b>20%</b>", "<i>(move it to try)</i>", "<b>50%</b>")):
        watch(session, run)
        assert f"Deposits withdrawn {shown}" in tray(session.course)
