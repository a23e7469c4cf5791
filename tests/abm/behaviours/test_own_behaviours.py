"""A user's behaviours, worked by hand on either engine, and what is refused."""

import inspect
import pickle
from functools import partial

import numpy as np
import pytest
from own_behaviours import DepositorRun, LenderRun
from pytest import approx  # noqa: PT013
from samples import system_of

import abm

pytestmark = pytest.mark.filterwarnings("ignore::abm.DataWarning")


@pytest.fixture(params=["kernel", "agents"])
def run(request):
    return partial(abm.run, engine=request.param)


def pair(**columns):
    """A has 10 in cash, 40 in bonds and 50 in loans, against 72 of deposits and 20 from B. B has 10 of capital."""
    lines = {"liquid": [10, 5], "other_assets": [50, 75], "external_liabilities": [72, 90]}
    return system_of([("B", "A", 20)], [("A", "bonds", 40)], **lines | columns)


def stepping(step, name="Own"):
    return type(name, (abm.Behaviour,), {"step": lambda _, books: step(books) and None})


def once(action, amounts):
    return stepping(lambda books: getattr(books, action)((books.round == 0) * np.array(amounts)))


def test_depositors_run_once_and_are_paid_a_round_later(run):
    # A's equity of 8 - 5 is 3.2% of 95. Half of 60 leaves: its 10 in cash, and 20 of bonds.
    result = run(pair(uninsured=[60, 50]), losses={"A": 5}, behaviours=DepositorRun)
    assert result.actions.to_numpy().tolist() == [[0, "A", "withdraw", "", 30]]
    assert result.banks[["paid", "sold", "equity"]].to_numpy().tolist() == [[30, 20, 3], [0, 0, 10]]
    assert result.rounds["paid"].tolist()[:2] == [0, 30]
    assert result.scenario.dynamics == "ledger"


def test_lenders_run_on_a_weak_borrower(run):
    result = run(pair(), losses={"A": 5}, behaviours=[LenderRun])
    assert result.actions.to_numpy().tolist() == [[0, "B", "call_loan", "A", 20]]
    assert result.banks[["paid", "sold", "called"]].to_numpy().tolist() == [[20, 10, 0], [0, 0, 1]]
    assert run(pair(), losses={"A": 5}, behaviours=[LenderRun], params={"worry": 0.3}).actions.empty


def test_a_conversion_saves_a_bank_and_moves_no_cash(run):
    result = run(
        pair(), losses={"A": 12}, behaviours=[once("convert", [3, 0]), once("convert_loans", [6])], history=True
    )
    assert result.banks[["equity", "bailed_in", "loss_credit"]].to_numpy().tolist() == [[5, 9, 0], [4, 0, 6]]
    assert (result.defaults, result.banks["paid"].sum(), len(result.calls)) == (0, 0, 0)


def test_each_action_stops_at_what_there_is(run):
    assert run(pair(), behaviours=once("cut_lending", [99, 0])).banks["lending_cut"].tolist() == [50, 0]
    assert run(pair(), behaviours=once("convert", [99, 0])).banks["bailed_in"].tolist() == [72, 0]
    assert run(pair(), behaviours=once("convert_loans", [99])).banks["bailed_in"].tolist() == [20, 0]
    assert run(pair(), behaviours=once("withdraw", [99, 0])).banks["paid"].tolist() == [72, 0]


def test_the_lender_of_last_resort_loses_what_the_estate_cannot_pay(run):
    result = run(pair(), fail="A", lgd=0.25, behaviours=once("borrow", [8, 4]))
    assert (result.summary()["borrowed"], result.summary()["lender_loss"]) == (12, 2)


@pytest.mark.parametrize(
    ("act", "column", "expected"),
    [
        (lambda a: a.withdraw(7), "paid", 7),
        (lambda a: a.convert(7), "bailed_in", 7),
        (lambda a: a.convert_loan("B", 7), "bailed_in", 7),
        (lambda a: a.cut_lending(7), "lending_cut", 7),
    ],
)
def test_agents_have_the_same_actions(act, column, expected):
    model = abm.ContagionModel(pair(), dynamics="ledger")
    act(a := model.bank("A"))
    model.run_model()
    assert model.result().banks[column].tolist() == [expected, 0]
    assert a.total_assets - a.owed == approx(a.equity)
    with pytest.raises(abm.InputError, match="needs the ledger"):
        act(abm.ContagionModel(pair()).bank("A"))


class Stricter(abm.Behaviour):
    ratio = 0.1

    def terms(self, books):
        books.min_ratio = self.ratio


class Hiding(abm.Behaviour):
    hidden = 3.0

    def terms(self, books):
        books.add_back += self.hidden


def test_terms_decide_sales_and_failure(run):
    # 8 is a tenth of 80, so A sheds 20: its cash and 10 of bonds. With 3 added back it is at 11%.
    assert run(pair(), behaviours=Stricter).banks["sold"].tolist() == approx([10, 0])
    assert run(pair(), behaviours=[Stricter, Hiding]).banks["sold"].tolist() == [0, 0]
    hidden = run(pair(), losses={"A": 10}, behaviours=Hiding).banks
    assert (hidden["defaulted"][0], hidden["equity"][0]) == (False, -2)


def test_the_higher_ratio_holds_and_what_is_added_back_is_summed(run):
    milder, more = type("Milder", (Stricter,), {"ratio": 0.05}), type("More", (Hiding,), {})
    assert run(pair(), behaviours=[Stricter, milder]).banks["sold"][0] == approx(10)
    assert run(pair(), behaviours=[Stricter, milder], params={"Stricter.ratio": 0.01}).banks["sold"][0] == 0
    assert not run(pair(), losses={"A": 13}, behaviours=[Hiding, more]).banks["defaulted"][0]
    assert run(pair(), losses={"A": 13}, behaviours=[Hiding, more], params={"hidden": 2}).banks["defaulted"][0]


def test_a_scope_confines_actions_to_a_bank_or_a_group(run):
    system, gift = pair(group=["fund", "bank"]), once("inject", [1, 2])
    assert run(system, behaviours={"B": gift}).banks["support"].tolist() == [0, 2]
    assert run(system, behaviours=[{"group:fund": gift}]).banks["support"].tolist() == [1, 0]
    assert run(system, behaviours=[{"group:fund": gift, "A": gift}, {"B": gift}]).banks["support"].tolist() == [1, 2]
    with pytest.raises(abm.InputError, match=r'group "fnud".*Did you mean "fund"'):
        run(system, behaviours={"group:fnud": gift})


def test_actions_pass_over_failed_banks_and_a_behaviour_can_wait(run):
    def late(books):
        books.keep_running(books.round < 3)
        books.inject(np.where(books.failed, np.nan, books.round == 3))

    assert run(pair(), fail="A", lgd=0, behaviours=stepping(late)).actions.to_numpy().tolist() == [
        [3, "B", "inject", "", 1]
    ]


def test_a_behaviour_runs_beside_agents_and_the_model_pickles():
    class Generous(abm.Bank):
        def step(self):
            self.inject(1.0 * (self.model.round == 0))

    result = abm.run(pair(), losses={"A": 5}, behaviours=LenderRun, bank_class=Generous)
    assert (result.engine, result.actions["action"].tolist()) == ("agents", ["inject", "inject", "call_loan"])
    model = abm.ContagionModel(pair(), losses={"A": 5}, behaviours=LenderRun, worry=0.4)
    model.step()
    model = pickle.loads(pickle.dumps(model))
    model.run_model()
    assert model.bank("A").debts == 0


def test_draws_are_uniform_and_follow_from_the_seed(run):
    system, gift = (
        abm.generate("ring", size=2000),
        stepping(lambda books: books.inject(books.uniform() * (books.round < 1))),
    )
    first, again, other = (run(system, behaviours=gift, seed=seed).banks["support"] for seed in (1, 1, 2))
    assert first.equals(again)
    assert np.abs(np.sort(first) - np.linspace(0, 1, 2000)).max() < 1.95 / 2000**0.5  # Kolmogorov's 0.1% line
    assert abs(first.corr(other)) < 0.08


def write_to_equity(books):
    books.equity[:, 0] = 1


def set_equity(books):
    books.equity = 1


def branch_on_round(books):
    if books.round == 0:
        books.inject(1)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda books: books.inject(np.ones(3)), r"round 0: inject\(\) was given an array of shape \(3,\).* 2 banks"),
        (lambda books: books.call_loans(books.equity), r"call_loans\(\) was given an array.* 1 loans"),
        (lambda books: books.withdraw([0, np.nan]), r'bank "B", round 0: withdraw\(\) was given nan'),
        (lambda books: books.borrow(np.where(books.round, [1, -2], 1)), r'bank "B", round 1: borrow\(\) was given -2'),
        (lambda books: books.call_loans(np.inf), r'bank "B", round 0: call_loans\(\) was given inf'),
        (lambda books: books.inject(None), "Give a number"),
        (lambda books: books.column("uninsurd"), r'no column "uninsurd". Did you mean "uninsured"'),
        (lambda books: books.column("uninsured"), r'bank "B", round 0: "uninsured" is empty'),
        (lambda books: books.equty, 'Did you mean "equity"'),
        (lambda books: books.sell("bond", 1), 'no asset "bond"'),
        (lambda books: books.sell("bonds", 41), 'bank "A", round 0: it cannot sell 41 units'),
        (lambda books: books.buy("bonds", 6), 'bank "B", round 0: it cannot buy 6 units.* has 5'),
        (lambda books: setattr(books, "min_ratio", 0.1), r"is set in terms\(\)"),
        (lambda books: 1 / 0, "ZeroDivisionError"),
        (write_to_equity, "writing to the books"),
        (set_equity, "writing to equity"),
        (branch_on_round, "np.where"),
    ],
)
def test_a_fault_is_refused_with_its_class_line_bank_and_round(run, step, message):
    with pytest.raises(abm.InputError, match=message) as refusal:
        run(pair(uninsured=[1, np.nan]), behaviours=stepping(step, "Faulty"))
    line = inspect.getsourcelines(step)[1] + (step.__name__ != "<lambda>")
    assert f"test_own_behaviours.py, line {line}: Faulty.step()" in str(refusal.value)


def test_faults_in_terms_and_a_memory_of_ones_own_are_refused(run):
    class Forgetful(abm.Behaviour):
        def step(self, books):
            self.ran = books.failed

    class Early(abm.Behaviour):
        def terms(self, books):
            books.inject(1)

    with pytest.raises(abm.InputError, match=r'books.state\("ran"\)'):
        run(pair(), behaviours=Forgetful)
    with pytest.raises(abm.InputError, match=r"Take actions in step\(\)"):
        run(pair(), behaviours=Early)
    with pytest.raises(abm.InputError, match=r'Stricter.terms\(\), bank "A", round 0: min_ratio was set to 8'):
        run(pair(), behaviours=Stricter, params={"ratio": 8})
    with pytest.raises(abm.InputError, match="a behaviour needs the ledger"):
        run(pair(), behaviours=Stricter, dynamics="equilibrium")
    with pytest.raises(abm.InputError, match="Give it as behaviours"):
        run(pair(), bank_class=Stricter)


@pytest.mark.parametrize(
    "weak",
    [
        lambda books: books.equity < books.equity.mean(),
        lambda books: books.equity < np.median(books.equity),
        lambda books: books.equity == books.equity.max(),
        lambda books: books.equity < 0.01 * books.equity.sum(),  # true of no bank here, alone or in this batch
        lambda books: books.equity[0] > 0,
        lambda books: books.equity > books.equity.mean(axis=0),
        lambda books: books.equity < books.equity.mean(axis=-1),
        lambda books: books.failed.any(),
        lambda books: np.random.default_rng().random(books.equity.shape),
    ],
)
@pytest.mark.parametrize("scenarios", [1, 3, 40])
def test_a_behaviour_that_mixes_scenarios_is_refused(weak, scenarios):
    mixing = stepping(lambda books: books.inject((books.round == 0) * weak(books)))
    with pytest.raises(abm.InputError, match=r"Own.step\(\).*axis=-1, keepdims=True"):
        abm.run_losses(pair(), np.ones((scenarios, 2)), behaviours=mixing)


def test_a_mean_over_banks_and_an_early_return_mix_nothing():
    def level(books):
        below = np.maximum(books.equity.mean(axis=-1, keepdims=True) - books.equity, 0) * (books.round == 0)
        if below.any():
            books.inject(below)

    found = abm.run_losses(pair(), [[2, 0], [0, 2], [0, 6]] * 20, behaviours=stepping(level))
    assert found.equity[:3].to_numpy().tolist() == [[8, 10], [8, 8], [8, 6]]
