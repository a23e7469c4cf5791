"""What users have stored must open in every later release. Never change the files in ``stored``; add new ones."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import model_runs

STORED = Path(__file__).parent / "stored"


def test_a_sweep_of_format_1_opens_and_its_scenario_file_still_gives_the_same_rows():
    stored = model_runs.open_sweep(STORED / "format-1")
    assert stored.results["links"].tolist() == [1, 1, 2, 2]
    pd.testing.assert_frame_equal(
        model_runs.sweep(STORED / "format-1.toml").results[stored.results.columns], stored.results, rtol=1e-9
    )


def test_a_sweep_of_format_1_resumes_and_replays(knockon):
    shutil.copytree(STORED / "format-1", "out")
    assert "Resuming: 4 of 4" in knockon("sweep --out out", STORED / "format-1.toml").stderr
    replayed = json.loads(knockon("run out --replay 3 --json").stdout)
    assert replayed["loss_credit"] == pytest.approx(pd.read_csv("out/results.csv")["loss_credit"][3])
