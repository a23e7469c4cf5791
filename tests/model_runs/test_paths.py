"""A path of periods on the command line."""

from pathlib import Path

import pandas as pd
import pytest

import model_runs
from abm.io.scenario_file import read_setup
from visualization.app.addresses.recipes import case_of, recipe_of
from visualization.app.case import Case
from visualization.app.settings.editing import edited
from visualization.app.state import Offer


@pytest.mark.parametrize(
    "line",
    ["explain", "rank", "rescue", "breaking-point --vary uniform_loss --bank Maple", "index --pd 0.01 --draws 4"],
)
def test_every_question_takes_a_path(knockon, line):
    command, *flags = line.split()
    assert "Maple" in knockon(f"{command} three-years", *flags).stdout


def test_the_example_by_hand_and_in_the_report(knockon):
    knockon("run three-years --price-floor 1 --min-ratio 0 --target-ratio 0 --out out")
    larch = pd.read_csv("out/periods.csv").query("bank == 'Larch'")
    assert larch["equity"].tolist() == pytest.approx([9 - 1 - 0.8, 9 - 3 - 1.6, 9 - 3.5 - 1.2])
    assert Path("out/periods.png").stat().st_size
    knockon("report three-years --out report")
    assert "a path of 3 periods, from 2027 to 2029" in next(Path("report").glob("*.html")).read_text("utf-8")


def test_a_path_stays_out_of_the_apps_address_and_survives_a_change():
    start = Case.of(read_setup(model_runs.example("three-years")).values)
    offer = Offer(start)
    recipe = recipe_of(edited(start, "haircut", 0.25), offer)
    assert recipe.settings == {"haircut": 0.25}
    scenario = case_of(recipe, offer).scenario
    assert (scenario.haircut, scenario.periods) == (0.25, start.scenario.periods)
    made_up = Case.of({"network": "ring", "periods": [{"period": "1", "losses": {"B1": 1}}]})
    assert recipe_of(made_up, offer).kept


def test_a_price_by_name_says_that_it_replaces_the_path(knockon):
    assert "in place of the path's own" in " ".join(knockon("run three-years --price-shock bonds=0.1").stderr.split())
    assert not knockon("run three-years").stderr


def test_a_failed_bank_is_said_to_meet_later_periods(knockon):
    assert "still reach a bank that has failed" in " ".join(knockon("run three-years --fail Larch").stdout.split())
    assert "periods after its failure" in " ".join(
        knockon("explain three-years --fail Larch --bank Larch").stdout.split()
    )
    assert "still reach" not in knockon("run three-years").stdout
