"""A path of periods on the command line."""

from pathlib import Path

import pandas as pd
import pytest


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
