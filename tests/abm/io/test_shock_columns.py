"""Shocks by bank, from columns of the banks table."""

import io
import json

import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

import abm
from abm.io.scenario_file import Setup
from visualization import answers
from visualization.app.case import Case
from visualization.app.settings.editing import without_shocks
from visualization.text.assumptions import shock

pytestmark = pytest.mark.filterwarnings("ignore::abm.DataWarning")

# With no cash and a haircut of a half, paying 1 costs 1. A is asked for half of 80, and B for a tenth of 90.
BANKS = "bank,capital,total_assets,withdrawal,loss\nA,20,100,0.5,3\nB,10,100,0.1,\nC,10,100,,4\n"
RUN = {"withdrawal": "withdrawal"}


def loaded(**column):
    return abm.load(pd.read_csv(io.StringIO(BANKS)), column=column)


@pytest.mark.parametrize("engine", ["kernel", "agents"])
def test_a_withdrawal_column_is_a_run_in_the_ledger(engine):
    assert abm.run(loaded(**RUN), engine=engine).banks["paid"].tolist() == approx([40, 9, 0])
    assert abm.run(loaded(**RUN), haircut=0.5, engine=engine).banks["defaulted"].tolist() == [True, False, False]


def test_columns_are_not_read_for_their_names_alone(write):
    banks = abm.run(abm.load(write("b.csv", BANKS.replace("0.5", "soon").replace("loss", "losses")))).banks
    assert (banks["equity"].tolist(), "paid" in banks) == ([20, 10, 10], False)


def test_a_name_beats_a_cell_and_a_cell_beats_a_general_value():
    with pytest.warns(abm.DataWarning, match="a general withdrawal applies to the others only"):
        paid = abm.run(loaded(**RUN), withdrawal={"*": 0.2, "A": 0.25}).banks["paid"]
    assert paid.tolist() == approx([20, 9, 18])
    assert abm.run(loaded(losses="loss"), losses={"A": 1}).banks["loss_shock"].tolist() == [1, 0, 4]


def test_a_losses_table_s_own_column_is_mapped_as_before(knockon, write):
    write("b.csv", BANKS), write("l.csv", "bank,hit\nB,2\n")
    assert json.loads(knockon("run --banks b.csv --losses l.csv --column loss=hit --json").stdout)["loss_shock"] == 2
    assert "give --column losses=loss" in knockon("run --banks b.csv --column loss=loss").stderr


@pytest.mark.parametrize("cell", ["1.5", "-0.1", "soon"])
def test_a_cell_that_is_no_share_is_refused_with_its_line(knockon, write, cell):
    write("b.csv", BANKS.replace("0.1", cell))
    assert "b.csv, line 3" in knockon("run --banks b.csv --column withdrawal=withdrawal", status=2).stderr


def test_the_equilibrium_refuses_the_column():
    with pytest.raises(abm.InputError, match="the withdrawal column needs the ledger"):
        abm.run(loaded(**RUN), dynamics="equilibrium")


def test_a_scenario_file_names_the_column_and_the_story_tells_of_it(knockon, write):
    write("b.csv", BANKS), write("s.toml", 'banks = "b.csv"\ncolumn = {withdrawal = "withdrawal"}\n')
    assert "Depositors ask A and B for 49" in knockon("run s.toml").stdout
    assert "a run on 50% of the deposits of A" in shock(*abm.read_scenario("s.toml"))


@pytest.mark.parametrize(
    "command", ["rank --no-shocks", "rank --no-shocks --loss-rates 0.5,1", "index --pd 0.05 --draws 50"]
)
def test_an_analysis_that_leaves_the_shocks_out_leaves_the_columns_out(knockon, write, command):
    write("b.csv", BANKS), write("e.csv", "lender,borrower,amount\nB,A,5\nC,B,8\nA,C,9\n")
    line = f"{command} --banks b.csv --exposures e.csv --haircut 0.5 --json"
    plain, mapped = (knockon(line, *more) for more in ([], ["--column=withdrawal=withdrawal", "--column=losses=loss"]))
    assert json.loads(mapped.stdout)["tables"] == json.loads(plain.stdout)["tables"]
    assert ("withdrawal is left aside" in mapped.stderr) == command.startswith("index")


def test_a_search_over_withdrawals_replaces_the_column():
    found = abm.breaking_point(loaded(**RUN), vary="withdrawal", each_bank=True, haircut=0.5).thresholds
    assert found["threshold"].tolist() == approx([20 / 80, 10 / 90, 10 / 90], abs=1e-7)


def test_a_shock_that_is_taken_away_in_the_app_stays_away(write):
    case = Case.of({"banks": write("b.csv", BANKS), "column": RUN, "haircut": 0.5})
    calm = without_shocks(case)
    assert [answers.run(each.subject).found.defaults for each in (case, calm)] == [1, 0]
    assert abm.run(Setup(calm.values).series()[None], calm.scenario).defaults == 0
