import json
from pathlib import Path

import pandas as pd
import pytest


def defaults(done):
    return json.loads(done.stdout)["defaults"]


def test_a_generated_system_gives_the_same_cascade_inline_and_from_every_format(knockon):
    shape, shock = "--network scale-free --size 40 --seed 3", "--fail B01 --min-ratio 0.05 --price-floor 0.95 --json"
    knockon(f"generate {shape} --out csv --graphml")
    knockon(f"generate {shape} --out pq --format parquet")
    sources = [shape, "--banks csv/banks.csv --exposures csv/exposures.csv", "--banks csv/network.graphml"]
    sources.append("--banks pq/banks.parquet --exposures pq/exposures.parquet")
    losses = [json.loads(knockon(f"run {source} {shock}").stdout)["loss_credit"] for source in sources]
    assert losses[0] > 0
    assert losses == pytest.approx([losses[0]] * 4)


def test_an_estimate_with_an_outside_counterparty_can_be_run_as_written(knockon, write):
    write("banks.csv", "bank,capital,interbank_assets,interbank_liabilities\nA,1,6,2\nB,1,3,2\nC,9,1,1\n")
    assert "outside counterparty" in knockon("estimate --banks banks.csv --out out").stderr
    assert pd.read_csv("out/exposures.csv").groupby("lender")["amount"].sum().tolist() == pytest.approx([6, 3, 1])
    assert defaults(knockon("run --banks out/banks.csv --exposures out/exposures.csv --fail outside --json")) == 3
    assert defaults(knockon("run --banks banks.csv --estimate max-entropy --fail outside --json")) == 3


def test_describe_checks_a_data_set_and_draws_it(knockon, write):
    write("banks.csv", "bank,capital\n$a^{$,1\n_B,-2\n")
    assert "insolvent" in knockon("describe --banks banks.csv --out out").stderr
    assert Path("out/network.png").stat().st_size > 1000
    assert (
        "line 2"
        in knockon(
            "describe --banks banks.csv --exposures", write("e.csv", "lender,borrower,amount\nX,_B,1\n"), status=2
        ).stderr
    )


def test_a_series_is_ranked_and_described_by_date(knockon, write):
    write("banks.csv", "bank,capital\nA,1\nB,2\n")
    write("e.csv", "date,lender,borrower,amount\n2024Q1,B,A,1\n2024Q2,B,A,3\n")
    knockon("rank --banks banks.csv --exposures e.csv --out out")
    assert pd.read_csv("out/rank.csv").groupby("date")["defaults"].sum().to_dict() == {"2024Q1": 0, "2024Q2": 1}
    knockon("describe --banks banks.csv --exposures e.csv --out out")
    assert pd.read_csv("out/overview.csv")["interbank"].tolist() == [1, 3]
    assert "--date" in knockon("run --banks banks.csv --exposures e.csv", status=2).stderr


def test_estimate_keeps_known_exposures_and_shows_the_samplers_diagnostic(knockon, write):
    write("banks.csv", "bank,capital,interbank_assets,interbank_liabilities\nA,1,3,4.5\nB,1,3.5,2.5\nC,1,5.5,5\n")
    write("known.csv", "lender,borrower,amount\nA,B,1\n")
    said = knockon("estimate --banks banks.csv --known known.csv --method gibbs --out out").stderr
    assert "split R-hat" in " ".join(said.split())
    assert pd.read_csv("out/exposures.csv")["amount"].tolist() == pytest.approx([1, 2, 0.5, 3, 4, 1.5])
    refusal = knockon("run --banks banks.csv --estimate fitness --known known.csv --reporting-threshold 3", status=2)
    assert '"C" must lend 5.5' in " ".join(refusal.stderr.split())
