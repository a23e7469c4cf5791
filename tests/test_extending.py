"""Whoever adds a rule, an option or an analysis is told of each place that is still to do. See docs/architecture.md."""

import inspect
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import abm
import model_runs
from abm import rules
from abm.io.scenario_file import FIELDS
from abm.options import Options, analyses
from abm.options.valuations import VALUATIONS, Valuation
from abm.scenario import (
    BY_NAME,
    DECLARED,
    FULL_BOOK_OPTIONS,
    GENERAL_OR_BY_NAME,
    LEDGER_OPTIONS,
    RANDOM_SHOCKS,
    Rules,
    Shocks,
)
from model_runs.cli import command, main
from model_runs.examples import example
from visualization.text.assumptions import assumptions, shock

RULES = get_args(Rules.model_fields["rule"].annotation)
pytestmark = pytest.mark.filterwarnings("ignore::abm.DataWarning")


def dominoes(rule):
    return abm.read_scenario(example("dominoes"), rule=rule, lgd=0.6, asset_volatility=0.05)


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_is_in_every_table_of_rules(rule):
    tables = {
        "CODES in abm/rules.py": rules.CODES,
        "VALUATIONS in abm/options/valuations.py": VALUATIONS,
        "the choices of rule in abm/scenario.py": DECLARED["rule"].choices,
    }
    missing = [place for place, table in tables.items() if rule not in table]
    assert not missing, f"Add {rule} to {' and '.join(missing)}."
    try:
        assumptions(*dominoes(rule))
    except KeyError:
        pytest.fail(f"Give {rule} its sentence in _claims of visualization/text/assumptions.py.")


def values(rule, lgd=0.6, outside=100.0, volatility=0.05, states=((True, -20.0), (True, -1.0), (False, 2.0))):
    """Of a claim on a bank that had capital of 10: deeply insolvent, just insolvent, and hurt but standing."""
    code = rules.CODES[rule]
    return [rules.recovery(code, False, *state, 10.0, lgd, 0.0, outside, 120.0, volatility) for state in states]


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_does_what_its_valuation_says(rule):
    twins = [other for other in RULES if other != rule and other in rules.CODES and values(other) == values(rule)]
    assert not twins, f"Give {rule} its own branch in rules.recovery."
    unshaken = rules.recovery(rules.CODES[rule], False, False, 10.0, 10.0, 0.6, 0.0, 100.0, 120.0, 0.0)
    assert unshaken == 1, "A bank that has lost nothing, and runs no risk, pays in full."
    seen = Valuation(
        before_default=values(rule)[-1] < 1,
        by_assets=rules.PRO_RATA in values(rule) or values(rule, outside=50.0) != values(rule),
        by_volatility=values(rule, volatility=0.1) != values(rule),
        takes_lgd=values(rule, lgd=0.3) != values(rule),
        within_lgd=values(rule, lgd=0.0) == [1, 1, 1],
    )
    assert VALUATIONS[rule] == seen, f"The row of {rule} in VALUATIONS is not what rules.recovery does."


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_gives_the_same_on_both_engines_and_in_batches(rule):
    system, scenario = dominoes(rule)
    calm, losses = scenario.replace(fail=()), np.diag(1.5 * system.capital)
    batch = abm.run_losses(system, losses, calm).equity
    for (k, bank), engine in product(enumerate(system.names), ("kernel", "agents")):
        alone = abm.run(system, calm, losses={bank: losses[k, k]}, engine=engine).banks["equity"]
        assert np.asarray(batch)[k] == pytest.approx(alone.to_numpy(), abs=1e-8), engine
    pd.testing.assert_frame_equal(abm.rank(system, calm), abm.rank(system, calm, engine="agents"))


def takes(name, value):
    try:
        return bool(abm.Scenario(**{name: value}))
    except abm.InputError:
        return False


def test_an_options_metavar_says_whether_it_is_given_by_name():
    named = {name for name in abm.Scenario.model_fields if takes(name, {"A": 0.5})} - {"assets", "volatilities"}
    remedy = "An option given by name is declared with BANK=, ASSET= or NAME=; in brackets if the name can be left out."
    assert named == set(BY_NAME), remedy
    assert {name for name in named if takes(name, 0.5)} == set(GENERAL_OR_BY_NAME), remedy


def test_the_shocks_that_a_seed_changes_are_known():
    system, _ = dominoes("fixed")
    drawn = set()
    for name in Shocks.model_fields.keys() - {"seed", "fail"}:
        for value in [value for value in (0.5, 1) if takes(name, value)][:1]:
            ends = {tuple(abm.run(system, **{name: value}, seed=seed).banks["equity"]) for seed in range(4)}
            drawn |= {name} if len(ends) > 1 else set()
    assert drawn == set(RANDOM_SHOCKS), "Sweeps draw again for each replicate only the shocks with random=True."


@pytest.mark.parametrize("name", sorted(Shocks.model_fields.keys() - {"seed"}))
def test_every_shock_is_put_in_words(name):
    system, _ = dominoes("fixed")
    value = next(value for value in (0.5, 1, {"Alder": 0.5}, [{"period": 1}]) if takes(name, value))
    assert shock(system, abm.Scenario(**{name: value})).startswith("The shock is ")


def test_the_ledgers_options_select_it():
    said = {name for name, field in abm.Scenario.model_fields.items() if field.description.startswith("Ledger:")}
    assert said == set(LEDGER_OPTIONS), 'An option has ledger=True just if its help begins with "Ledger:".'


def test_the_indicators_take_or_refuse_each_rule_option():
    taken = {"rule", "lgd", "external_recovery", "interbank_recovery", "single_hit", "default_at_zero", "net"}
    taken |= {"asset_volatility", "equity_volatility", "volatilities", "assets", "max_rounds", "dynamics"}
    undecided = Rules.model_fields.keys() - taken - set(FULL_BOOK_OPTIONS)
    assert not undecided, "Declare it with full_book=True if it needs more than capital and claims, or add it here."


def test_a_scenario_file_takes_every_analysiss_options():
    groups = [group for _, group in inspect.getmembers(analyses, inspect.isclass) if issubclass(group, Options)]
    missing = [group.__name__ for group in groups if group.model_fields.keys() - FIELDS.keys()]
    assert not missing, "Add these to GROUPS in abm/options/analyses.py."


def test_every_declared_command_can_be_called():
    declared = {
        name.replace("_", "-"): path.stem
        for path in Path(main.__file__).parent.glob("[a-z]*.py")
        for name, value in vars(import_module(f"model_runs.cli.{path.stem}")).items()
        if isinstance(value, command.Command)
    }
    assert declared == main._COMMANDS, "List each command, with its module, in _COMMANDS of model_runs/cli/main.py."


def test_every_public_name_has_a_home():
    homes = {name for names in abm._HOMES.values() for name in names.split()}
    assert homes == set(abm.__all__), "A public name stands in both __all__ and _HOMES of abm/__init__.py."


@pytest.mark.parametrize("name", ["asset_volatility", "equity_volatility"])
def test_an_axis_of_general_values_leaves_a_bank_its_own(name, write, knockon):
    knockon("examples dominoes --out .")
    tables = 'banks = "dominoes-banks.csv"\nexposures = "dominoes-exposures.csv"\nrule = "merton"\n'
    write("grid.toml", f"{tables}{name} = {{ Birch = 2.0 }}\n[grid]\n{name} = [0.01]\n")
    swept = model_runs.sweep("grid.toml", out="out", workers=1).results
    system = abm.load("dominoes-banks.csv", "dominoes-exposures.csv")
    alone = abm.run(system, rule="merton", **{name: {"*": 0.01, "Birch": 2.0}}).summary()
    assert swept["loss_credit"].tolist() == pytest.approx([alone["loss_credit"]])
