import json
import math
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm
import model_runs
from model_runs.studies import lelyveld_data, reproducing
from model_runs.studies.findings import Finding, judged, magnitude
from model_runs.studies.lelyveld import uninformed
from model_runs.studies.options import STUDIES
from visualization.figures.style import panels

QUICK = {
    "lelyveld": {"systems": 2},
    "souza": {"systems": 2},
    "tannuri": {"systems": 2},
    "cont": {"systems": 2, "draws": 100},
}
DOMINOES = "--banks dominoes-banks.csv --exposures dominoes-exposures.csv"
TOTALS = "--banks totals-banks.csv --estimate max-entropy"
reproduce = reproducing.reproduce


@cache
def study(name):
    return reproduce(name, **QUICK[name])


def finding(found, words):
    (row,) = found.findings[found.findings["finding"].str.contains(words)].to_dict("records")
    return row


def test_a_figure_holds_within_a_factor_of_two_and_otherwise_has_a_reason():
    findings = [magnitude("size", 10, ours, "Because.") for ours in (5, 20, 4.9, 20.1, math.nan)]
    table = judged({0: findings})["findings"]
    assert table["holds"].tolist() == [True, True, False, False, pd.NA]
    assert table["reason"].tolist()[:4] == ["", "", "Because.", "Because."]
    assert table["ours"].iloc[-1] == "cannot be judged"


@pytest.mark.parametrize("name", ["lelyveld", "souza", "tannuri", "cont"])
def test_synthetic_data_is_near_its_targets_and_says_what_it_is(name):
    found = study(name)
    table = found.tables["calibration"]
    assert np.isclose(table["achieved"], table["target"], rtol=0.25).mean() > 0.6
    assert found.summary()["data"] == "synthetic"
    assert all("synthetic" in figure.get_suptitle() for figure in found.figures().values())
    assert found.findings["holds"].notna().all()
    assert (found.findings["reason"][found.findings["holds"]] == "").all()


def test_a_finding_holds_in_more_than_half_of_the_systems_that_can_judge_it():
    def verdict(*figures, own=False):
        by_seed = {seed: [magnitude("size", 10, ours, "Because.", implied=True)] for seed, ours in enumerate(figures)}
        return judged(by_seed, own)["findings"].iloc[0]

    most = verdict(30, 6, math.nan, 1, 9, 7)
    assert most[["ours", "range", "systems", "share_holding", "holds"]].tolist() == ["7", "1 to 30", 5, 0.6, True]
    assert verdict(1, 6)[["holds", "reason", "implied_by_calibration"]].tolist() == [False, "Because.", True]
    assert verdict(6, own=True)[["range", "systems", "implied_by_calibration"]].tolist() == ["", 1, False]


def test_each_figure_has_its_own_range_which_says_if_some_systems_have_none():
    figures = [(1, 5, 0), (3, math.nan, 0), (2, 7, 0)]
    found = [Finding(finding="", paper="", ours="", criterion="", holds=True, figure=each) for each in figures]
    table = judged({seed: [one] for seed, one in enumerate(found)})["findings"]
    assert table["range"].tolist() == ["1 to 3; 5 to 7, or none; 0"]


def test_any_system_is_drawn_again_by_its_seed():
    apart = study("tannuri").tables["findings_by_system"]
    first, second = apart["seed"].unique().tolist()
    alone = reproduce("tannuri", seed=second, systems=1).findings["ours"].tolist()
    assert apart["ours"][apart["seed"] == second].tolist() == alone != apart["ours"][apart["seed"] == first].tolist()


def test_the_synthetic_market_has_the_balance_sheets_of_souzas_table_1():
    june = study("souza").tables["indicators"].query("date == date.max()").set_index("bank")
    columns = ["creditors_full_bailout", "creditors_needed_bailout", "capital", "own_bailout"]
    assert june.loc["B001", columns].tolist() == pytest.approx([0.1035, 0.0921, 0.003, 0.0015], abs=2e-4)
    assert june.loc["B005", columns].tolist() == pytest.approx([0.0461, 0.0062, 0.6357, 0], rel=0.01)
    assert june["claims"][["B002", "B009"]].tolist() == pytest.approx([0.14, 0.12], rel=0.02)


def test_bonds_held_in_reais_lose_half_their_value_in_dollars():
    bonds = study("tannuri").tables["synthetic_liquidity"].pivot(index="date", columns="bank", values="liquid")
    fall = (bonds.loc["2002-10-25"] / bonds.loc["2000-09-05"]).median()
    assert fall == pytest.approx(1.83 / 3.80, rel=0.1)


def test_maximum_entropy_without_a_prior_has_no_claims_on_regions():
    banks = {"bank": ["Asia", "A", "B", "C"], "capital": [0, 1, 1, 1], "can_fail": [False, True, True, True]}
    claims = {"lender": [*"ABC", *["Asia"] * 3], "borrower": [*["Asia"] * 3, *"ABC"], "amount": [2, 2, 2, 6, 6, 6]}
    even = uninformed(abm.load(pd.DataFrame(banks), pd.DataFrame(claims))).exposures.toarray()
    assert even == pytest.approx(np.array([[0, 4, 4, 4], [0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0]]))


def test_the_dutch_banks_add_up_to_the_totals_in_the_papers_text():
    banks = lelyveld_data.synthetic_tables(seed=5)["banks"]
    large = banks[banks["group"] == "large bank"]
    assert banks["can_fail"].sum() == 88
    assert large[["interbank_assets", "interbank_liabilities"]].sum().tolist() == pytest.approx([149e3, 309e3], 0.002)
    branches = banks["capital"][banks["group"] == "foreign branch"]
    assert (np.isclose(branches, 16).sum(), branches.mean()) == (18, pytest.approx(16))


def test_the_synthetic_market_owes_its_outside_creditor_thirteen_per_cent():
    tables = study("souza").tables
    banks, claims = tables["synthetic_banks"].set_index(["date", "bank"]), tables["synthetic_exposures"]
    lent, owed = (
        claims.groupby(["date", side])["amount"].sum().rename_axis(["date", "bank"]).reindex(banks.index, fill_value=0)
        for side in ("lender", "borrower")
    )
    outside = (lent - owed - banks["capital"] + 0.08 * banks["rwa"]).clip(lower=0)
    assert (outside.groupby("date").sum() / lent.groupby("date").sum()).mean() == pytest.approx(0.13, abs=0.002)


def test_lelyveld_on_three_banks_by_hand():
    banks = {"bank": ["Asia", "Big", "Small"], "capital": [0, 8, 3], "total_assets": [20, 100, 10]}
    claims = {"lender": ["Big", "Asia", "Small"], "borrower": ["Asia", "Big", "Big"], "amount": [20, 10, 4]}
    banks["can_fail"] = [False, True, True]
    found = model_runs.reproduce("lelyveld", banks=pd.DataFrame(banks), exposures=pd.DataFrame(claims))
    turning = finding(found, "first large bank")
    assert (turning["ours"], turning["holds"]) == ("40%", False)  # Big's capital of 8 against its claim of 20
    assert finding(found, "most of the system")["ours"] == "90.9%, 100%"  # Small loses exactly its capital at 75%
    assert finding(found, "foreign region")["ours"] == "Asia"
    assert "survey" in finding(found, "similar picture")["reason"]


@pytest.mark.parametrize(
    ("line", "unjudged"),
    [
        (f"souza {TOTALS}", "default probabilities"),
        (f"cont {DOMINOES} --draws 20", "logistic regression"),
        (f"lelyveld {TOTALS}", "foreign regions"),
        ("tannuri --trades settlement-trades.csv --liquidity settlement-liquidity.csv", "October 2002"),
    ],
)
def test_own_data_is_never_called_synthetic_and_says_what_it_cannot_judge(knockon, line, unjudged):
    for example in ("dominoes", "totals", "settlement"):
        knockon(f"examples {example} --out .")
    printed = knockon(f"reproduce {line} --json").stdout
    summary = json.loads(printed)
    assert "synthetic" not in printed.lower()
    assert summary["data"] == "yours"
    assert any(row["holds"] is None and unjudged in row["reason"] for row in summary["tables"]["findings"])


def test_all_studies_get_a_folder_each_and_one_table_of_findings(knockon, monkeypatch):
    def done_already(name, threads=None, progress=None, **options):
        assert options.pop("systems") == 2
        assert options == {"cifuentes": {"replicates": 8}, "gai-kapadia": {"replicates": 8}}.get(name, {})
        found = study(name if name in ("lelyveld", "souza") else "tannuri")
        tables = {key: table for key, table in found.tables.items() if not key.startswith("synthetic")}
        return replace(found, name=name, tables=tables, _draw=lambda: {"figure": panels(name)[0]})

    monkeypatch.setattr(reproducing, "reproduce", done_already)
    printed = knockon("reproduce --replicates 8 --systems 2 --out all").stdout
    combined = pd.read_csv("all/findings.csv")
    for words in ("The data is synthetic", "achieved", "holds in 2 of 2 systems; range: ", "calibration implies"):
        assert words in printed
    for name in STUDIES:
        own = pd.read_csv(f"all/{name}/findings.csv")
        assert own.columns.tolist()[:6] == ["finding", "paper", "ours", "holds", "reason", "criterion"]
        assert own["holds"].tolist() == combined["holds"][combined["study"] == name].tolist()
        summary = json.loads(Path("all", name, "summary.json").read_text())
        assert (summary["findings"]["hold"], summary["systems"]) == (own["holds"].sum(), 2)
        assert Path("all", name, "figure.png").exists()
    knockon("reproduce souza --systems 2 --out one")
    assert Path("one/findings.csv").read_text() == Path("all/souza/findings.csv").read_text()


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("souzza", 'Did you mean "souza"?'),
        ("cifuentes --banks dominoes-banks.csv", "--banks: the cifuentes study has no such option"),
        ("--banks dominoes-banks.csv", "Name it: lelyveld or souza or cont"),
        ("souza --exposures dominoes-exposures.csv", "needs banks too"),
        ("lelyveld --banks dominoes-banks.csv", "needs claims between the banks"),
        ("tannuri --trades dominoes-banks.csv", "--liquidity"),
        (f"cont {TOTALS}", "no pd column"),
        ("cifuentes --replicates 0", "--replicates"),
        ("souza --systems 0", "--systems"),
        (f"souza {DOMINOES} --systems 5", "data of your own is one system"),
    ],
)
def test_bad_usage_is_refused_and_nothing_is_written(knockon, line, said):
    knockon("examples dominoes --out .")
    knockon("examples totals --out .")
    assert said in knockon(f"reproduce {line} --out out", status=2).stderr
    assert not Path("out").exists()


def test_python_refuses_an_option_that_would_be_ignored():
    with pytest.raises(abm.InputError, match="lgd"):
        model_runs.reproduce("lelyveld", lgd=0.5)
