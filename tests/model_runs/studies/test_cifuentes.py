"""The figures that the study is held to come from separate NumPy trials of the same models."""

import numpy as np
import pytest

import abm
import model_runs
from model_runs.studies.cifuentes_findings import thresholds
from model_runs.studies.cifuentes_readings import EXAMPLE, Reading, side_by_side

TRIAL = {
    (0, 1, 7): (0, 0, 0, 0, 0, 0, 0, 0, 0, 0),
    (0, 0.8, 7): (0.25, 0.25, 0.25, 0.25, 0.25, 0.25, 0.25, 0.25, 0.25, 0.25),
    (0, 0.5, 7): (0.5, 0.55, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5),
    (0.3, 0.5, 7): (0.4, 0.7, 0.7, 0.75, 0.65, 0.6, 0.55, 0.5, 0.5, 0.45),
    (0.3, 0.5, 8): (0.3, 0.65, 0.65, 0.6, 0.5, 0.45, 0.4, 0.35, 0.35, 0.3),
    (0.3, 0.5, 10): (0.1, 0.45, 0.5, 0.35, 0.2, 0.15, 0.1, 0.05, 0.05, 0),
}
"""Thresholds for 0 to 9 counterparties, by loss, price floor and equity."""


@pytest.fixture(scope="module")
def study():
    return model_runs.reproduce("cifuentes", replicates=8, systems=2)


def meeting(study, words):
    readings = study.tables["readings"]
    return readings[readings["finding"].str.contains(words) & readings["holds"]]["reading"].tolist()


def test_a_threshold_is_above_the_last_systemic_square():
    failures = np.zeros((3, 20))
    failures[0, :4], failures[1, 0], failures[2, -1] = [9, 2, 5, 4.9], 1, 9
    np.testing.assert_array_equal(thresholds(failures), [0.15, 0, np.nan])


def test_the_thresholds_are_within_a_step_of_the_trial(study):
    limits = study.tables["thresholds"].set_index(["loss", "price_floor", "equity"])["ours"]
    for case, expected in TRIAL.items():
        assert limits.loc[case].to_numpy() == pytest.approx(expected, abs=0.051)


def test_only_reciprocal_links_and_constant_alpha_give_charts_3_to_5(study):
    assert meeting(study, "holds at once") == ["reciprocal links, constant alpha"]
    squares = study.tables["failures_by_reading"].query("equity == 8 and liquidity_ratio == 0.35 and 1 <= links <= 5")
    assert squares.query("reciprocal and constant_alpha and not hand_over")["failures"].tolist() == [1, 9, 9, 9, 0]
    (reason,) = study.findings[study.findings["finding"].str.contains("holds at once")]["reason"]
    assert reason == "It holds with reciprocal links, constant alpha."


def test_reciprocal_links_with_hand_over_give_chart_6_at_a_half_but_no_reading_peaks_at_five(study):
    assert "reciprocal links, rescaled alpha, hand-over" in meeting(study, "collapses with one to five")
    limits = study.tables["thresholds_by_reading"].query("loss > 0 and equity == 7")
    by_links = limits.pivot(index="reading", columns="links", values="threshold")
    assert len(by_links) == 8
    assert (by_links[5] < by_links.max(axis=1)).all()
    assert not meeting(study, "peaks near five")


def test_the_first_rounds_by_hand(study):
    # The first bank is left with 70 - 38 outside the market, half of it illiquid; its one creditor then sells its 35.
    assert study.tables["rounds"].query("links == 1")["sold"].tolist()[:2] == pytest.approx([16, 35])
    first = study.tables["readings"].query("finding.str.contains('Chart 4')")["ours"]
    assert first.str.startswith("35, ").all()
    assert list(study.figures())[:8] == [f"chart{number}" for number in range(1, 9)]


@pytest.mark.parametrize("constant_alpha", [False, True])
def test_systems_side_by_side_end_as_they_would_alone(constant_alpha):
    scenario = Reading(constant_alpha=constant_alpha).scenario(EXAMPLE)
    systems = [
        [abm.generate("homogeneous", links=1, equity=8, liquidity_ratio=ratio, seed=seed) for seed in range(4)]
        for ratio in (0, 0.5, 0.9)
    ]
    failed, sold = side_by_side([row[0] for row in systems], [each.exposures for each in systems[0]], scenario)
    alone = [abm.run(system, scenario).banks for row in systems for system in row]
    assert len({banks["defaulted"].sum() for banks in alone}) > 1
    assert failed.tolist() == [each for banks in alone for each in banks["defaulted"]]
    assert sold == pytest.approx([each for banks in alone for each in banks["sold"]])


def test_more_systems_than_replicates_are_refused():
    with pytest.raises(abm.InputError, match="30 is more than the 10 replicates"):
        model_runs.reproduce("cifuentes", replicates=10, systems=30)
