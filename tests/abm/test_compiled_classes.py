"""A class that overrides only decisions runs in the kernel, with the answer that its agents give."""

import math
import random
import warnings
from types import SimpleNamespace

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from samples import random_case, random_ledger, random_market, seeds, system_of

import abm

PANIC = 0.4


class EarlySeller(abm.Bank):
    def share_to_sell(self):
        return 1.0 if self.loss_credit > 1e-6 else super().share_to_sell()


def logistic(x, steepness=8):
    return 1 / (1 + math.exp(-steepness * min(max(x, -5), 5)))


class Nervous(EarlySeller):
    """Parameters, a global, a function, a property, a loop and two levels of super()."""

    worry = 0.6
    bold = False
    steps = ((0.2, 0.1), (0.5, 0.3))

    @property
    def distress(self):
        return 1 - self.equity / self.capital if self.capital > 0 else 1.0

    def share_to_sell(self):
        share = PANIC * logistic(self.distress - self.worry) if not self.bold else 0
        for level, least in self.steps:
            if self.distress > level and self.share_sold > 0:
                share = max(share, least)
        return max(share, super().share_to_sell())

    def must_fail(self):
        return self.distress > 1.1 or (abm.Bank.must_fail(self) and self.liquid + self.book < self.debts)


class Guaranteed(abm.Bank):
    min_ratio = 0.02

    def recovery_rate(self):
        rate = super().recovery_rate()
        if rate is None and self.owed > 60:
            return None
        return 0.5 if rate is None else float(np.clip(rate, 0.2, 1 - 0.05 * (self.sold > 1e-3)))


class AlwaysProRata(abm.Bank):
    def recovery_rate(self):
        return None if self.failed is True else 1


class Hoarder(abm.Bank):
    def share_to_call(self):
        return max(super().share_to_call(), 0.5 * (self.buffer < 0.03 * self.weighted_assets), self.called * 0.5)

    def share_to_sell(self):
        return 0.3 if self.due > self.liquid / 2 and self.loss_funding < 1 else 0


class Thin(abm.Market):
    slope = 0.2

    def price(self, asset, sold):
        if asset == "x":
            return self.start[asset] * (1 - self.slope * sold / (self.supply[asset] or 1))
        return 0.99 * super().price(asset, sold / 2)


def case(seed, n=None):
    if ledger := seed % 2:
        system, options = random_ledger(seed, n)
    else:
        system, options = random_case(seed, n)
        options |= random_market(seed)
    classes, rng = [abm.Bank, EarlySeller, Nervous, Guaranteed, AlwaysProRata, *[Hoarder] * ledger], random.Random(seed)
    by_bank = {name: rng.choice(classes) for name in system.names}
    options["bank_class"] = rng.choice([by_bank, rng.choice(classes)])
    if options["bank_class"] is Nervous:
        options["params"] = {"worry": rng.random(), "bold": rng.random() < 0.3}
    return system, options | {"market_class": rng.choice([None, Thin])}


def assert_alike(first, second):
    pd.testing.assert_frame_equal(first, second, rtol=1e-9, atol=1e-9)


@given(seeds)
def test_a_compiled_run_is_the_agents_run(seed):
    system, options = case(seed)
    assert_alike(*(abm.run(system, engine=engine, **options).banks for engine in ("kernel", "agents")))


@settings(max_examples=settings().max_examples // 2)
@given(seeds)
def test_a_compiled_ranking_is_the_agents_ranking(seed):
    system, options = case(seed, n=2 + seed % 5)
    found = (abm.rank(system, engine=engine, **options) for engine in ("kernel", "agents"))
    assert_alike(*(table.set_index("trigger").sort_index() for table in found))


@pytest.fixture
def system():
    return system_of([("B", "A", 1)], illiquid=[20, 30, 50], capital=[2, 20, 10])


def sold_by_b(system, bank_class, **options):
    return abm.run(system, fail="A", engine="kernel", bank_class=bank_class, **options).banks["sold"][1]


def test_globals_closures_and_parameters_are_read_afresh_each_time(system, monkeypatch):
    share = 0.1

    class Seller(abm.Bank):
        extra = 0.0

        def share_to_sell(self):
            return PANIC + share + self.extra

    assert sold_by_b(system, Seller) == pytest.approx(15)
    share = 0.2
    monkeypatch.setitem(globals(), "PANIC", 0.1)
    assert sold_by_b(system, Seller) == pytest.approx(9)
    assert sold_by_b(system, Seller, params={"extra": 0.7}) == pytest.approx(30)


def defined(body):
    """A class with no source file, as at a prompt."""
    names = {
        "abm": abm,
        "np": np,
        "math": math,
        "random": random,
        "LOG": [],
        "SETTINGS": SimpleNamespace(share=0.5),
        "WEIGHTS": np.array([1, 0.5]),
        "RNG": np.random.default_rng(0),
    }
    exec(compile(f"class Mine(abm.Bank):\n    {body}", "<mine>", "exec"), names)
    return names["Mine"]


def decision(*lines):
    return defined("def share_to_sell(self):\n        " + "\n        ".join(lines))


@pytest.mark.parametrize(
    "expression",
    [
        "self.capital // 3 / 10 + -self.capital % 3 / 10",
        "round(self.capital / 8) / 10 + int(self.capital / 7) / 10 + math.ceil(self.capital / 7) / 10",
        "math.log(self.capital, 100) * math.tanh(self.capital / 30) * abs(-1) ** 2",
        "np.minimum(np.sqrt(self.capital) / 10, 2 ** -self.loss_credit)",
        "((np.exp(self.capital / 99) > 1.1) + (np.exp(self.capital / 99) > 1.2)) / 2",
        "0.5 if ~(np.maximum(self.equity, 0) < 1) == (np.sqrt(self.equity) != 0) else 0",
        "0.5 + 1 / (1 + np.exp(100 * self.equity)) + np.clip(np.log(0 * self.equity), 0, None)",
        "min(0.5, np.exp(self.equity) / 0.0) * (1 - (np.sqrt(-self.equity) < 1))",
        "0.5 if LOG != [] else max((k for k in LOG), default=0.25) * SETTINGS.share * WEIGHTS[1]",
        "sum(self.capital > k for k in range(0, 40, 10)) / 4",
        "(self.loss_market or 0.25) * (0 < self.loss_credit <= 1 != 2)",
        "self.model.options.lgd / 2 if self.fail_ratio is None else 1",
        "math.erfc(self.capital / 50) * math.log1p(self.capital / 50) + math.expm1(-self.capital) ** 2 / 4",
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_arithmetic_means_what_it_does_in_python(system, expression):
    mine = decision(f"return {expression}")
    expected = abm.run(system, fail="A", bank_class=mine).banks["sold"][1]
    assert 0 < expected < 30
    assert sold_by_b(system, mine) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("mine", "reason"),
    [
        (decision("x = 1", "self.seen = True", "return 0"), "line 4: it keeps state"),
        (decision("return random.random()"), "line 3: it draws random numbers"),
        (decision("return RNG.random()"), "line 3: it draws random numbers"),
        (decision("import random as r", "return r.random()"), "line 4: it draws random numbers"),
        (decision("return self.random.random()"), "line 3: it draws random numbers"),
        (decision("LOG.append(1)", "return 0"), "line 3"),
        (
            decision("if self.equity < -1e9:", "    return self.model.round > 2", "return 0"),
            "line 4: it uses model.round",
        ),
        (decision("return any(b.failed for b in self.claims)"), "line 3: it uses claims"),
        (decision("return isinstance(self.equity, float)"), "line 3: it uses isinstance"),
        (decision("try: return 1 / self.debts", "except ZeroDivisionError: return 0"), "it catches errors"),
        (decision("x = self.capital", "while x > 1: x /= 2", "return x"), "loop"),
        (defined("def step(self): self.inject(0)"), "line 2: it acts"),
        (defined("def mark_to_market(self): pass"), "line 2: it replaces mark_to_market"),
        (defined("book = property(lambda self: 0.0)"), "line 2: it replaces book"),
    ],
)
def test_what_cannot_be_compiled_runs_as_agents_with_one_note_that_names_the_line(system, mine, reason):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        abm.rank(system, bank_class=mine)
    (note,) = (str(each.message) for each in notes if "Mine" in str(each.message))
    assert reason in note
    with pytest.raises(abm.InputError, match=f"cannot run.*{reason}"):
        abm.rank(system, bank_class=mine, engine="kernel")


def test_a_further_agent_is_never_compiled_away(system):
    class Watcher(mesa.Agent):
        def step(self):
            pass

    with pytest.raises(abm.InputError, match="Watcher cannot be compiled"):
        abm.rank(system, agents=[Watcher], engine="kernel")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "return self.liquid / self.debts",
            r"line 3: Mine.share_to_sell\(\) failed for bank B in round 0: division by",
        ),
        ("return self.capital", r"Mine.share_to_sell\(\) gave 20.0 for bank B in round 0; it must be 0 to 1"),
        ("return math.sqrt(-self.capital)", "sqrt of -20.0 has no finite, real answer"),
        ("assert self.loss_credit == 0; return 0", "for bank B in round 1: AssertionError"),
        ("pass", "it gave None"),
    ],
)
def test_what_would_be_an_error_in_an_agent_is_one_in_the_kernel(system, line, message):
    with pytest.raises(abm.InputError, match=message):
        sold_by_b(system, decision(line))
    with pytest.raises(abm.InputError, match="Mine.share_to_sell"):
        abm.rank(system, bank_class=decision(line))
