"""The app's controls, and a user's classes behind them, without a browser."""

import json
import re

import pytest
from ipywidgets import Widget
from solara.server import telemetry

import abm
import visualization
from abm.io.scenario_file import read_setup
from abm.scenario import Rules, Shocks
from model_runs.examples import example
from visualization.app import server
from visualization.app.analysis.grid import Grid, axes_of
from visualization.app.case import Case
from visualization.app.picture.charts import charts
from visualization.app.picture.network import network
from visualization.app.session import Session
from visualization.app.settings.controls import all_controls
from visualization.app.settings.editing import edited, value_of
from visualization.app.state import Offer

CAREFUL = """import abm


class Careful(abm.Bank):
    cushion = 0.0

    def must_fail(self):
        return self.equity * (1 / (1 - self.cushion)) < 0 or self.equity < self.cushion * self.capital
"""


def case_of(name, **options):
    setup = read_setup(example(name))
    return Case.of(setup.values | options, setup.description)


def session_of(name, **options):
    return Session(Offer(case_of(name, **options)))


def by_name(case):
    return {control["name"]: control for control in all_controls(case)}


@pytest.mark.parametrize("name", ["cifuentes", "bank-run"])
def test_every_control_has_help_and_takes_both_ends_of_its_range(name):
    offer = Offer(case_of(name))
    session = Session(offer)
    for control in all_controls(offer.start):
        assert control["help"]
        assert not re.search("--|_", control["help"] + control["label"])
        ends = {"slider": [control.get("min"), control.get("max")], "switch": [True], "text": [3]}
        for value in ends.get(control["kind"]) or filter(None, control["choices"][:7]):
            session._open(offer.start)
            session.do("set", control["name"], value if isinstance(value, bool) else str(value))
            assert session.problems == []
            shown = by_name(session.case)[control["name"]]["value"]
            assert shown == (str(value) if control["name"] == "seed" else value)
        assert "nan" not in network(session.watch) + charts(session.watch, offer.start)


def test_every_shock_and_rule_has_a_control_where_it_can_matter_and_none_where_it_cannot():
    cases = [case_of("bank-run", min_ratio=0.02, uniform_loss=0.01, rule=rule) for rule in ("clearing", "debtrank")]
    mutual = case_of("cifuentes", network="complete", links=None)
    cases += [mutual, edited(mutual, "rule", "merton")]
    reached = {name.partition(".")[0] for case in cases for name in by_name(case)}
    tables, others = {"losses", "volatilities", "assets", "periods"}, {"fail", "max_rounds", "match_rwa"}
    assert {*Shocks.model_fields, *Rules.model_fields} - reached == tables | others
    idle = {"price_floor", "demand", "haircut", "hoarding", "deposits_first", "single_hit", "asset_volatility"}
    assert not idle & by_name(case_of("dominoes")).keys()
    assert {"haircut", "hoarding"} <= by_name(edited(case_of("dominoes"), "withdrawal", "10%")).keys()


@pytest.mark.parametrize(
    ("name", "typed", "value"),
    [
        ("lgd", "80%", 0.8),
        ("lgd", " 0,7 ", 0.7),
        ("lgd", "0,700", 0.7),
        ("min_ratio", "4,1 %", 0.041),
        ("equity", "7,5%", 7.5),
        ("size", "1,000", 1000),
        ("depth", "1 200,5", 1200.5),
        ("depth", "", None),
        ("seed", "9007199254740993", 9007199254740993),
    ],
)
def test_a_number_is_read_as_people_type_it(name, typed, value):
    assert value_of(edited(case_of("cifuentes"), name, typed), name) == value


@pytest.mark.parametrize(
    ("name", "typed", "said"),
    [
        ("lgd", "80", "Loss given default: .* write 80% or 0.8"),
        ("lgd", "", "Loss given default: .* not a number"),
        ("size", "10%", "Banks: .* a percentage"),
        ("depth", "1,200", "Market depth: .* 1200 or 1.200"),
        ("price_shock.illiquid", "nan", "Price fall: illiquid: .* not a number"),
        ("target_ratio", "1%", "Target capital ratio: this is below “Capital ratio required”"),
        ("run_on", "min_ratio", 'Run on: .*"min_ratio"'),
    ],
)
def test_an_error_names_the_control(name, typed, said):
    session = session_of("cifuentes")
    session.do("set", name, typed)
    assert re.match(said, session.problems[0])
    assert session.case is session.offer.start


def test_a_change_shows_the_end_or_the_round_where_the_user_stopped():
    session = session_of("dominoes")
    session.do("set", "lgd", "31%")  # Birch has 6 against a claim of 20
    assert (session.watch.at_end, session.watch.now.defaults) == (True, 2)
    session.do("set", "lgd", "1")
    assert (session.watch.at_end, session.watch.now.defaults) == (True, 5)
    session.do("seek", 3)
    session.do("set", "lgd", "0")
    assert (session.watch.at_end, session.watch.now.defaults) == (True, 1)
    session.do("set", "lgd", "1")
    assert session.watch.shown == 3
    assert session.case.description == session.offer.start.description


def test_options_give_way_to_the_one_that_is_moved():
    start = case_of("dominoes")
    merton = edited(start, "rule", "merton")
    assert by_name(merton)["asset_volatility"]["value"] == merton.scenario.asset_volatility > 0
    assert edited(merton, "equity_volatility", "30%").scenario.asset_volatility is None
    assert edited(merton, "rule", "fixed").scenario.asset_volatility is None
    calm = edited(case_of("hoarding"), "dynamics", "equilibrium")
    assert calm.opening.funding is None
    assert edited(calm, "run_off", "0.5").opening.funding.run_off == 0.5
    assert edited(case_of("bank-run"), "run_on", "Dock").scenario.withdrawal == {"Dock": 0.5}
    assert edited(case_of("cifuentes", target_ratio=0.08), "min_ratio", "0.1").scenario.target_ratio == 0.1


@pytest.fixture
def served(knockon, monkeypatch):
    """The session that a tab would get from this command line."""

    def served(line):
        offers = []
        monkeypatch.setattr(server, "serve", lambda offer, *where: offers.append(offer))
        knockon(line)
        return Session(*offers)

    return served


def test_the_app_opens_on_dominoes_and_flags_alone_change_the_example_of_run(served):
    assert served("app --port 0").case.system.names[0] == "Alder"
    assert served("app --lgd 0.5").case.system.names[0] == "B01"


def test_a_users_class_runs_everywhere_with_a_slider_and_its_faults_are_shown(served, write, knockon):
    write("own.py", CAREFUL)
    session = served("app dominoes --lgd 0.2 --bank-class own.py:Careful --param cushion=0.1")
    assert by_name(session.case)["param.cushion"]["value"] == 0.1
    for cushion, birch_fails in (("30%", False), ("0,4", True)):  # it keeps 2 of its 6
        session.do("set", "param.cushion", cushion)
        assert session.watch.now.banks["defaulted"][1] == birch_fails
    kept = session.case
    ran = json.loads(knockon("run dominoes --lgd 0.2 --json", *kept.replay_flags).stdout)
    assert ran["defaults"] == kept.final.defaults > 1

    session.do("set", "param.cushion", "1")
    assert session.problems == ["own.py, line 8, in Careful.must_fail: ZeroDivisionError: float division by zero"]
    assert session.case is kept

    grid = Grid(kept, *list(axes_of(kept))[:2])
    row = grid.cells[grid.rows.index(0.2) * len(grid.columns) :][: len(grid.columns)]
    assert (grid.across, row[3], row[4]) == ("param.cushion", 1, kept.final.defaults)
    assert "own.py" in row[-1]
    session.do("set", "example", "fire-sale")
    assert session.case.actors is kept.actors
    assert "own.py, line 8" in knockon("app --bank-class own.py:Careful --param cushion=1", status=2).stderr


def test_the_notebooks_view_is_a_widget_of_its_own_that_runs_the_users_class_and_never_calls_home(monkeypatch):
    class Doomed(abm.Bank):
        def must_fail(self):
            return True

    def parts(widget):
        return [widget, *(part for child in getattr(widget, "children", ()) for part in parts(child))]

    def head(view):
        return next(part.markup for part in parts(view) if getattr(part, "kind", "") == "head")

    monkeypatch.setattr(telemetry, "jupyter_start", pytest.fail)
    system, scenario = abm.read_scenario(example("dominoes"))
    plain, doomed = visualization.watch(system, scenario), visualization.watch(system, scenario, bank_class=Doomed)
    assert isinstance(plain, Widget)
    for view, failed in ((plain, "2 of 6"), (doomed, "6 of 6")):
        assert "0 of 6" in head(view)
        next(part for part in parts(view) if hasattr(part, "described")).vue_changed(["lgd", "31%"])
        assert failed in head(view)
