"""Whatever is given is used, or named as unused; and what is named as unused really is."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import abm
from abm.diagnostics import relevance
from abm.diagnostics.possibilities import Possibilities
from abm.engines.choice import cascades_of
from abm.errors import DataWarning
from abm.options import choices_of, networks
from tests.support.samples import random_case, random_ledger, seeds, system_of

CHAIN = [("B", "A", 20), ("C", "B", 10)]
FULL = system_of(CHAIN, [("A", "x", 10), ("B", "y", 10)], capital=[8, 6, 5], total_assets=[100, 100, 100])
BARE = system_of(CHAIN, capital=[8, 6, 5])
APART = system_of(capital=[8, 6, 5], total_assets=[100, 100, 100])


def declared_values(name):
    """Two of an option's choices, or the ends of its slider, or off and on."""
    field, own = abm.Scenario.model_fields[name], abm.scenario.DECLARED[name]
    return choices_of(field)[:2] or (own.slider[:2] if own.unit and own.slider else (False, True))


TWO_VALUES = {
    **{name: declared_values(name) for name, needs in relevance.NEEDS.items() if needs and name != "match_rwa"},
    **dict.fromkeys(["price_shock", "withdrawal", "lgd", "run_off", "hoarding", "haircut"], (0.0, 0.7)),
    **dict.fromkeys(["external_recovery", "interbank_recovery", "price_floor", "risk_weight"], (1.0, 0.3)),
    **dict.fromkeys(["asset_volatility", "equity_volatility"], (0.02, 0.4)),
    "min_ratio": (0.0, 0.009),
    "target_ratio": (0.07, 0.5),
    "fail_ratio": (0.0, 0.3),
    "depth": (5.0, 500.0),
    "rule": ("fixed", "debtrank"),
    "demand": ("linear", "square-root"),
}


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        function(*arguments, **options)
    return "\n".join(str(each.message) for each in caught)


def test_every_option_states_when_it_matters():
    for group in (abm.Scenario, networks.Generation, networks.Estimation):
        silent = [name for name, each in group._declarations().items() if each.needs is None]
        assert not silent, "Declare each with its needs, or with needs=ALWAYS."


@cache
def sparse_case(seed):
    """Few banks, and about half of the options."""
    rng = np.random.default_rng([seed, 9])
    system, options = (random_ledger if seed % 2 else random_case)(seed, int(rng.integers(2, 6)))
    options = {name: value for name, value in options.items() if name == "dynamics" or rng.random() < 0.55}
    if seed % 5 == 0:
        options |= {"rule": str(rng.choice(["merton", "merton-clearing", "black-cox"])), "asset_volatility": 0.1}
    return system, options


def figures(system, options, ranking):
    cascades = cascades_of(system, abm.Scenario(**options))
    if ranking:
        found = cascades.triggers.outcomes()
        return np.array([found["defaults"], found["default_impact"]])
    end, system = cascades.settled(), cascades.opening.system
    banks = end.banks._replace(  # a share of nothing is no result
        recovery=end.banks.recovery * (system.debts > 0), called=end.banks.called * (system.claims > 0)
    )
    return np.concatenate([*banks, end.prices * system._supply])


@settings(max_examples=settings().max_examples // 2)
@given(seeds)
def test_changing_an_idle_option_changes_no_result(seed):
    system, options = sparse_case(seed)
    ranking = seed % 3 == 0
    possible = Possibilities(system, abm.Scenario(**options), adds=("failures",) * ranking)
    for name, values in TWO_VALUES.items():
        if name in abm.scenario.LEDGER_OPTIONS and not possible.ledger:
            continue
        names = list(relevance._names(possible, name))
        for entry in [None, *names]:
            if not relevance.why_idle(possible, name, entry):
                continue
            before = options.get(name)
            rest = before if isinstance(before, dict) else {} if before is None else {"*": before}
            tried = [rest | {entry: v} if entry else {"*": v} if names else v for v in values]
            first, second = (figures(system, options | {name: value}, ranking) for value in tried)
            np.testing.assert_allclose(first, second, atol=1e-7, err_msg=f"{name} {entry}")
            if entry is None:
                break


@settings(max_examples=settings().max_examples // 2)
@given(seeds)
def test_with_no_channel_no_bank_loses_to_another(seed):
    system, options = sparse_case(seed)
    scenario = abm.Scenario(**options | {"lgd": 0.0})
    if Possibilities(system, scenario).closed:
        banks = cascades_of(system, scenario).settled().banks
        assert [*banks.loss_credit, *banks.loss_market] == pytest.approx([0] * 2 * len(system), abs=1e-9)


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"external_recovery": 0.5}, "external_recovery has no effect, because it needs the clearing rule"),
        ({"net": True}, "net has no effect, because no two banks lend to each other"),
        ({"write_off": "pro-rata"}, "write_off has no effect"),
        ({"fail_illiquid": False}, "give withdrawal or run_off. It only selects the ledger."),
        ({"lgd": {"C": 0.5}}, 'The lgd of "C" has no effect'),
        ({"lgd": {"B": 0.5, "A": 0.5}, "rule": "clearing"}, 'The lgd of "B" has no effect'),
        ({"min_ratio": {"A": 0.01}}, 'The min_ratio of "A" has no effect'),
        ({"depth": {"y": 5}, "price_floor": {"x": 0.5}}, 'The depth of "y" has no effect'),
        (
            {"price_floor": 0.5, "assets": pd.DataFrame({"asset": ["x", "y"], "price_floor": 0.9})},
            "The general price_floor has no effect, because every asset has its own",
        ),
        (
            {"price_shock": {"*": 0.5}, "assets": pd.DataFrame({"asset": ["x", "y"], "price_shock": 0.01})},
            "The general price_shock has no effect",
        ),
    ],
)
def test_an_idle_option_is_named_alone(options, note):
    notes = said(abm.run, FULL, fail=["A"], **options)
    assert note in notes
    assert "\n" not in notes


def test_an_option_is_judged_by_what_the_analysis_adds():
    assert "lgd has no effect" in said(abm.run, FULL, rule="clearing", lgd=0.5, uniform_loss=0.1)
    assert said(abm.rank, FULL, rule="clearing", lgd=0.5) == ""
    assert said(abm.run_losses, FULL, [[9, 0, 0]], write_off="pro-rata") == ""
    assert "lgd has no effect" in said(abm.breaking_point, FULL, vary="lgd", defaults=1, rule="clearing")
    assert "no effect" not in said(abm.ensemble, FULL, net=True, samples=2)


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"network": "ring", "core": 2}, ["core"]),
        ({"network": "ring", "links": 0, "interbank": 20}, ["interbank"]),
        ({"estimate": "max-entropy", "density": 0.5, "balance": "rescale"}, ["density"]),
        ({"balance": "rescale", "seed": 1}, ["balance"]),
    ],
)
def test_idle_generation_and_estimation(options, idle):
    assert [note.split()[0] for note in networks.idle_input_notes(options)] == idle


@pytest.mark.parametrize(
    ("system", "options", "closed"),
    [
        (APART, {}, True),
        (FULL, {"lgd": 0}, True),
        (FULL, {"lgd": 0, "rule": "clearing"}, True),
        (FULL, {"lgd": 0, "rule": "clearing", "uniform_loss": 0.1}, False),
        (FULL, {"lgd": 0, "price_floor": 0.9}, False),
        (FULL, {"lgd": 0, "run_off": 1}, False),
        (system_of([("A", "B", 5), ("B", "A", 5)], capital=[1, 1]), {"net": True}, True),
    ],
)
def test_a_run_with_no_channel_says_so(system, options, closed):
    assert ("no_channel" in abm.run(system, fail=["A"], **options).summary()) == closed
    for analysis in (abm.run, abm.rank):
        assert ("No channel can carry a loss" in said(analysis, system, fail=["A"], **options)) == closed


@pytest.mark.parametrize(
    "options", [{"uniform_loss": 0.1}, {"wipe_out": {"A": 0.1}}, {"min_ratio": 0.03}, {"withdrawal": 0.1}]
)
def test_what_needs_total_assets_is_named(options):
    assert f"Total assets are needed for {next(iter(options))}" in said(abm.run, BARE, **options)
    assert "Total assets" not in said(abm.run, FULL, **options)


def test_capital_alone_serves_a_plain_cascade_but_not_its_sizes():
    assert said(abm.run, BARE, fail=["A"], lgd=0.5) == ""
    assert said(abm.indicators, BARE) == ""
    assert "needed for failed_assets" in said(abm.rank, BARE)
    assert "same money by size" in said(abm.rescue, BARE, fail=["A"])
    assert "needed for uniform_loss" in said(abm.breaking_point, BARE, vary="uniform_loss", defaults=1)


def test_a_loss_that_becomes_a_debt_is_named_where_it_matters():
    system = abm.generate("homogeneous")
    assert 'give write_off="pro-rata"' in said(abm.run, system, uniform_loss=1, rule="clearing")
    assert said(abm.run, system, uniform_loss=1, rule="clearing", write_off="pro-rata") == ""
    assert said(abm.run, system, uniform_loss=1) == ""
    assert said(abm.run, FULL, uniform_loss=0.1, rule="clearing") == ""


def test_agents_rank_on_top_of_the_one_random_failure():
    system, rules = abm.generate("scale-free", size=8, seed=2), {"rule": "debtrank", "lgd": 0.3}
    ranking = abm.rank(system, random_fail=1, seed=1, engine="agents", **rules).set_index("trigger")
    base = abm.run(system, random_fail=1, seed=1, **rules).banks.set_index("bank")
    (drawn,) = base.index[base["default_round"].fillna(9) == 0]
    for trigger in system.names:
        both = abm.run(system, fail=[drawn, trigger], **rules).banks.set_index("bank")
        lost = (base["equity"].clip(0) - both["equity"].clip(0)).drop(trigger).sum()
        assert ranking.loc[trigger, "default_impact"] == pytest.approx(lost, abs=1e-8)
