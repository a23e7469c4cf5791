"""A user's class runs as written, and what can have no effect is named."""

import functools
import random
from dataclasses import dataclass

import mesa
import numpy as np
import pandas as pd
import pytest

import abm
from abm.actors import BUNDLED, bundled, is_bundled
from abm.listening import listening
from abm.tracing import sandbox
from model_runs.sweeps.code import Reach
from visualization.text.chains import why
from visualization.text.story import outcome, story


@pytest.fixture(scope="module")
def chain():
    """B has lent A 10, and C has lent B 10. Each has capital of 5."""
    banks = pd.DataFrame({"bank": list("ABC"), "capital": 5, "total_assets": 100})
    return abm.load(banks, pd.DataFrame({"lender": ["B", "C"], "borrower": ["A", "B"], "amount": 10}))


def notes_of(analysis, *arguments, **options):
    with listening() as notes:
        analysis(*arguments, **options)
    return " ".join(notes)


# What the tracer cannot follow


@dataclass
class Policy:
    limit: float = 0.5

    def breached(self, loss=0.0):
        return loss > 2.5


class Doubling(float):
    def __gt__(self, other):
        return 2 * float(self) > other


class Timid(abm.Bank):
    def must_fail(self):
        return self.equity < 0.5 * self.capital


POLICY = Policy()


class ByMethod(abm.Bank):
    def must_fail(self):
        return POLICY.breached(self.loss_credit)


class BySibling(abm.Bank):
    def must_fail(self):
        return Timid.must_fail(self)


class ByHiddenAttribute(abm.Bank):
    _sold = -100.0  # every bank has its own, which is 0

    def must_fail(self):
        return self.equity < 2.5 + self._sold


class ByOwnArithmetic(abm.Bank):
    _limit = Doubling(1.25)

    def must_fail(self):
        return self._limit > self.equity


class ByTarget(abm.Bank):
    target_ratio = 0.5

    def must_fail(self):
        return self.equity < self.target_ratio * self.capital


@pytest.mark.parametrize("cls", [ByMethod, BySibling, ByHiddenAttribute, ByOwnArithmetic, ByTarget])
def test_a_ranking_runs_a_class_as_written(chain, cls):
    # A's failure costs B 3 of its 5, which each of these classes takes for failure. That costs C 3 in turn.
    assert abm.rank(chain, lgd=0.3, bank_class=cls).set_index("trigger")["defaults"].to_dict() == {
        "A": 2,
        "B": 1,
        "C": 0,
    }


def test_the_kernel_refuses_a_method_of_a_record_and_names_its_line(chain):
    with pytest.raises(abm.InputError, match=r"ByMethod cannot be compiled.*POLICY\.breached"):
        abm.run(chain, bank_class=ByMethod, engine="kernel")


def test_a_program_that_differs_from_its_class_is_not_used(chain, monkeypatch):
    class Mistraced(abm.Bank):
        def must_fail(self):
            return self.equity < POLICY.limit * self.capital

    monkeypatch.setattr(sandbox.Sandbox, "_field", lambda *_: 0.0)
    with listening() as notes:
        assert abm.rank(chain, lgd=0.3, bank_class=Mistraced)["defaults"].tolist() == [2, 1, 0]
    assert "Mistraced.must_fail() cannot be compiled. On trial it gave 1, and its compiled form 0." in " ".join(notes)


PRELUDE = """
import abm, functools, math, types
from dataclasses import dataclass
LIMIT, TABLE, LEVELS = {0}, {{"low": {1}}}, [{2}, {0}]
def helper(x, scale={1}): return scale * x
def scaled(k): return lambda x: k * x + {2}
closure, fixed = scaled({0}), functools.partial(helper, scale={2})
def halved(f):
    @functools.wraps(f)
    def wrapper(*given): return f(*given) / 2
    return wrapper
@dataclass
class Record:
    size: float = {2}
    def method(self, x=0.0): return x + {0}
    @property
    def twice(self): return 2 * self.size
class Constants:
    size = {1}
    def plain(x): return x * x
RECORD, SPACE = Record({0}), types.SimpleNamespace(size={1}, call=helper)
class Sibling(abm.Bank):
    def recovery_rate(self): return {2}
class Base(abm.Bank):
    worry = {1}
    target_ratio = {0}
    @property
    def distress(self): return 1 - self.equity / self.capital
    @staticmethod
    def static(x): return abs(x - {0})
    @classmethod
    def of_class(cls, x): return cls.worry * x
    @halved
    def method(self, x): return x + self.worry
"""
NUMBERS = (
    *("self.distress", "self.loss_credit / self.capital", "self.share_sold", "self.failed", "self.worry", "LIMIT"),
    *("TABLE['low']", "LEVELS[0]", "RECORD.size", "Constants.size", "SPACE.size", "Base.worry", "self.target_ratio"),
    *("super().distress", "self.distress", "RECORD.twice", "(self.default_round or 0) / 2"),
    "Sibling.recovery_rate(self)",
)
FORMS = (
    *("helper({})", "closure({})", "self.static({})", "self.of_class({})", "self.method({})", "super().method({})"),
    *("Constants.plain({})", "SPACE.call({})", "math.tanh({})", "({} + {})", "({} * {})", "max({}, {})"),
    *("({} if {} > 0.4321 else {})", "RECORD.method({})", "fixed({})"),
)


def random_class(rng):
    def expression(depth):
        form = rng.choice(FORMS) if depth else rng.choice(NUMBERS)
        return form.format(*(expression(depth - 1) for _ in range(form.count("{}"))))

    bodies = {
        "must_fail": "{} > 0.6543 or super().must_fail()",
        "share_to_sell": "min(max({}, 0.0), 1.0)",
        "recovery_rate": "min(max({}, 0.0), 0.9) if self.failed and self.loss_credit < 1e-3 else 1.0 - self.failed",
    }
    source = PRELUDE.format(*(round(rng.uniform(0.1, 0.9), 3) for _ in range(3)))
    source += f"class Mine(Base):\n    worry = {rng.random()}\n"
    for decision in rng.sample(sorted(bodies), rng.randint(1, 2)):
        source += f"    def {decision}(self): return {bodies[decision].format(expression(rng.randint(1, 2)))}\n"
    exec(source, space := {"__name__": __name__})
    return space["Mine"], source


def test_the_default_engine_equals_the_agents_for_random_classes():
    banks = pd.DataFrame({"bank": list("ABCD"), "capital": [5, 6, 7, 4], "total_assets": 100, "illiquid": 30})
    loans = pd.DataFrame({"lender": list("BCDD"), "borrower": list("ABCA"), "amount": [4.1, 5.3, 3.2, 1.7]})
    system, compiled = abm.load(banks, loans), 0
    for seed in range(60):
        cls, source = random_class(random.Random(seed))
        options = {"bank_class": cls, "price_floor": 0.9, "dynamics": ("equilibrium", "ledger")[seed % 2]}
        with listening() as notes:
            default = abm.run_losses(system, 5.5 * np.eye(4), **options).equity
        agents = abm.run_losses(system, 5.5 * np.eye(4), engine="agents", **options).equity
        np.testing.assert_allclose(default, agents, atol=1e-7, err_msg=source)
        assert not any("On trial" in note for note in notes), source  # the tracer must be right without that guard
        compiled += not any("cannot be compiled" in note for note in notes)
    assert 20 < compiled < 55


# Rounds, terms and lines


def test_a_ranking_counts_rounds_as_a_run_does(chain):
    class Backstop(abm.Bank):
        def recovery_rate(self):
            return 1.0 if self.failed and self.default_round >= 2 else super().recovery_rate()

    # A fails in round 0 and B in round 1, so neither is guaranteed. B and C each lose their 5.
    first = abm.rank(chain, bank_class=Backstop).set_index("trigger").loc["A"]
    assert (first["defaults"], first["default_impact"]) == (2, 10)


def test_a_target_that_was_not_given_follows_the_ratio():
    class Release(mesa.Agent):
        def step(self):
            if self.model.round < 1:
                self.model.keep_running()
            if self.model.round == 1:
                self.model.bank("A").min_ratio = 0.04
                self.model.bank("A").write_off(4.5)

    system = abm.load(pd.DataFrame({"bank": ["A", "B"], "illiquid": 100, "external_liabilities": [92, 80]}))
    result = abm.run(system, min_ratio=0.07, dynamics="ledger", agents=[Release])
    assert result.banks["sold"][0] == pytest.approx(100 - 3.5 / 0.04)


@pytest.mark.parametrize("dynamics", ["equilibrium", "ledger"])
def test_a_line_that_an_agent_sets_is_told_apart_from_the_shock(chain, dynamics):
    class Relief(mesa.Agent):
        def step(self):
            if self.model.round == 0:
                self.model.bank("A").external_liabilities -= 8

    found = abm.explain(chain, bank="A", losses={"A": 12}, agents=[Relief], dynamics=dynamics)
    assert found.losses.to_numpy().tolist() == [["shock", "write-off", 12], ["set", "external_liabilities", -8]]
    assert "The shock costs A 12. A gains 8 as an agent changes external_liabilities." in story(found.result)[0][1]
    assert "12 to the shock and -8 to agents' changes" in outcome(found.result)
    assert "a gain of 8 as an agent changes its external_liabilities" in why(found)


def test_a_failure_leads_back_to_the_line_that_was_set(chain):
    class Fraud(mesa.Agent):
        def step(self):
            self.model.keep_running() if self.model.round < 1 else None
            if self.model.round == 1:
                self.model.bank("A").other_assets -= 6

    found = abm.explain(chain, bank="B", agents=[Fraud])
    assert "A loses 6 as an agent changes its other_assets and fails in round 1." in why(found)
    assert "shock" not in story(found.result)[1][1]


# Whose class it is


@pytest.mark.parametrize("module", ["typing_timid", "mesa.mine", "abm.agents.mine", "builtins", "time"])
def test_a_class_is_the_users_whatever_its_module_is_called(chain, module):
    def made(share):
        rule = {"__module__": module, "must_fail": lambda self: self.equity < share * self.capital}
        return type("Timid", (abm.Bank,), rule)

    assert abm.run(chain, fail="A", lgd=0.3, bank_class=made(0.5)).defaults == 3
    assert Reach(made(0.5)).sha256 != Reach(made(0.6)).sha256


def test_a_copy_is_not_bundled():
    original = bundled("bail-in")
    assert (is_bundled(original), is_bundled(type("BailIn", (original,), {"__module__": original.__module__}))) == (
        True,
        False,
    )


# Code with no effect


def acts(self, books):
    books.inject(0.0)


def forgets(self, books):
    waited = books.state("waited")
    waited = waited + 1
    books.inject(0.0 * waited)


@pytest.mark.parametrize(
    ("option", "base", "members", "note"),
    [
        ("market_class", abm.Market, {"price_floor": 0.5}, "Nothing reads Mine.price_floor"),
        ("bank_class", abm.Bank, {"hoarding": 0.0}, "hoarding=0"),
        ("bank_class", abm.Bank, {"rule": "clearing"}, "Nothing reads Mine.rule"),
        ("bank_class", abm.Bank, {"shares_to_sell": lambda self: 1}, 'never called. Did you mean "share_to_sell"'),
        ("bank_class", abm.Bank, {"should_fail": lambda self: 1}, 'Did you mean "must_fail"'),
        ("bank_class", abm.Bank, {"min_ration": 0.1}, 'no effect. Did you mean "min_ratio"'),
        ("bank_class", Timid, {"worry": 0.5}, "Nothing reads the parameter Mine.worry"),
        ("agents", mesa.Agent, {"Step": lambda self: None}, 'Did you mean "step"'),
        ("behaviours", abm.Behaviour, {"steps": acts}, 'Mine.steps() is never called. Did you mean "step"'),
        ("behaviours", abm.Behaviour, {"term": acts, "step": acts}, 'Did you mean "terms"'),
        ("behaviours", abm.Behaviour, {"step": forgets}, "write waited[:] = "),
        ("behaviours", abm.Behaviour, {}, "Mine has neither step() nor terms()"),
        ("behaviours", abm.Behaviour, {"step": acts, "worry": 0.5}, "Nothing reads the parameter Mine.worry"),
    ],
)
def test_code_that_can_have_no_effect_is_named(chain, option, base, members, note):
    for analysis in (abm.run, abm.rank, abm.ContagionModel):
        assert notes_of(analysis, chain, **{option: type("Mine", (base,), members)}).count(note) == 1


@functools.cache
def floor_of(bank):
    return bank.floor


def test_good_code_gets_no_such_warning(chain):
    class Careful(abm.Bank):
        hoarding, floor, levy, lgd = 0.1, 0.2, 0.3, 0.5

        def must_fail(self):
            return self.equity < self.hoarding + floor_of(self) + self.must_sell()

        def must_sell(self):
            return 0

        def leverage(self):
            return self.total_assets / self.equity

    class State(mesa.Agent):
        def step(self):
            self.due = [bank.levy * self.rng.random() + self.random.random() for bank in self.model.banks]

    assert notes_of(abm.run, chain, fail="A", bank_class=Careful, agents=[State]) == ""
    for name in BUNDLED:
        said = notes_of(abm.run, chain, fail="A", behaviours=type("Copy", (bundled(name),), {}))
        assert not any(words in said for words in ("Nothing reads", "never called", "neither", "looks out")), said


def test_a_default_does_not_hide_a_misspelt_column():
    class Mine(abm.Behaviour):
        def step(self, books):
            books.inject(books.column("suport", 0.0) + books.column("absent", 0.0))

    system = abm.load(pd.DataFrame({"bank": ["A"], "capital": [1], "total_assets": [10], "support": [2]}))
    for analysis in (abm.run, abm.rank):
        said = notes_of(analysis, system, behaviours=Mine)
        assert said.count('Did you mean "support"') == 1
        assert "absent" not in said


class Late(abm.Behaviour):
    when, patient = 6, False

    def step(self, books):
        books.keep_running(self.patient & (books.round < self.when))
        books.write_off(1.0 * (books.round == self.when))


@pytest.mark.parametrize("engine", ["kernel", "agents"])
@pytest.mark.parametrize("patient", [False, True])
def test_a_behaviour_that_waits_in_vain_is_warned(chain, engine, patient):
    options = {"behaviours": Late, "params": {"patient": patient}, "engine": engine}
    for said in (notes_of(abm.run, chain, **options), notes_of(abm.run_losses, chain, np.eye(3), **options)):
        assert said.count("A behaviour looks out for round 6") == (not patient)
