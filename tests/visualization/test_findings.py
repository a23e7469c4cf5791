"""What the report opens with is true as it is worded, and a colour keeps its meaning."""

import base64
import re
from html import unescape

import pandas as pd
import pytest
from matplotlib.colors import to_hex
from samples import system_of

import abm
import visualization
from abm.scenario import SEVERITIES
from visualization import answers, palette
from visualization.text import chains, edges

pytestmark = pytest.mark.filterwarnings("ignore::abm.DataWarning")


def holders(*capital):
    """Each bank holds 100 of bonds, so it fails once their price has fallen by more than its capital, in percent."""
    return system_of(holdings=[(bank, "state_bonds", 100) for bank in "ABC"[: len(capital)]], capital=list(capital))


def said_of(system, vary, defaults, **options):
    answer = answers.breaking_point(answers.Subject(system, abm.Scenario(**options)), vary=vary, defaults=defaults)
    return " ".join([*answer.words, *answer.caveats])


@pytest.mark.parametrize(
    ("capital", "size", "count"),
    [
        ((10.4328, 50), "10.5%", "1 bank"),
        ((10.4328, 10.47), "10.5%", "at least 1 bank"),
        ((10, 50), "just over 10%", "1 bank"),
        ((0.012341, 50), "0.0124%", "1 bank"),
        ((99.9612,), "99.97%", "1 bank"),
    ],
)
def test_a_threshold_is_rounded_so_that_the_fall_is_enough(capital, size, count):
    said = said_of(holders(*capital), "price_shock.state_bonds", 1)
    assert said.startswith(f"A fall of {size} in the price of state bonds would bring down {count},")


def test_an_option_that_is_severer_when_lower_is_rounded_down():
    # A dumps half of all the bonds, so B's lose half of 1 less the floor: its capital goes at a floor of 0.7913437.
    said = said_of(holders(1, 10.432815), "price-floor", 2, fail="A", demand="linear")
    assert "takes 20.9% off the price" in said
    assert "The price floor is then 0.791." in said


def test_a_scanned_threshold_is_not_rounded_to_a_value_that_was_never_run():
    said = said_of(holders(10.4328, 50), "price_shock", 1, dynamics="ledger")
    assert said.startswith("A fall of just over 10.432% ")
    assert "no proof" in said


def test_a_search_that_finds_no_threshold_says_so_in_words():
    assert said_of(holders(5, 5), "min_ratio.A", 2).startswith("Not even a required capital ratio of 100% for A would")
    assert said_of(holders(5, 5), "uniform_loss", 1, fail="A").startswith("1 bank would fail even with a loss of 0%")


@pytest.mark.parametrize("option", SEVERITIES)
def test_every_option_that_can_be_varied_has_words(option):
    threshold = 0.87655 if SEVERITIES[option].mildest else 0.12345
    row = {"parameter": option, "wanted": 2, "status": "found", "threshold": threshold, "defaults_at_threshold": 2}
    said = edges.headline(pd.DataFrame([row]))
    assert " 12.4% " in said
    assert "_" not in said


@pytest.fixture
def opening(monkeypatch):
    """A report down to its links. The figures below them, which take most of the time, are not rendered."""
    monkeypatch.setattr("visualization.reports.html.png", lambda *_: b"")
    return lambda system, **options: unescape(visualization.report(system, **options).partition("<nav>")[0])


def test_the_report_opens_with_its_findings_and_a_picture(opening):
    said = opening(holders(10.4328, 50), price_shock={"state_bonds": 0.2})
    assert "The shock is a fall of 20% in the price of state bonds. 1 of 2 banks failed" in said
    assert "A fall of 10.5% in the price of state bonds would bring down 1 bank" in said
    assert said.count("No channel can carry a loss") == 1
    assert base64.b64decode(re.search(r'svg\+xml;base64,([^"]+)', said)[1]).startswith(b"<svg")


def test_the_report_says_which_failures_need_no_shock_and_that_it_scanned(opening):
    said = opening(system_of(capital=[1, 8], total_assets=[100, 100]), min_ratio=0.03, uniform_loss=0.01, run_off=1)
    assert "With no shock at all, 1 bank would fail" in said
    assert "A scan is no proof" in said


def test_the_report_does_not_ask_how_thin_a_market_must_be_for_failures_that_the_shock_causes(opening):
    # Of 100, A and B lose their capital at once; C has 50, and a floor of 0.99 costs it less than 1.
    said = opening(holders(1, 1, 50), losses={"A": 2, "B": 2}, price_floor=0.99)
    assert re.search(r"A loss of 49\.\d% of every bank's assets would bring down 3 banks", said)


def test_estimated_exposures_and_losses_with_no_shock_are_caveats():
    totals = {"bank": ["A", "B"], "capital": 5, "total_assets": 100, "interbank_assets": 9, "interbank_liabilities": 9}
    system = abm.load(pd.DataFrame(totals), estimate="max-entropy")
    estimated, calm = answers.run(answers.Subject(system, abm.Scenario(rule="merton", asset_volatility=0.05))).caveats
    assert estimated.startswith("Exposures are estimated")
    assert "with no shock at all, banks lose" in calm
    assert not answers.run(answers.Subject(system_of([("A", "B", 9)], capital=[5, 5]), abm.Scenario(fail="B"))).caveats


def test_the_ranking_is_drawn_by_channel_in_the_channels_colours():
    # When A fails, B loses its loan of 4, and 10 on its bonds as A's half of them is sold.
    system = system_of([("B", "A", 4)], [("A", "x", 100), ("B", "x", 100)], capital=[1, 50])
    tables = abm.rank_tables(system, price_floor=0.8, demand="linear")
    harm, _, hurt = visualization.ranking_figure(tables.rank, tables.vulnerability).axes

    def bars(panel, row):
        return {to_hex(each[row].get_facecolor()).upper(): each[row].get_width() for each in panel.containers}

    assert bars(harm, 0) == pytest.approx({palette.CREDIT: 4, palette.MARKET: 10})
    assert bars(hurt, 1) == pytest.approx({palette.CREDIT: 8, palette.MARKET: 20})
    assert len({each[0].get_hatch() for each in harm.containers}) == 2


class Fussy(abm.Bank):
    def must_fail(self):
        return self.equity < 5


@pytest.mark.parametrize("engine", ["kernel", "agents"])
def test_a_bank_that_its_class_fails_at_once_is_not_called_weak(engine):
    system = system_of(capital=[4, -1], total_assets=[100, 100])
    result = abm.run(system, bank_class=Fussy, engine=engine, history=True)
    assert chains.chain(result, "A") == ["A fails in round 0, by a rule of its class."]
    assert "too weak from the start" in chains.chain(result, "B")[0]
