"""Python hears of unused options, and of a closed system, as the commands do."""

import warnings

import pytest

import abm
import model_runs


def test_load_names_an_idle_option_without_keeping_the_note():
    with pytest.warns(abm.DataWarning, match="interbank has no effect"):
        assert not abm.load(network="homogeneous", links=0, interbank=20).notes


def test_load_series_names_an_idle_option(write):
    with pytest.warns(abm.DataWarning, match="balance has no effect"):
        abm.load_series(write("banks.csv", "date,bank,capital\n2024-03-31,A,1\n"), balance="rescale")


def test_a_command_names_it_once(knockon):
    assert (
        knockon("generate --network homogeneous --links 0 --interbank 20").stderr.count("interbank has no effect") == 1
    )


def test_read_scenario_names_the_keys_of_other_commands(write):
    with pytest.warns(abm.DataWarning, match='makes no use of "budget", "\\[grid\\]"'):
        abm.read_scenario(write("s.toml", 'network = "ring"\nbudget = 3\n[grid]\nlgd = [0, 1]\n'))


def test_a_bundled_example_is_spared_but_not_what_is_added_to_it():
    with warnings.catch_warnings():
        warnings.simplefilter("error", abm.DataWarning)
        abm.read_scenario(model_runs.example("grid"))
    with pytest.warns(abm.DataWarning, match='makes no use of "budget"\\.'):
        abm.read_scenario(model_runs.example("grid"), budget=1)


@pytest.mark.parametrize("lgd", [0, 1])
def test_the_model_says_when_no_channel_is_open(lgd):
    model = abm.ContagionModel(abm.generate("ring"), fail="B01", lgd=lgd)
    model.run_model()
    said = model.result().no_channel
    assert said is None if lgd else "lgd is 0" in said
