import json
import re
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest

HOSTILE = "<img src=x onerror=alert(1)>"


def test_a_rescued_system_is_written_so_that_it_can_be_run_again(knockon):
    assert "Injecting 14 into 1 bank cuts failures from 5 to 1" in knockon("rescue dominoes --out out").stdout
    assert json.loads(knockon("run dominoes --banks out/rescued_banks.csv --json").stdout)["defaults"] == 1


@pytest.mark.parametrize(
    ("defaults", "said"),
    [
        (2, "default of just over 30% on"),
        (6, "Not even a loss given default of 100%"),
        (1, "1 bank would fail even"),
    ],
)
def test_the_breaking_point_is_put_in_words(knockon, defaults, said):
    assert said in knockon(f"breaking-point dominoes --vary lgd --defaults {defaults}").stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("explain dominoes --bank Brich", 'Did you mean "Birch"'),
        ("breaking-point dominoes --vary wipe_out.Alder --defaults 2", "cannot be varied"),
        ("breaking-point fire-sale --vary price_shock.gold --defaults 2", 'no bank holds "gold"'),
        ("breaking-point dominoes --vary lgd", "--defaults: this is needed"),
        ("breaking-point dominoes --together 7", "more than the 6 banks"),
        ("rescue dominoes --budget -1", "--budget"),
        ("ensemble fire-sale", "no interbank_assets column"),
    ],
)
def test_a_bad_question_is_refused(knockon, line, message):
    assert message in knockon(line, status=2).stderr


def test_an_ensemble_runs_from_totals_alone(knockon):
    knockon("ensemble totals --samples 10 --out out")
    assert pd.read_csv("out/ensemble.csv").set_index("bank").loc["North", "failure_share"] == 1


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_report_is_one_file_that_loads_nothing_and_keeps_names_as_text(knockon, write):
    write("banks.csv", f"bank,capital,illiquid\n{HOSTILE},1,5\n$x^$,4,5\nC,5,5\n")
    write("exposures.csv", f"lender,borrower,amount\n$x^$,{HOSTILE},10\nC,$x^$,6\n")
    knockon("report --banks banks.csv --exposures exposures.csv --price-floor 0.9 --samples 5 --fail", HOSTILE)
    assert sorted(path.name for path in Path().iterdir()) == ["banks.csv", "exposures.csv", "report.html"]
    page = Page(Path("report.html").read_text())
    addresses = [value for _, attributes in page.tags for name, value in attributes.items() if name in ("src", "href")]
    assert all(re.match("data:|#", address) for address in addresses)
    assert sum(tag == "img" for tag, _ in page.tags) == 8
    for said in (
        f"{HOSTILE} is made to fail",
        "3 of 3 banks failed",
        "Just short of the breaking point",
        "Injecting",
        "Assumptions",
    ):
        assert said in page.text


def test_an_ensemble_reads_known_exposures_like_the_other_tables_and_shows_the_gibbs_diagnostic(knockon, tmp_path):
    banks = "bank,capital,interbank_assets,interbank_liabilities\nA,50,0,10\nB,50,0,10\nC,50,10,0\nD,50,10,0\n"
    (tmp_path / "banks.csv").write_text(banks)
    (tmp_path / "known.csv").write_text("lender,borrower,owed\nD,B,6\n")
    knockon("ensemble --banks banks.csv --known known.csv --column amount=owed --fail A --samples 4 --out out")
    assert pd.read_csv("out/ensemble.csv").set_index("bank").loc["C", "loss_low"] == pytest.approx(6)
    said = knockon("ensemble --banks banks.csv --sampler gibbs --reporting-threshold 6 --fail A --samples 4").stdout
    assert "R-hat" in said


def test_rank_draws_a_figure(knockon):
    knockon("rank dominoes --out out")
    assert Path("out/rank.png").read_bytes().startswith(b"\x89PNG")


def test_the_reports_networks_keep_the_known_exposures(knockon, write):
    """With D's claim on B known to be 6, the totals leave C a claim of 6 on A, which is more than its capital."""
    write("banks.csv", "bank,capital\nA,50\nB,50\nC,5.9\nD,4.1\n")
    write("exposures.csv", "lender,borrower,amount\nC,B,10\nD,A,10\n")
    write("known.csv", "lender,borrower,amount\nD,B,6\n")
    given = "--banks banks.csv --exposures exposures.csv --known known.csv --reporting-threshold 7 --fail A --samples 5"
    assert "no effect" not in knockon(f"report {given}").stderr
    text = Page(Path("report.html").read_text()).text
    assert "Only the known exposures and each bank's totals are kept" in text
    assert "No sampled exposure exceeds 7." in text
    finding = knockon(f"ensemble {given}").stdout.splitlines()[0]
    assert finding == "In 90% of 5 networks that meet the banks' totals, 2 banks fail."
    assert finding in text
