import math

import pytest
from scipy import stats

import model_runs
from model_runs.studies.gai_kapadia import frequency, window

TRIAL = dict(enumerate((0.08, 0.68, 0.82, 0.71, 0.49, 0.18, 0.02), 1))
"""Frequencies from a separate NumPy trial, of 400 draws for each mean number of borrowers."""


@pytest.fixture(scope="module")
def study():
    return model_runs.reproduce("gai-kapadia", replicates=80, systems=4, threads=1)


def test_the_window_has_its_known_ends():
    assert window() == pytest.approx((1.02, 5.76), abs=0.005)
    assert window(5)[1] == pytest.approx(7.48, abs=0.005)


def test_the_frequency_in_theory_is_a_branching_process_s_chance_of_survival():
    mean, chance = 3 * math.exp(-3) * (1 + 3 + 9 / 2 + 27 / 6), 1.0
    for _ in range(200):
        chance = 1 - math.exp(-mean * chance)
    assert frequency([0, 1, 3, 6]) == pytest.approx([0, 0, chance, 0])


def test_the_frequencies_are_within_sampling_error_of_the_trial(study):
    found = study.tables["cascades"].set_index("links")
    for links, expected in TRIAL.items():
        ours, theirs = round(80 * found["frequency_mean"][links]), round(400 * expected)
        assert stats.fisher_exact([[ours, 80 - ours], [theirs, 400 - theirs]]).pvalue > 0.01 / len(TRIAL)
    assert (found["extent_mean"].loc[4:6] > 0.95).all()


def test_the_study_judges_every_batch_and_draws_the_window(study):
    assert study.findings["holds"].all()
    assert set(study.tables["findings_by_system"]["batch"]) == {0, 1, 2, 3}
    assert "1.02 to 5.76" in study.figures()["window"].axes[0].get_legend_handles_labels()[1][0]
