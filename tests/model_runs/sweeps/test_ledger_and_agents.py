import json
from pathlib import Path

import pandas as pd
import pytest

import abm
import model_runs
from abm.errors import DataWarning

BANKS = {"network": "homogeneous", "links": 3, "wipe_out": {"B01": 0.3}, "min_ratio": 0.06, "rule": "clearing"}
EVERY_SWEEP = (
    "replicate seed defaults contagion_defaults rounds failed_assets loss_shock loss_credit loss_market sold price"
)
AGENTS = """
import abm, mesa

class Treasury(mesa.Agent):
    gift = 1.0
    given = None

    def step(self):
        if not self.given:
            self.given = True
            next(iter(self.model.agents_by_type[abm.Bank])).inject(self.gift)

class Zombie(abm.Bank):
    def must_fail(self):
        return False
"""


@pytest.mark.parametrize(
    ("axis", "values", "shared"),
    [
        ("demand", ["linear", "square-root"], {}),
        ("depth.illiquid", [50, 5000], {}),
        ("risk_weight.claims", [0, 3], {}),
        ("deposits_first", [False, True], {}),
        ("write_off", ["other-assets", "pro-rata"], {"uniform_loss": 0.01}),
        ("min_ratio.B02", [0, 0.5], {}),
        ("dynamics", ["equilibrium", "ledger"], {}),
        ("withdrawal.B02", [0, 0.9], {}),
        ("withdrawal", [0, 0.6], {"withdrawal": {"B03": 1}}),
        ("fail_ratio", [0, 0.06], {}),
        ("target_ratio", [0.06, 0.2], {"min_ratio": 0.06}),
        ("run_off", [0, 1], {"withdrawal": 0.5}),
    ],
)
def test_each_option_is_an_axis_whose_rows_are_single_runs(axis, values, shared):
    options = BANKS | {"price_floor": 0.7} | shared
    rows = model_runs.sweep(grid={axis: values}, replicates=2, **options).results
    name, _, entry = axis.partition(".")
    ledger = name in ("dynamics", "withdrawal", "fail_ratio", "target_ratio", "run_off")
    assert list(rows)[2:-1] == EVERY_SWEEP.split() + ["loss_funding", "illiquid_defaults"] * ledger
    for row in rows.to_dict("records"):
        own = {key: value for key, value in options.items() if key not in ("network", "links")}
        before = own.get(name, {})
        by_name = (before if isinstance(before, dict) else {"*": before}) | {entry or "*": row[axis]}
        own[name] = by_name if entry or name == "withdrawal" else row[axis]
        banks = abm.run(abm.generate("homogeneous", links=3, seed=row["seed"]), **own).banks
        figures = ["loss_shock", "loss_credit", "loss_market", "sold"]
        assert [row[key] for key in ("defaults", *figures)] == pytest.approx(banks[["defaulted", *figures]].sum())


def test_funding_losses_by_hand(knockon, write):
    write("banks.csv", "bank,liquid,other_assets,external_liabilities\nA,0,10,45\nB,5,50,5\n")
    write("exposures.csv", "lender,borrower,amount\nA,B,40\n")
    line = "sweep --banks banks.csv --exposures exposures.csv --fail A --haircut 0.5 --axis run-off=0,0.25,1 --out out"
    assert "no effect" not in knockon(line).output
    found = model_runs.open_sweep("out")
    assert found.results[["loss_funding", "illiquid_defaults"]].to_numpy().tolist() == [[0, 0], [5, 0], [0, 1]]
    assert found.summary["loss_funding_mean"].tolist() == [0, 5, 0]
    assert "needs the ledger" in knockon(line + "2 --axis dynamics=ledger,equilibrium", status=2).output


def test_assets_tables_are_an_axis(knockon, write):
    write("banks.csv", "bank,capital,total_assets,illiquid\nA,5,100,50\n")
    write("mild.csv", "asset,price_shock,price_floor\nilliquid,0.02,0.9\n")
    write("harsh.csv", "asset,price_shock,price_floor\nilliquid,0.2,0.9\n")
    said = knockon("sweep --banks banks.csv --axis assets=mild.csv,harsh.csv --axis price_floor=0.5 --out out").output
    assert "price_floor axis has no effect" in said
    assert pd.read_csv("out/results.csv")["loss_shock"].tolist() == pytest.approx([1, 10])
    assert json.loads(knockon("run out --replay 1 --json").stdout)["loss_shock"] == pytest.approx(10)


def test_further_agents_and_parameters_are_part_of_a_sweep(knockon, write):
    write("mine.py", AGENTS)
    line = "sweep --network homogeneous --axis lgd=0.5,1 --workers 1 --out out --agent-class mine.py:Treasury"
    knockon(line, "--param", "gift=3")
    assert pd.read_csv("out/results.csv")[["support", "insolvent_standing"]].to_numpy().tolist() == [[3, 0]] * 2
    assert "Resuming" in knockon(line, "--param", "gift=3.0").output
    assert '"params" changed' in knockon(line, "--param", "gift=4", status=2).output
    assert "--agent-class again" in knockon("run out --replay 1", status=2).output
    assert json.loads(knockon("run out --replay 1 --json --agent-class mine.py:Treasury").stdout)["support"] == 3


def test_spared_banks_are_counted_and_an_older_folder_keeps_its_columns(write):
    write("mine.py", AGENTS)
    options = {"network": "homogeneous", "bank_class": "mine.py:Zombie", "grid": {"uniform_loss": [0, 0.5]}}
    with pytest.warns(DataWarning, match="1 run ended with insolvent banks"):
        rows = model_runs.sweep(out="out", workers=1, **options).results
    assert (rows["insolvent_standing"].tolist(), "support" in rows) == ([0, 10], False)

    manifest = json.loads(Path("out/manifest.json").read_text())
    del manifest["measures"]
    Path("out/manifest.json").write_text(json.dumps(manifest))
    first, second = sorted(Path("out/parts").iterdir())
    pd.read_parquet(first).drop(columns="insolvent_standing").to_parquet(first, index=False)
    second.unlink()
    resumed = model_runs.sweep(out="out", workers=1, **options).results
    pd.testing.assert_frame_equal(resumed, rows.drop(columns="insolvent_standing"))
