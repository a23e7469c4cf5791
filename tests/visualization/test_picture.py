"""What the network, the charts and the table of banks show."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from samples import random_case, random_ledger, seeds, system_of

import abm
from abm.analysis.explanation import loss_sources
from abm.io.inputs import Inputs
from model_runs import example
from visualization.app.case import Case
from visualization.app.picture.bank_panel import bank_panel
from visualization.app.picture.charts import charts
from visualization.app.picture.flows import Flows
from visualization.app.picture.network import network
from visualization.app.picture.scene import Scene, share
from visualization.app.picture.still import network_svg
from visualization.app.playback import Playback
from visualization.app.session import Session
from visualization.app.state import Offer

pytestmark = pytest.mark.filterwarnings("ignore::abm.DataWarning")


def played(system, scenario=None, number=10**9, **options):
    playback = Playback(Case(Inputs(), system, scenario or abm.Scenario(**options)))
    playback.show(number)
    return playback


def parsed(markup):
    return ElementTree.fromstring(f"<div>{markup}</div>")


def texts(markup, path):
    return [" ".join(found.itertext()) for found in parsed(markup).iterfind(path)]


def strong(markup):
    links = [g for g in parsed(markup)[0].iter() if re.fullmatch("link (?!claim|holding)[a-z]+", g.get("class", ""))]
    return {link.find("title").text for link in links}


def names(markup):
    labels = parsed(markup).iterfind(".//g[@class='labels wide']/text")
    return [" ".join(label.itertext()) for label in labels if "name" in label.get("class").split()]


def holders(count=48):
    """A fall of 10% in bonds sinks the three smallest banks, which hold most against their capital."""
    banks = {"bank": [f"Bank of somewhere {k}" for k in range(count - 3)] + ["X", "Y", "Z"]}
    banks |= {"capital": [50] * (count - 3) + [1] * 3, "total_assets": [1000] * (count - 3) + [30] * 3}
    held = [(bank, asset, 12) for bank in banks["bank"] for asset in ("bonds", "shares")]
    return abm.load(pd.DataFrame(banks), holdings=pd.DataFrame(held, columns=["bank", "asset", "amount"]))


def test_a_bank_is_as_full_as_its_capital():
    drawn = network(played(system_of(capital=[50, 50, 50], total_assets=[100] * 3), losses={"A": 49, "B": 25}))
    assert names(drawn) == ["A 2% left", "B 50% left", "C 100% left"]
    for bank, left in (("A", 0.02), ("B", 0.5)):
        level = parsed(drawn).find(f".//g[@data-name='{bank}']/path[@class='healthy level']").get("d")
        _, top, r, *_, bottom = map(float, re.findall(r"[\d.]+", level)[:9])
        under = r - (bottom - top)  # the area of a circular segment, from its height
        area = r**2 * np.arccos(under / r) - under * np.sqrt(r**2 - under**2)
        assert area / (np.pi * r**2) == pytest.approx(left, abs=0.002)
    assert [share(left) for left in (0, 0.001, 0.999, 1, 1.5, np.nan)] == ["0%", "<1%", ">99%", "100%", "150%", "–"]


@pytest.mark.parametrize(
    ("options", "label", "reason"),
    [
        ({"fail": ["A"]}, "made to fail", "whatever its equity"),
        ({"losses": {"A": 11}}, "insolvent", "it owed 3 more than it had"),
        ({"withdrawal": {"A": 0.9}, "haircut": 0.5}, "out of cash", "with equity of 8, it could not raise"),
        (
            {"losses": {"A": 6}, "fail_ratio": 0.03},
            "closed on its ratio",
            "too little for the closure ratio of 3%",
        ),
        # A then loses 5 on B, and ends insolvent; but that is not why it failed.
        ({"losses": {"A": 6}, "min_ratio": 0.03, "fail": ["B"]}, "below its ratio", "with equity of 2, even selling"),
    ],
)
def test_a_failed_bank_says_why(options, label, reason):
    playback = played(system_of([("A", "B", 5)], capital=[8, 50], total_assets=[100, 100]), **options)
    assert f"A {label}" in names(network(playback))
    assert reason in bank_panel(playback, 0, True)


def test_the_last_frame_has_the_whole_path_and_the_legend_only_what_is_drawn():
    drawn = network(played(*abm.read_scenario(example("dominoes"))))
    assert strong(drawn) == {
        "Birch writes off 20 on Alder",
        "Cedar writes off 10 on Birch",
        "Dogwood writes off 5 on Cedar",
        "Fir writes off 2.5 on Dogwood",
    }
    assert texts(drawn, "div[@class='legend']/span") == [
        *("capital left", "! made to fail", "insolvent", "1 round of failure", "owes", "loss on a loan")
    ]
    hoarding = abm.read_scenario(example("hoarding"))
    assert strong(network(played(*hoarding))) == {
        "Depositors ask Aspen for 8",
        "Aspen calls in 10 from Bramble",
        "Bramble calls in 12 from Dahlia",
        "Dahlia calls in 8 from Elder",
    }
    assert strong(network(played(*hoarding, number=1))) == {"Bramble calls in 12 from Dahlia"}


def test_a_failure_after_round_0_is_traced_to_contagion_though_the_shock_cost_more():
    system = system_of(holdings=[("A", "x", 50), ("B", "x", 50)], capital=[1, 5.5], total_assets=[100, 100])
    drawn = network(played(system, price_shock={"x": 0.1}, price_floor=0.9, demand="linear"))
    assert strong(drawn) >= {"The shock to x costs A 5", "A sells 50 of x"}
    assert [tip[:7] for tip in strong(drawn) if "B" in tip] == ["B loses"]


def test_the_path_runs_through_a_seller_that_survives():
    held = [("B", "x", 90), ("C", "x", 90)]
    system = system_of([("B", "A", 2)], held, capital=[5, 6, 0.5], total_assets=[50, 100, 100])
    drawn = network(played(system, fail=["A"], min_ratio={"B": 0.05}, price_floor=0.9))
    assert {re.sub(r" [\d.]+", "", tip) for tip in strong(drawn)} >= {"B writes off on A", "C loses on x"}


@settings(max_examples=15)
@given(seeds)
def test_the_arrows_of_the_last_frame_are_each_banks_sources_of_loss(seed):
    system, options = (random_ledger if seed % 2 else random_case)(seed, 5)
    playback = played(system, **options)
    flows = Flows(Scene.of(playback), np.arange(2)).on_show(1000)
    for bank, name in enumerate(system.names):
        sources = loss_sources(playback.now, name).set_index(["source", "name"])["loss"]
        for kind, source, others in (("credit", "debtor", system.names), ("market", "price", system.assets)):
            drawn = {others[flow.other]: flow.size for flow in flows if (flow.kind, flow.bank) == (kind, bank)}
            for other in others:
                loss = max(sources.get((source, other), 0), 0)
                assert drawn.get(other, 0) == pytest.approx(loss, abs=2e-4 * abs(system.capital[bank]) + 1e-6)
    assert "nan" not in network(playback)


def test_a_crowd_tied_by_holdings_shows_its_assets_and_names_its_failures_first():
    drawn = network(played(holders(), price_shock={"bonds": 0.1}))
    assert names(drawn)[:3] == ["X insolvent", "Y insolvent", "Z insolvent"]
    assert texts(drawn, ".//g[@class='market-box']/text") == ["bonds", "0.900", "shares", "1.000"]


def test_charts_count_no_more_failures_than_banks_and_show_only_the_channels_in_use():
    drawn = charts(played(*abm.read_scenario(example("hoarding"))), None)
    assert texts(drawn, "figure[1]/svg/text[@x='35']") == ["0", "5"]
    assert texts(drawn, "figure/figcaption/*") == [
        "Failed banks",
        "Losses",
        "raising cash",
        "Withdrawals and calls paid",
    ]


def test_the_table_sorts_searches_and_turns_pages():
    banks = pd.DataFrame({"bank": range(120, 0, -1), "capital": range(1, 121), "total_assets": 1000})
    session = Session(Offer(Case(Inputs(), abm.load(banks), abm.Scenario(fail=["7"], losses={"100": 20.9}))))
    session.do("seek", 0)

    def listed():
        return texts(session.table.drawn(Scene.of(session.watch)), ".//tbody/tr/td[1]")

    assert listed()[:2] == ["7", "100"]
    session.do("sort_table", 0)
    assert listed() == [str(k) for k in range(1, 51)]
    session.do("turn_table", 2)
    assert listed() == [str(k) for k in range(101, 121)]
    session.do("sort_table", 0)
    session.do("search_table", 0, " 12")
    assert listed() == ["12", "120", "112"]
    session.do("search_table", 0, "<b>")
    assert listed() == []


def test_a_view_is_offered_for_each_kind_of_tie():
    session = Session(Offer(Case(Inputs(), *abm.read_scenario(example("bank-run")))))
    assert session.views == ["Loans", "Holdings", "Table"]
    assert "Anchor holds 10 of bonds" not in network(session.watch)
    session.watch.placement = session.watch.placement.moved({0: (50, -7), 1: (np.nan, 3), 99: (1, 1)})
    session.do("view", 1)
    assert "Anchor holds 10 of bonds" in network(session.watch)
    assert 'data-x="50.0" data-y="16.0"' in network(session.watch)


@pytest.mark.parametrize("history", [True, False])
def test_the_still_picture_stands_alone(history):
    banks = pd.DataFrame({"bank": ["<A>&\x07", "B"], "capital": [1, 2]})
    svg = network_svg(abm.run(abm.load(banks, [[0, 3], [0, 0]]), fail="B", history=history))
    words = list(ElementTree.fromstring(svg).itertext())
    assert "<A>&?" in words
    assert ("<A>&? writes off 3 on B" in words) == history
    assert not re.search(r"var\(|url\(|href|data-action", svg)
