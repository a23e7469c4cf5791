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
from model_runs.studies import cont_findings, lelyveld_data, reproducing
from model_runs.studies.findings import findings_table, magnitude
from visualization.figures.style import panels

QUICK = {"lelyveld": {}, "souza": {}, "tannuri": {}, "cont": {"draws": 100}}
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
    table = findings_table(magnitude("size", 10, ours, "Because.") for ours in (5, 20, 4.9, 20.1, math.nan))
    assert table["holds"].tolist() == [True, True, False, False, pd.NA]
    assert table["reason"].tolist()[:4] == ["", "", "Because.", "Because."]
    assert table["ours"].iloc[-1] == "cannot be judged"


@pytest.mark.parametrize(("cascade", "holds"), [(2.9, True), (3.1, False)])
def test_targeting_is_compared_at_the_same_capital(cascade, holds):
    rows = [("none", "", 0, 4), ("floor", "all banks", 10, 2), ("floor", "targeted", 5, cascade)]
    policy = pd.DataFrame(rows, columns=["instrument", "scope", "capital_required", "top_cascade_size"])
    assert cont_findings._targeting(policy).holds == holds


@pytest.mark.parametrize("name", ["lelyveld", "souza", "tannuri", "cont"])
def test_synthetic_data_is_near_its_targets_and_says_what_it_is(name):
    found = study(name)
    table = found.tables["calibration"]
    assert np.isclose(table["achieved"], table["target"], rtol=0.25).mean() > 0.6
    assert found.summary()["data"] == "synthetic"
    assert all("synthetic" in figure.get_suptitle() for figure in found.figures().values())
    assert found.findings["holds"].notna().all()
    assert ((found.findings["reason"] == "") == found.findings["holds"]).all()


def test_the_dutch_banks_add_up_to_the_totals_in_the_papers_text():
    banks = lelyveld_data.synthetic_tables(seed=5)["banks"]
    large = banks[banks["group"] == "large bank"]
    assert banks["can_fail"].sum() == 88
    assert large[["interbank_assets", "interbank_liabilities"]].sum().tolist() == pytest.approx([149e3, 309e3], 0.002)


def test_the_synthetic_market_owes_its_outside_creditor_thirteen_per_cent():
    tables = study("souza").tables
    banks, claims = tables["synthetic_banks"].set_index(["date", "bank"]), tables["synthetic_exposures"]
    lent, owed = (
        claims.groupby(["date", side])["amount"].sum().rename_axis(["date", "bank"]).reindex(banks.index, fill_value=0)
        for side in ("lender", "borrower")
    )
    outside = (lent - owed - banks["capital"] + 0.08 * banks["rwa"]).clip(lower=0)
    assert (outside.groupby("date").sum() / lent.groupby("date").sum()).mean() == pytest.approx(0.13, abs=0.002)


def test_the_same_data_given_as_the_users_own_gives_the_same_verdicts():
    made = study("cont")
    given = {name: made.tables[f"synthetic_{name}"] for name in ("banks", "exposures")}
    own = model_runs.reproduce("cont", **given, **QUICK["cont"])
    pd.testing.assert_frame_equal(own.findings.drop(columns="reason"), made.findings.drop(columns="reason"))
    assert "calibration" not in own.tables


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


def test_all_five_get_a_folder_each_and_one_table_of_findings(knockon, monkeypatch):
    def done_already(name, threads=None, progress=None, **options):
        assert options == QUICK[name]
        tables = {key: table for key, table in study(name).tables.items() if not key.startswith("synthetic")}
        return replace(study(name), tables=tables, _draw=lambda: {"figure": panels(name)[0]})

    monkeypatch.setattr(reproducing, "reproduce", done_already)
    printed = knockon("reproduce --replicates 8 --draws 100 --out all").stdout
    combined = pd.read_csv("all/findings.csv")
    assert printed.count("The data is synthetic") == 4
    assert "achieved" in printed
    for name in QUICK:
        own = pd.read_csv(f"all/{name}/findings.csv")
        assert own.columns.tolist()[:5] == ["finding", "paper", "ours", "holds", "reason"]
        assert own["holds"].tolist() == combined["holds"][combined["study"] == name].tolist()
        assert json.loads(Path("all", name, "summary.json").read_text())["findings"]["hold"] == own["holds"].sum()
        assert Path("all", name, "figure.png").exists()
    knockon("reproduce souza --out one")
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
