"""The story, the explanation, the report and the app under the ledger, risk weights and agents' actions."""

import io
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from own_behaviours import EVERY_KIND
from samples import random_system

import abm
import visualization
from abm.actors import Actors
from abm.analysis.explanation import failure_chain, loss_sources
from abm.io.inputs import Inputs
from visualization.app.case import Case
from visualization.app.picture.bank_panel import balance_sheets, bank_panel
from visualization.app.picture.charts import charts
from visualization.app.picture.network import network
from visualization.app.playback import Playback
from visualization.app.settings import controls
from visualization.app.settings.editing import edited, without_shocks
from visualization.app.tables import downloads
from visualization.text import chains, edges, story
from visualization.text.assumptions import assumptions

pytestmark = pytest.mark.filterwarnings("ignore::abm.DataWarning")

BANKS = "bank,liquid,other_assets,external_liabilities\nA,10,100,100\nB,10,100,70\nC,0,20,0\n"
LOANS = "lender,borrower,amount\nA,B,40\nB,C,15\n"
RUN = {"withdrawal": {"A": 0.2}, "hoarding": 1.0, "haircut": 0.5}
"""A is short by 10, so it sells 20 at half price and calls in 40. B is short by 30, sells 60, and calls in 15. C can
raise only 10. B began with 15, so the discount of 30 leaves it 15 short."""


@pytest.fixture
def three():
    return abm.load(pd.read_csv(io.StringIO(BANKS)), pd.read_csv(io.StringIO(LOANS)))


def test_the_story_of_a_run(three):
    told = visualization.narrate(abm.run(three, history=True, **RUN))
    for sentence in (
        "Depositors ask A for 20.",
        "To raise cash, A sells 20 of other assets at a discount of 50%.",
        "Short of cash, A calls in 40 of loans to B.",
        "The discount on other assets costs B 30.",
        "B repays 40 of called loans.",
        "B fails: it owes 15 more than it has.",
        "C fails for want of cash: it cannot pay the 15 that is due.",
        "B writes off 15 on loans to C.",
        "Banks lost 55: 15 on loans to each other and 40 on assets sold",
    ):
        assert sentence in told


def test_the_chain_follows_calls_back_to_the_run(three):
    found = abm.explain(three, bank="C", **RUN)
    assert found.chain[["bank", "cause", "due"]].to_numpy().tolist() == [
        ["A", "run", 20],
        ["B", "call", 40],
        ["C", "call", 15],
    ]
    assert "B calls in 15 from C; C fails in round 2." in chains.why(found)
    assert dict(zip(found.channels["channels"], found.channels["loss"], strict=True)) == {
        "shock alone": 0,
        "credit contagion alone": 0,
        "fire sales alone": 0,
        "funding alone": 40,
        "all": 55,
        "interaction": 15,
    }


def test_agents_actions_are_told(three):
    class Helped(abm.Bank):
        def step(self):
            if self.name == "A" and self.model.round == 0:
                self.inject(7)
            if self.name == "B" and self.model.round == 1:
                self.write_off(3)

    result = abm.run(three, bank_class=Helped, history=True)
    assert [text for _, text in story.story(result)[:2]] == [
        "A receives 7 of new capital.",
        "A further shock costs B 3.",
    ]
    assert "received 7 of new capital" in story.outcome(result)


def test_assumptions_mention_only_what_is_in_use(three):
    said = " ".join(assumptions(three, abm.Scenario(min_ratio={"A": 0.05, "*": 0.04}, fail_ratio=0.03)))
    assert "4% to 5% of its assets" in said
    assert "closed when its equity falls below 3%" in said
    assert not any(word in said for word in ("calls in", "discount", "risk-weighted", "or fails"))


class Auditor(abm.Bank):
    """Notes its books once the round's actions are done, and before any trade or payment."""

    def resize_or_fail(self):
        self.audited = (self.liquid, self.book, self.other_assets, self.external_liabilities, self.debts)
        super().resize_or_fail()


@pytest.mark.parametrize("behaviours", [[], EVERY_KIND], ids=["standard", "every action"])
@pytest.mark.parametrize("seed", range(6))
def test_losses_add_up_and_the_app_shows_the_agents_own_books(seed, behaviours):
    system = random_system(seed, n=5)
    options = {"rule": ("fixed", "clearing", "debtrank")[seed % 3], "uniform_loss": 0.005}
    options |= {"write_off": "other-assets" if behaviours and seed % 2 else "pro-rata"}
    options |= {"withdrawal": 0.2, "run_off": 0.5, "hoarding": 0.3, "haircut": 0.1, "price_floor": 0.9}
    options |= {"min_ratio": {system.names[0]: 0.05}, "risk_weight": {"claims": 0.2, "liquid": 0.5}}
    playback = Playback(Case(Inputs(), system, abm.Scenario(**options), actors=Actors.of(behaviours=behaviours)))
    model = abm.ContagionModel(system, bank_class=Auditor, behaviours=behaviours, **options)
    for number in range(min(6, playback.last + 1)):
        model.step()
        books = [bank.audited for bank in model.banks]
        playback.show(number)
        for position, name in enumerate(system.names):
            row, sheet = playback.now.banks.iloc[position], balance_sheets(playback, position)[1]
            lines = ("Liquid assets", "Marketable assets", "Other assets", "Deposits", "Debts to banks")
            assert [sheet[line] for line in lines] == pytest.approx(books[position], abs=1e-8)
            assert sheet["Total assets"] - sheet["Deposits"] - sheet["Debts to banks"] == pytest.approx(
                row["equity"], abs=1e-8
            )
            sources = loss_sources(playback.now, name)
            assert sources["loss"].sum() == pytest.approx(row["capital"] - row["equity"], abs=1e-8)
            assert "own" not in set(sources["source"])  # which would hide whatever the other rows had missed
        assert playback.sentence()
    for name in system.names:
        assert failure_chain(playback.now, name)["bank"].iloc[-1] == name
        assert all(chains.chain(playback.now, name))
    assert all((network(playback), charts(playback, playback.case), bank_panel(playback, 0, True)))


def test_the_app_keeps_the_ledger_in_its_controls_and_downloads(write, knockon):
    files = {"banks": write("b.csv", BANKS), "exposures": write("e.csv", LOANS)}
    case = edited(Case.of(files | RUN | {"min_ratio": {"A": 0.01}}), "lgd", 0.5)
    assert next(c["value"] for c in controls.rule_controls(case) if c["name"] == "min_ratio") == 0
    assert without_shocks(Case.of(files | {"withdrawal": 0.1})).opening.funding
    zipfile.ZipFile(io.BytesIO(downloads.scenario_file(case))).extractall("again")
    knockon("run again/scenario.toml --json --out out")
    results = zipfile.ZipFile(io.BytesIO(downloads.results_file(case)))
    for name in ("banks.csv", "calls.csv", "trades.csv"):
        assert results.read(name) == Path("out", name).read_bytes()


def test_the_report_knows_of_runs_and_vulnerability(three):
    page = visualization.report(three, samples=3, **RUN)
    assert "no runs" not in page
    assert all(words in page for words in ("Depositors ask A", "times failed"))


@pytest.mark.parametrize("status", ["found", "no value", "every value"])
def test_a_scanned_breaking_point_claims_no_more_than_was_seen(status):
    row = {"parameter": "haircut", "wanted": 2, "status": status, "threshold": 0.5, "milder_value": 0.4}
    table = pd.DataFrame([row | {"defaults_at_threshold": 2, "defaults_at_milder_value": 1}])

    def told(table):
        return " ".join(part(table) for part in (edges.headline, edges.just_short, edges.scan_caveat))

    said = told(table.assign(search="scan"))
    assert "need not do more harm" in said
    assert ("first crossing" in said) == (status == "found")
    assert not said.startswith("Not even")
    assert "no proof" in said
    assert "scanned" not in told(table)
