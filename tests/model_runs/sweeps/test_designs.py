"""Paired sweeps, and tables of chosen points."""

import warnings
from pathlib import Path
from unittest import mock

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from own_behaviours import LenderRun
from samples import random_case, random_ledger, random_market, seeds

import abm
import model_runs
from abm.scenario import with_settings
from model_runs.sweeps import chunks

pytestmark = pytest.mark.filterwarnings("ignore::abm.DataWarning")
RANDOM = {"network": "erdos-renyi", "size": 12, "random_fail": 1, "random_loss": 0.03, "lgd": 0.6, "workers": 1}
POINTS = pd.DataFrame({"price_floor": [0.7, 0.8, 0.9, 0.8], "min_ratio": [0.05, 0.02, 0.04, 0.02]})
FIGURES = ["defaults", "rounds", "loss_shock", "loss_credit", "loss_market", "sold"]


class Placebo(abm.Behaviour):
    def step(self, books):
        books.inject(0 * books.uniform())


class Bystander(mesa.Agent):
    def step(self):
        self.model.rng.random()


@pytest.mark.parametrize(
    ("engine", "axis"),
    [
        ("kernel", {"behaviours": ["none", Placebo]}),
        ("agents", {"behaviours": ["none", Placebo]}),
        ("agents", {"agents": [None, Bystander]}),
    ],
)
def test_a_placebo_differs_from_no_policy_by_exactly_zero(engine, axis):
    rows = model_runs.sweep(**RANDOM, dynamics="ledger", grid=axis, replicates=6, paired=True, engine=engine).results
    without, treated = (rows[FIGURES][half].to_numpy(float) for half in (slice(6), slice(6, None)))
    np.testing.assert_array_equal(without, treated)
    assert len(set(without[:, 2])) == 6


def test_pairing_is_offered_once_and_a_seed_axis_still_counts():
    with pytest.warns(abm.DataWarning) as said:
        model_runs.sweep(**RANDOM, grid={"min_ratio": [0, 0.02]}, replicates=2)
    assert sum("paired=True" in str(each.message) for each in said) == 1
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        model_runs.sweep(**RANDOM, grid={"min_ratio": [0, 0.02]}, replicates=2, paired=False)
    assert not any("paired" in str(each.message) for each in said)
    rows = model_runs.sweep(**RANDOM, grid={"seed": [1, 2], "min_ratio": [0, 0.02]}, replicates=3, paired=True).results
    assert rows["seed"].nunique() == 6


RANGES = {"lgd": 1, "lgd.b0": 1, "min_ratio": 0.06, "price_shock.x": 0.2, "uniform_loss": 0.05, "random_loss": 0.1}
RANGES |= {"price_floor": (0.6, 1), "price_floor.y": (0.6, 1), "depth.x": (20, 200), "external_recovery": (0.5, 1)}
LEDGER_RANGES = {"target_ratio": (0.06, 0.1), "fail_ratio": 0.03, "withdrawal.b1": 0.5, "run_off": 1, "haircut": 0.7}
PARAMETERS = {"params.worry": 1, "params.interbank": 1, "params.recapitalise_to": 0.1, "params.budget": 10}


@settings(max_examples=settings().max_examples // 2)
@given(seeds)
def test_a_designs_rows_equal_single_runs_with_the_same_values(seed):
    rng, kind = np.random.default_rng(seed), seed % 3
    system, options = (random_ledger if kind else random_case)(seed, 5)
    options = {name: value for name, value in (options | random_market(seed)).items() if name != "target_ratio"}
    ranges = RANGES | (LEDGER_RANGES if kind else {}) | (PARAMETERS if kind == 2 else {})
    chosen = rng.choice(list(ranges), 5, replace=False).tolist()
    design = pd.DataFrame({name: rng.uniform(*np.append(0, ranges[name])[-2:], 5) for name in chosen})
    behaviours = [LenderRun, "bail-in", "bail-out", "margin-spiral"][: 3 + seed % 2] if kind == 2 else None
    with mock.patch.object(chunks, "_one_by_one", side_effect=AssertionError("not in one batch")):
        rows = model_runs.sweep(
            system, design=design, behaviours=behaviours, chunk_size=5, workers=1, **options
        ).results
    pd.testing.assert_frame_equal(rows[chosen], design)
    for row, point in zip(rows.to_dict("records"), design.to_dict("records"), strict=True):
        params = {name.removeprefix("params."): point.pop(name) for name in chosen if name in PARAMETERS}
        own = with_settings(options, point)
        alone = abm.run(system, behaviours=behaviours, params=params, seed=row["seed"], **own).summary()
        assert [row[name] for name in FIGURES] == pytest.approx([alone[name] for name in FIGURES], abs=1e-8)


def test_a_design_is_crossed_with_a_grid_and_replicates_on_drawn_networks():
    design = POINTS[["min_ratio"]].assign(rule=["fixed", "clearing", "fixed", "fixed"])
    found = model_runs.sweep(
        **RANDOM, design=design, grid={"hoarding": [0, 1], "price_floor": [0.9]}, replicates=3, chunk_size=24
    )
    rows = found.results
    assert rows["min_ratio"].tolist() == np.repeat(design["min_ratio"], 6).tolist()
    assert (rows["hoarding"].tolist(), len(found.summary), rows["seed"].nunique()) == ([0, 0, 0, 1, 1, 1] * 4, 8, 24)
    assert rows["loss_market"].tolist() == pytest.approx(
        [found.replay(run).summary()["loss_market"] for run in range(24)]
    )


@pytest.mark.parametrize("network", ["homogeneous", "erdos-renyi"])
def test_cells_with_other_balance_sheets_share_a_batch(network):
    grid = {"links": [0, 2, 3], "liquidity_ratio": [0.2, 1], "equity": [4, 9], "min_ratio": [0, 0.03]}
    options = {"size": 6, "wipe_out": {"B1": 0.3}, "random_loss": 0.03, "rule": "clearing", "price_floor": 0.8}
    with mock.patch.object(chunks, "_one_by_one", side_effect=AssertionError("not in one batch")):
        found = model_runs.sweep(network=network, grid=grid, replicates=2, chunk_size=48, paired=True, **options)
    alone = pd.DataFrame([found.replay(run).summary() for run in range(48)])
    np.testing.assert_allclose(found.results[FIGURES].to_numpy(float), alone[FIGURES], atol=1e-8)


def test_a_rule_that_branches_on_its_parameter_and_a_row_that_cannot_run_spoil_no_other_row():
    class Either(abm.Behaviour):
        gift = 0.0

        def step(self, books):
            books.inject((books.round == 0) * (self.gift if self.gift < 2 else 0))

    rows = model_runs.sweep("dominoes", design={"gift": [1.0, 3.0, 0.5]}, behaviours=Either, chunk_size=3).results
    assert rows["support"].tolist() == [6, 0, 3]
    rows = model_runs.sweep(
        "fire-sale", design=POINTS.assign(target_ratio=[0.05, 0.05, 0.03, 0.05]), chunk_size=4
    ).results
    assert (rows["error"] != "").tolist() == [False, False, True, False]


@pytest.mark.parametrize("grid", [POINTS, POINTS.to_dict("records")])
def test_a_table_given_as_a_grid_is_refused(grid):
    with pytest.raises(abm.InputError, match="give design="):
        model_runs.sweep("fire-sale", grid=grid)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (
            POINTS.rename(columns={"min_ratio": "min_ration"}),
            'the design: "min_ration" cannot.*Did you mean "min_ratio"',
        ),
        ({"lgd": [*np.linspace(0, 1, 99), 1.5]}, 'row 100: lgd: "1.5" is out of range'),
        ({"lgd": [0.5, np.nan]}, "row 2: lgd is empty"),
        ({"run_share": [0.5, 2.0]}, "row 2: params.run_share: run_share must be a share"),
        ({"rule": ["fixed", "fixd"]}, "row 2: rule"),
        (np.ones((2, 2)), "named columns"),
        (POINTS[:0], "a row for each point"),
    ],
)
def test_a_faulty_design_is_refused_with_its_row(design, message):
    with pytest.raises(abm.InputError, match=message):
        model_runs.sweep("fire-sale", design=design, behaviours="depositor-run")


def test_a_design_in_a_file_resumes_to_the_same_table(knockon, write):
    rows = "0;0,5;Alder;none\n1;1;Birch + Elm;bail-in\n\n2;25%;Alder;none\n"
    write("plan/points.csv", f"My plan;;;\n;lgd;fail;behaviours\n{rows}")
    banks = model_runs.example("dominoes").with_name("dominoes-banks.csv")
    write("plan/sweep.toml", 'design = "points.csv"\npaired = true\nreplicates = 2\nrandom_loss = 0.01\n')
    line = f"sweep plan/sweep.toml --banks {banks} --chunk-size 2 --out out"
    knockon(line)
    whole = Path("out/results.csv").read_bytes()
    next(Path("out/parts").glob("*2.parquet")).unlink()
    knockon(line)
    assert Path("out/results.csv").read_bytes() == whole
    found = model_runs.open_sweep("out")
    assert found.summary[["lgd", "fail"]].to_numpy().tolist() == [[0.5, "Alder"], [1, "Birch + Elm"], [0.25, "Alder"]]
    assert found.replay(3).summary()["loss_shock"] == pytest.approx(found.results["loss_shock"][1])
    assert "paired" in knockon(line, "--no-paired", status=2).output
    write("plan/points.csv", "lgd\n0.5\n7\n")
    assert "points.csv, line 3: lgd" in knockon(line, status=2).output
