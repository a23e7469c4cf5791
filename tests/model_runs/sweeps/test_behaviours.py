"""Behaviours in sweeps."""

import pytest
from own_behaviours import Funder, LenderRun

import abm
import model_runs

RUN = """
import abm

SHARE = {}

class Run(abm.Behaviour):
    def step(self, books):
        books.withdraw((books.round == 0) * SHARE * books.column("uninsured"))
"""
BANKS = "bank,liquid,other_assets,external_liabilities,uninsured\nA,10,90,95,40\nB,30,70,95,40\n"


def test_a_behaviour_and_its_parameter_are_axes_and_each_run_replays():
    grid = {"behaviours": ["none", LenderRun, [LenderRun, Funder]], "params.worry": [0.2, 0.9]}
    found = model_runs.sweep(network="erdos-renyi", size=8, random_fail=1, lgd=0.5, grid=grid, replicates=4)
    rows = found.results
    assert rows["behaviours"].unique().tolist() == ["none", "LenderRun", "Funder + LenderRun"]
    for name in ("defaults", "loss_credit"):
        assert rows[name].tolist() == pytest.approx([found.replay(run).summary()[name] for run in rows["run"]])
    assert rows["support"][16:].nunique() == 8


@pytest.mark.filterwarnings("ignore::abm.DataWarning")
def test_a_resumed_sweep_notices_changed_code(knockon, write):
    write("banks.csv", BANKS)
    line = "sweep --banks banks.csv --axis haircut=0.1,0.9 --out out --behaviour"
    knockon(line, f"{write('run.py', RUN.format(0.5))}:Run")
    # 20 leave each bank. A sells 10 / 0.9 of its loans, or cannot raise the 10 at all.
    rows = model_runs.open_sweep("out").results
    assert (rows["loss_funding"].tolist(), rows["defaults"].tolist()) == (pytest.approx([10 / 9, 0]), [0, 1])
    assert model_runs.open_sweep("out").replay(1, behaviours="run.py:Run").defaults == 1
    knockon(line, "run.py:Run")
    assert "behaviours" in knockon(line, f"{write('run.py', RUN.format(0.25))}:Run", status=2).output


def test_a_missing_column_stops_a_sweep_before_it_starts(write):
    with pytest.raises(abm.InputError, match='no column "uninsured"'):
        model_runs.sweep("dominoes", grid={"lgd": [0, 1]}, behaviours=f"{write('run.py', RUN.format(1))}:Run")


@pytest.mark.filterwarnings("ignore::abm.DataWarning")
def test_a_behaviour_and_its_columns_reach_dasks_workers(write):
    distributed = pytest.importorskip("distributed")
    system, run = abm.load(write("banks.csv", BANKS)), f"{write('run.py', RUN.format(0.5))}:Run"
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        found = model_runs.sweep(
            system, grid={"haircut": [0.1, 0.9]}, behaviours=run, scheduler=cluster.scheduler_address
        )
    assert found.results["defaults"].tolist() == [0, 1]
