"""Every answer sets apart what needs no shock, and says what was assumed for the user."""

import html
import math
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from samples import random_options, random_system, seeds, system_of

import abm
import model_runs
import visualization
from abm.analysis import no_shock
from abm.io.files import Upload
from abm.listening import listening
from visualization import answers
from visualization.app.analysis import analyses
from visualization.app.analysis.ranking import Ranking
from visualization.app.case import Case
from visualization.app.caveats import caveats
from visualization.app.session import Session
from visualization.app.state import Offer

# A's 2 is less than 5% of the 80 that it cannot sell. Its 20 are half the market, so the price falls to sqrt(0.8).
BANKS = "bank,capital,total_assets,illiquid\nA,2,100,20\nB,8,100,20\n"
RULES = {"min_ratio": 0.05, "price_floor": 0.8}
SHOCKED = RULES | {"price_shock": {"illiquid": 0.01}}
EACH = 20 * (1 - math.sqrt(0.8))
CALM = 'With no shock at all, 1 bank would fail ("A") and banks would lose 4.22, of which 2.11 falls on "B".'
TOTALS = "bank,capital,interbank_assets,interbank_liabilities\nA,5,20,10\nB,5,20,10\nC,5,10,20\n"


def pair(capital=2):
    return system_of(capital=[capital, 8], total_assets=[100, 100], illiquid=[20, 20])


def heard(analysis, /, *arguments, **options):
    with listening() as notes:
        analysis(*arguments, **options)
    return " ".join(notes)


@pytest.mark.parametrize(
    ("command", "own"),
    [
        ("run", "Of the 4.58 lost in the end, 4.22 needs no shock. The shock brings down no more banks."),
        ("explain --bank A", "It would fail and lose 2.11 with no shock at all."),
        ("explain --bank B", "It would lose 2.11 with no shock at all."),
        ("rank", "would cost the others anything, beyond what they would lose anyway."),
        ("rank --no-shocks", "would cost the others anything, beyond what they would lose anyway."),
        ("breaking-point --vary price_shock.illiquid --defaults 2", "That is under the rules at the breaking point."),
        ("rescue --protect all", "The figures with no rescue include that."),
    ],
)
def test_every_command_sets_apart_what_needs_no_shock(knockon, write, command, own):
    options = "--min-ratio 0.05 --price-floor 0.8 --price-shock illiquid=0.01"
    done = knockon(f"{command} --banks {write('banks.csv', BANKS)} {options}")
    said = " ".join(done.stdout.split())
    assert said.count(CALM) == 1
    assert own in said
    assert "own shocks bring down" not in done.output


@pytest.mark.parametrize("analysis", [abm.run, abm.explain, abm.rank, abm.rescue])
def test_python_warns_of_it(analysis):
    with pytest.warns(abm.DataWarning) as caught:
        analysis(pair(), **SHOCKED)
    assert sum(str(note.message).startswith(CALM) for note in caught) == 1
    assert "no shock" not in heard(analysis, pair(capital=5), **SHOCKED)  # exactly on the line


@pytest.mark.parametrize("engine", ["kernel", "agents"])
def test_the_result_has_the_figures(engine):
    result = abm.run(pair(), engine=engine, **SHOCKED)
    assert result.without_shock == {"defaults": 1, "loss": pytest.approx(2 * EACH)}
    assert CALM in visualization.narrate(result)


def test_a_sweep_warns_once():
    for analysis in ("run", "rank"):
        grid = {"min_ratio": [0.01, 0.05], "price_floor": [0.8, 0.9]}
        said = heard(model_runs.sweep, pair(), price_shock={"illiquid": 0.01}, grid=grid, analysis=analysis)
        assert said.count('With no shock at all, 1 bank would fail ("A")') == 1
    assert "no shock" not in heard(model_runs.sweep, pair(), uniform_loss=0.03, grid={"min_ratio": [0.01, 0.02]})


def test_the_report_and_the_app_say_it():
    page = html.unescape(visualization.report(pair(), **SHOCKED))
    assert page.count(CALM) == 1
    assert "would bring down 2 banks" in page  # one would fail at any size of shock
    case = Case.of({"banks": Upload("banks.csv", BANKS.encode())} | SHOCKED)
    assert CALM in html.unescape(caveats(case, adds=()))
    assert Ranking(case).caveats[0].startswith(CALM)
    assert CALM in " ".join(analyses.rescue(case, {"private": True, "protect": "all"}, None).words)


def test_sales_behaviours_and_periods_count_too():
    assert '1 bank would sell assets ("A")' in heard(abm.run, pair(4.95), **SHOCKED | {"price_floor": 0.99})
    assert '1 bank would be recapitalised ("A")' in heard(abm.run, pair(), behaviours="bail-in", **SHOCKED)
    path = pd.DataFrame({"bank": "B", "period": [1, 2], "loss": [0.1, 0.2]})
    assert abm.run(pair(), losses=path, periods=True, **RULES).without_shock["defaults"] == 1


def test_no_second_cascade_is_played_for_sound_banks(monkeypatch):
    monkeypatch.setattr(no_shock, "cascades_of", lambda *_: pytest.fail("a second cascade"))
    assert abm.run(pair(capital=6), **SHOCKED).without_shock is None


@given(seeds)
def test_nothing_that_needs_no_shock_is_missed(seed):
    system = random_system(seed, n=3)
    options = random_options(seed, system) | {"uniform_loss": 0.01}
    rules = {k: v for k, v in options.items() if k not in ("fail", "wipe_out", "losses", "price_shock", "uniform_loss")}
    calm = abm.run(system, **rules).banks
    expected = {"defaults": calm["defaulted"].sum(), "loss": calm.filter(like="loss_").to_numpy().sum()}
    found = abm.run(system, **options).without_shock or {"defaults": 0, "loss": 0}
    assert found == pytest.approx(expected, abs=1e-8)


def test_a_users_class_is_run_once_and_the_answer_names_it():
    made = []

    class Counted(abm.Bank):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            made.append(self)

    assert 'would start short of capital ("A")' in heard(abm.run, pair(), bank_class=Counted, **SHOCKED)
    assert len(made) == 2
    answer = answers.explain(answers.Subject(pair(), abm.Scenario(**SHOCKED), {"bank_class": Counted}))
    assert answer.caveats[0] == "This rests on classes of your own, which may depart from the stated rules: Counted."
    assert answer.caveats[1].startswith(CALM)


@pytest.mark.parametrize("command", ["ensemble --samples 4", "rank --estimate max-entropy"])
def test_the_answer_itself_says_how_the_totals_were_made_to_agree(knockon, write, command):
    line = f"{command} --banks {write('totals.csv', TOTALS)}"  # 50 is lent, and 40 borrowed
    assert "every bank's lending was cut to 80% of" in " ".join(knockon(f"{line} --balance rescale").stdout.split())
    said = " ".join(knockon(line).stdout.split())
    assert '"outside" was added. It is no real bank' in said
    assert "other side of 10 of the banks' lending" in said
    assert ("adjusted totals" if "ensemble" in command else "Exposures are estimated") in said


def test_edited_and_rescued_banks_are_said_to_be():
    case = Case.of({"banks": Upload("banks.csv", BANKS.encode())} | SHOCKED)
    rescued = analyses.rescue(case, {"private": True, "protect": "all"}, None).runs["Watch the rescue"]()
    assert answers.run(rescued.subject).caveats[0] == "The capital of 1 bank includes what a rescue injected."
    session = Session(Offer(case, {}))
    for action in (("select", 0), ("edit", 1), ("set_line", "capital", "6")):
        session.do(*action)
    assert "have been edited" in caveats(session.case)
    assert "have been edited" in answers.rank(session.case.subject).caveats[0]
    assert "edited" not in caveats(case)


def test_a_breaking_point_names_the_bank_that_fails_there():
    # Big meets a run by selling what Tiny holds, and Tiny's 0.1 is gone when its 9 have lost a ninetieth.
    system = system_of(capital=[10, 0.1], total_assets=[100, 10], liquid=[5, 0], illiquid=[40, 9])
    subject = answers.Subject(system, abm.Scenario(price_floor=0.9, haircut=0.2))
    answer = answers.breaking_point(subject, vary="withdrawal.A", defaults=1)
    raised = 49 * math.log(89 / 90) / math.log(0.9)  # at prices within 1.2% of par
    assert answer.found.breaking_point["threshold"][0] == pytest.approx((5 + raised) / 90, rel=0.02)
    assert "The bank that fails there is B." in answer.sentences[0]


def test_dumping_what_weighs_nothing_keeps_its_figures_and_names_deleverage():
    system = system_of(capital=[5, 10], total_assets=[100, 100], illiquid=[20, 20], rwa=[50, 50])
    rules = {"match_rwa": True, "risk_weight": {"illiquid": 0}, "fail_ratio": 0.045, "price_floor": 0.9}
    with pytest.warns(abm.DataWarning, match='sells "illiquid" although the risk weight is 0.*deleverage'):
        banks = abm.run(system, min_ratio=0.12, **rules).banks
    fall = 20 * (1 - math.sqrt(0.9))  # A sells halfway down
    assert banks[["sold", "equity"]].to_numpy() == pytest.approx(np.array([[20, 5 - fall / 2], [0, 10 - fall]]))
    assert "deleverage" in heard(abm.rank, system, min_ratio=0.09, **rules)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not abm.run(system, min_ratio=0.09, **rules).banks["sold"].any()
        assert not abm.run(system, min_ratio=0.12, behaviours="deleverage", **rules).banks["sold"].any()
