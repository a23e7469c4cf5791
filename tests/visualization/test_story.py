"""The story mentions only what exists, reads properly whatever banks are called, and agrees with the totals."""

import re
from dataclasses import replace

import pandas as pd
import pytest
from hypothesis import given, settings
from samples import random_case, random_ledger, seeds, system_of

import abm
from visualization import narrate
from visualization.text import story
from visualization.text.assumptions import assumptions

pytestmark = pytest.mark.filterwarnings("ignore::abm.DataWarning")

NUMBER = r"(-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)"
LOSES = rf"(?:costs? .* |writes? off |^Banks lose ){NUMBER}(?: in all| more)?(?: on loans .*)?$"
GAINS = rf"(?:gains?|writes? back) {NUMBER}"
FAILS = r"^(.*?) (?:fails?\b|(?:is|are) (?:made to fail|closed))"


def figures(pattern, sentences):
    return [float(found[1].replace(",", "")) for sentence in sentences if (found := re.search(pattern, sentence))]


def count(subject):
    """How many banks are meant by "b1, b2 and 7 other banks", "All 9 banks" or "3 banks"."""
    return len(re.findall(r"\bb\d+", subject)) + sum(map(int, re.findall(r"\b(\d+) (?:other )?bank", subject)))


@settings(max_examples=24)
@given(seeds)
def test_the_rounds_add_up_to_the_outcome_and_the_outcome_to_the_tables(seed):
    system, options = random_ledger(seed) if seed % 2 else random_case(seed, assets=seed % 4)
    result = abm.run(system, history=True, **options)
    lost = (result.banks["capital"] - result.banks["equity"]).sum()
    for told in (result, replace(result, history=None)):
        sentences = [sentence for _, text in story.story(told) for sentence in f"{text} ".split(". ")]
        losses, gains = figures(LOSES, sentences), figures(GAINS, sentences)
        # Each figure is rounded to three digits.
        assert sum(losses) - sum(gains) == pytest.approx(lost, abs=0.007 * sum(losses + gains) + 1e-6)
        assert sum(count(found[1]) for each in sentences if (found := re.search(FAILS, each))) == result.defaults

    outcome = story.outcome(result)
    assert outcome.startswith(f"{result.defaults} of {len(system)} bank")
    assert sum(figures(rf"Banks lost {NUMBER}", [outcome])) == pytest.approx(lost, rel=0.005, abs=1e-6)
    if parts := re.search(r"Banks lost \S+: (.*?)\.(?: |$)", outcome):
        shares = [float(part.replace(",", "")) for part in re.findall(NUMBER, parts[1])]
        assert sum(shares) == pytest.approx(lost, abs=0.005 * sum(map(abs, shares)))
        assert all(shares)
    if not system.assets:
        assert not re.search("price|fire sale|marketable", " ".join(sentences) + outcome.split(". No channel")[0])


def test_banks_named_by_numbers_are_not_taken_for_amounts():
    banks = pd.DataFrame({"bank": [17, 4], "capital": [2, 3], "total_assets": [50, 50]})
    result = abm.run(abm.load(banks, [[0, 0], [5, 0]]), losses={"17": 6}, history=True)
    assert narrate(result).split("\n\n") == [
        "Round 0. The shock costs bank 17 a total of 6. Bank 17 fails: it owes 4 more than it has. "
        "Claims on bank 17 are now worth nothing.",
        "Round 1. Bank 4 writes off 5 on loans to bank 17. Bank 4 fails: it owes 2 more than it has.",
        "Round 2. Nothing more moves: the cascade has settled.",
        "Outcome. 2 of 2 banks failed, 1 of them by contagion. "
        "Banks lost 11: 6 to the shock and 5 on loans to each other.",
    ]


def test_a_system_with_no_loans_is_told_nothing_of_them():
    system = system_of(holdings=[("A", "x", 50), ("B", "x", 50)], capital=[1, 30], total_assets=[100, 100])
    result = abm.run(system, fail="A", price_floor=0.5, demand="linear", run_off=1.0, history=True)
    said = " ".join(assumptions(system, result.scenario)) + narrate(result)
    assert "all to fire sales" in said
    assert not re.search("[Cc]laim|[Ll]oan|[Ll]ender", said)


@pytest.mark.parametrize("rule", ["merton", "merton-clearing", "black-cox"])
def test_claims_marked_down_without_a_shock_are_not_put_down_to_one(rule):
    system = system_of([("A", "B", 10)], capital=[5, 2], total_assets=[50, 50])
    result = abm.run(system, rule=rule, asset_volatility=0.1, history=True)
    for told in (result, replace(result, without_shock=None)):
        said = narrate(told)
        assert re.findall(r"\w+ \w+ shock", said) == ["is no shock", "was no shock"]
    shocked = narrate(abm.run(system, rule=rule, asset_volatility=0.1, uniform_loss=0.01))
    assert "with no shock at all" in shocked.lower()
