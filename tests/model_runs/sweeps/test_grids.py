import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import model_runs

FIRE_SALE = {
    "network": "homogeneous",
    "wipe_out": {"B01": 0.3},
    "rule": "clearing",
    "min_ratio": 0.07,
    "price_floor": 0.5,
}
GRID = {"links": [0, 2, 7], "liquidity_ratio": [0.5, 0.7]}
FIGURES = ["defaults", "contagion_defaults", "rounds", "loss_shock", "loss_credit", "loss_market", "sold"]


def test_a_grid_by_hand(knockon, write):
    write("banks.csv", "bank,capital\nA,1\nB,4\nC,5\n")
    write("exposures.csv", "lender,borrower,amount\nB,A,10\nC,B,6\n")
    write(
        "grid.toml",
        'banks = "banks.csv"\nexposures = "exposures.csv"\n[grid]\nfail = ["A", "B"]\nlgd = {from = 0.3, '
        "to = 0.9, step = 0.3}\n",
    )
    knockon("sweep grid.toml --out out")
    rows = pd.read_csv("out/results.csv")[["fail", "lgd", "defaults"]].to_numpy().tolist()
    assert rows == [["A", 0.3, 1], ["A", 0.6, 2], ["A", 0.9, 3], ["B", 0.3, 1], ["B", 0.6, 1], ["B", 0.9, 2]]
    assert (
        pd.read_parquet("out/results.parquet")["defaults"].tolist()
        == model_runs.open_sweep("out").results["defaults"].tolist()
    )
    assert Path("out/sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "more", [{}, {"net": True}, {"random_loss": 0.01, "random_fail": 1}, {"network": "erdos-renyi"}]
)
def test_every_row_is_the_run_that_its_seed_gives(more):
    options = FIRE_SALE | more
    results = model_runs.sweep(grid=GRID, replicates=3, **options).results
    assert results["seed"].is_unique
    network = options.pop("network")
    for row in results.to_dict("records"):
        system = abm.generate(network, links=row["links"], liquidity_ratio=row["liquidity_ratio"], seed=row["seed"])
        alone = abm.run(system, seed=row["seed"], **options).summary()
        assert [row[name] for name in FIGURES] == pytest.approx([alone[name] for name in FIGURES], rel=1e-12)


def test_results_depend_on_neither_workers_chunks_engine_nor_the_order_of_the_grid():
    def results(grid, **options):
        table = model_runs.sweep(grid=grid, replicates=4, **FIRE_SALE, **options).results
        return table.set_index(["links", "liquidity_ratio", "replicate"]).sort_index().drop(columns="run")

    plain = results(GRID, workers=1)
    pd.testing.assert_frame_equal(
        plain, results({name: GRID[name][::-1] for name in reversed(GRID)}, workers=3, chunk_size=5), check_exact=True
    )
    pd.testing.assert_frame_equal(plain, results(GRID, engine="agents"), rtol=1e-9)
    assert not set(plain["seed"]) & set(results(GRID, seed=1)["seed"])


def test_a_row_can_be_replayed_from_the_command_line(knockon):
    knockon(
        "sweep cifuentes --axis wipe_out.B02=0:0.2:0.1 --axis links=1,2 --replicates 2 --liquidity-ratio 0.8 --out out"
    )
    row = pd.read_csv("out/results.csv").iloc[9]
    flags = (
        f"--liquidity-ratio 0.8 --links {row['links']} --wipe-out B01=0.3 --wipe-out "
        f"B02={row['wipe_out.B02']} --seed {row['seed']}"
    )
    for line in ("run out --replay 9 --json", f"run cifuentes {flags} --json"):
        assert json.loads(knockon(line).stdout)["loss_credit"] == pytest.approx(row["loss_credit"], rel=1e-12)


def test_the_summary_has_students_intervals_however_cells_are_cut():
    found = model_runs.sweep(
        grid={"random_loss": [0.1, 0.2]}, network="ring", rule="clearing", replicates=23, chunk_size=5
    )
    for (_, rows), cell in zip(found.results.groupby("random_loss"), found.summary.to_dict("records"), strict=True):
        interval = stats.ttest_1samp(rows["loss_credit"], 0).confidence_interval()
        expected = [rows["loss_credit"].mean(), *interval]
        assert [cell[f"loss_credit_{part}"] for part in ("mean", "low", "high")] == pytest.approx(expected)


def test_a_system_from_python_with_a_class_defined_on_the_spot():
    class Lucky(abm.Bank):
        def must_fail(self):
            return self.random.random() < 0.1

    found = model_runs.sweep(
        abm.generate("ring"), grid={"lgd": np.array([0.0, 1.0])}, bank_class=Lucky, replicates=6, workers=1
    )
    assert found.results["defaults"].nunique() > 1


def test_a_failed_run_is_recorded_and_the_rest_go_on(knockon):
    done = knockon("sweep dominoes --axis max_rounds=2,100 --out out", status=1)
    results = pd.read_csv("out/results.csv")
    assert (
        "still moving" in results["error"][0],
        results["defaults"].tolist()[1],
        "1 of 2 runs failed" in done.stderr,
    ) == (True, 5, True)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("lgd = [0.5, 1.5]", 'line 3: lgd: "1.5" is out of range'),
        ("lgdd = [0.5]", 'Did you mean "lgd"'),
        ("lgd = 0.5", "an axis is a list"),
        ("lgd = []", "this has 0"),
        ("lgd = [0.5, 0.5]", "twice"),
        ("lgd = {from = 0, to = 1, step = 0}", "a range takes"),
        ("lgd = {from = 0, to = 1, step = 1e-15}", "the limit is 100,000,000"),
        ("links = [2, 8]\nsize = [20, 6]", "8 is more than the 5 banks"),
        ('fail = ["B01", "B11"]', 'bank "B11" is not in'),
        ("price_shock.bonds = [0.1]", 'no bank holds "bonds"'),
        ("rho = [0.1]", "cannot be an axis"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(knockon, write, lines, message):
    write("grid.toml", f'network = "homogeneous"\n[grid]\n{lines}\n')
    assert message in knockon("sweep grid.toml --out out", status=2).stderr
    assert not Path("out").exists()


def test_a_folder_with_another_grid_or_changed_inputs_is_refused(knockon, write):
    knockon("examples dominoes --out .")
    knockon("sweep dominoes.toml --axis lgd=0.5,1 --out out")
    assert "Resuming: 2 of 2" in knockon("sweep dominoes.toml --axis lgd=0.50,1.0 --rule fixed --out out").stderr
    assert '"grid" changed' in knockon("sweep dominoes.toml --axis lgd=0.5,0.9 --out out", status=2).stderr
    write("dominoes-banks.csv", Path("dominoes-banks.csv").read_text().replace("Elm,12", "Elm,13"))
    assert '"banks" changed' in knockon("sweep dominoes.toml --axis lgd=0.5,1 --out out", status=2).stderr
    assert "has changed" in knockon("run out --replay 0", status=2).stderr
    write("mine/results.csv", "precious")
    assert "not a sweep's folder" in knockon("sweep dominoes.toml --out mine", status=2).stderr


def test_an_axis_of_loss_rates_leaves_a_named_bank_its_own():
    # Cedar loses only 1 on Birch, so the dominoes stop there.
    assert model_runs.sweep("dominoes", grid={"lgd": [0.2, 1]}, lgd={"Birch": 0.1}).results["defaults"].tolist() == [
        1,
        2,
    ]
