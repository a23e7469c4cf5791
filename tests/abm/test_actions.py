"""What each action does, worked out by hand; what is refused; and what holds whatever agents do."""

import copy
import pickle
import re
import warnings

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from samples import random_case, seeds, system_of

import abm
from abm.errors import DataWarning
from model_runs import example

# Each unit sold takes 0.005 off the price.
LEDGER = {"dynamics": "ledger", "demand": "linear", "price_floor": 0.5, "depth": 100}
BOTH = pytest.mark.parametrize("dynamics", ["equilibrium", "ledger"])


@pytest.fixture
def system():
    """B has lent A 20. A's other assets are 55 and its deposits 70; B's are 30 and 90."""
    held = [("A", "gov", 20), ("A", "abs", 20), ("B", "gov", 20)]
    return system_of([("B", "A", 20)], held, capital=[10, 10], total_assets=[100, 100], liquid=[5, 30])


def play(system, act, when=0, **options):
    """The settled model, in which a further agent has called ``act(A, B)`` in one round."""

    class Actor(mesa.Agent):
        def step(self):
            if self.model.round < when:
                self.model.keep_running()
            elif self.model.round == when:
                act(self.model.bank("A"), self.model.bank("B"))

    model = abm.ContagionModel(system, agents=[Actor], **options)
    model.run_model()
    return model, model.bank("A"), model.bank("B")


def run_example(name, **options):
    return abm.run(*abm.read_scenario(example(name)), **options).banks


@pytest.mark.parametrize("engine", ["kernel", "agents"])
@pytest.mark.parametrize(
    ("name", "rounds", "equity"),
    [("bank-run", [0, 2, -1, 3, -1], [9.9, -0.2, 7, -1.6, 8]), ("hoarding", [-1, -1, -1, 3, 4], [6, 3, 6, -3, -1])],
)
def test_the_examples_go_as_their_files_say(name, rounds, equity, engine):
    banks = run_example(name, engine=engine)
    assert banks["default_round"].fillna(-1).tolist() == rounds
    assert banks["equity"].tolist() == pytest.approx(equity)


@BOTH
def test_a_second_shock_comes_after_quiet_rounds_and_spreads(system, dynamics):
    model, a, b = play(system, lambda a, b: a.write_off(60), when=4, dynamics=dynamics)
    assert (a.default_round, a.loss_shock, a.other_assets, a.external_liabilities) == (4, 60, 0, 75)
    assert (b.default_round, b.equity) == (5, -10)
    assert model.result().actions.to_numpy().tolist() == [[4, "A", "write_off", "", 60]]


@BOTH
def test_a_pro_rata_write_off_shrinks_every_asset_and_is_no_sale(system, dynamics):
    _, a, _ = play(system, lambda a, b: a.write_off(5), write_off="pro-rata", dynamics=dynamics)
    assert (a.liquid, a.book, a.other_assets, a.equity, a.sold) == pytest.approx((4.75, 38, 52.25, 5, 0))


@BOTH
def test_an_injection_saves_a_bank_in_the_round_it_would_fail(system, dynamics):
    model, a, _ = play(system, lambda a, b: a.inject(3), losses={"A": 12}, dynamics=dynamics)
    assert (a.failed, a.liquid, a.equity, a.loss_shock) == (False, 8, 1, 12)
    assert model.result().banks["support"].tolist() == [3, 0]


@BOTH
def test_an_injection_into_a_failed_bank_goes_to_its_creditors(system, dynamics):
    _, a, b = play(system, lambda a, b: a.inject(9), when=3, losses={"A": 28}, rule="clearing", dynamics=dynamics)
    assert (a.failed, a.recovery, b.loss_credit) == pytest.approx((True, 81 / 90, 2))


@BOTH
def test_borrowing_changes_no_equity(system, dynamics):
    _, a, _ = play(system, lambda a, b: a.borrow(7), dynamics=dynamics)
    assert (a.liquid, a.external_liabilities, a.equity) == (12, 77, 10)


def test_a_sale_is_filled_halfway_and_marks_down_every_holder(system):
    _, a, b = play(system, lambda a, b: a.sell("gov", 8), **LEDGER)
    assert a.holdings == {"gov": 12, "abs": 20}
    assert (a.liquid, a.loss_market, b.loss_market) == pytest.approx((5 + 8 * 0.98, 8 * 0.02 + 12 * 0.04, 20 * 0.04))


def test_an_order_shrinks_with_a_write_off_in_the_same_round(system):
    _, a, _ = play(system, lambda a, b: (a.sell("gov", 20), a.write_off(5)), write_off="pro-rata", dynamics="ledger")
    assert (a.holdings["gov"], a.sold, a.liquid) == pytest.approx((0, 19, 4.75 + 19))


def test_a_purchase_offsets_a_sale(system):
    model, _, b = play(system, lambda a, b: (a.sell("abs", 12), b.buy("abs", 4)), **LEDGER)
    assert model.market.prices == pytest.approx({"gov": 1, "abs": 0.96})
    assert (b.holdings["abs"], b.liquid, b.sold, b.loss_market) == pytest.approx((4, 30 - 4 * 0.98, -4, 4 * 0.02))


def test_a_called_loan_is_paid_next_round_and_only_once(system):
    model, a, b = play(system, lambda a, b: (b.call_loan(a, 15), b.call_loan("A", 15)), dynamics="ledger")
    assert model.result().rounds["paid"].tolist()[:2] == [0, 20]
    assert (b.claims, b.liquid, b.called) == ({}, 50, 1)
    assert (a.debts, a.liquid, a.sold) == pytest.approx((0, 0, 15))


def test_a_call_on_a_bank_that_fails_lapses(system):
    _, a, b = play(system, lambda a, b: b.call_loan(a, 20), fail="A", lgd=0.25, dynamics="ledger")
    assert (a.debts, b.liquid, b.equity) == (20, 30, 5)


def test_a_lender_of_last_resort_stops_a_run(system):
    run = {"withdrawal": {"A": 1.0}, "haircut": 0.6}  # 70 is due, and A can raise 5 + 40 + 22
    assert abm.run(system, **run).banks["cause"].tolist()[0] == "illiquid"
    _, a, _ = play(system, lambda a, b: a.borrow(a.short), **run)
    assert (a.failed, a.liquid, a.external_liabilities, a.sold, a.equity) == (False, 0, 65, 0, 10)


def test_cash_spent_on_a_purchase_does_not_also_repay_deposits(system):
    model = abm.ContagionModel(system, dynamics="ledger", min_ratio=0.125)
    model.bank("B").buy("abs", 25)
    model.step()
    # B must shed 100 - 80: the 5 of cash that is left, and 15 of its 20 in gov, which turn into cash.
    assert (model.bank("B").external_liabilities, model.bank("B").liquid) == pytest.approx((85, 15))


def test_a_class_attribute_or_parameter_sets_a_leverage_target(system):
    class Targeter(abm.Bank):
        min_ratio = 0.1

    # With equity 9, A may keep 90 of its 99: it repays its 5 of cash, and sells 4 to repay that too.
    options = {"bank_class": Targeter, "losses": {"A": 1}, "fail_ratio": 0.0}
    assert abm.run(system, **options).banks.loc[0, ["liquid_sold", "sold"]].tolist() == pytest.approx([9, 4])
    assert abm.run(system, params={"min_ratio": 0.05}, **options).banks["liquid_sold"].sum() == 0


def test_a_runner_ruins_a_borrower_that_would_have_stood():
    class Runner(abm.Bank):
        worry = 0.5

        def step(self):
            for borrower, amount in self.claims.items():
                if borrower.equity < self.worry * borrower.capital:
                    self.call_loan(borrower, amount)

    options = {"hoarding": 0, "losses": {"Dahlia": 3}, "bank_class": Runner}
    # Dahlia keeps 2 of its 5. Asked for 24 with 4 in hand it loses 20, and its run-off of 8 costs Elder 5.
    assert run_example("hoarding", **options)["equity"].tolist() == pytest.approx([6, 6, 6, -18, -1])
    assert run_example("hoarding", params={"worry": 0.3}, **options)["equity"].tolist() == pytest.approx(
        [6, 6, 6, 2, 4]
    )


@pytest.mark.parametrize(("gov", "left"), [(0, (15.5, 15.5)), (9, (11, 20)), (1, (19 * 31 / 39, 20 * 31 / 39))])
def test_a_bank_raises_what_is_due_and_its_own_orders_count(system, gov, left):
    class Unwilling(abm.Bank):
        def share_to_sell(self):
            return 0.0

    _, a, _ = play(system, lambda a, b: a.sell("gov", gov), withdrawal={"A": 0.2}, bank_class=Unwilling)
    assert (a.holdings["gov"], a.holdings["abs"], a.liquid) == pytest.approx((*left, 0))


@BOTH
def test_the_share_to_sell_is_cumulative(system, dynamics):
    class Half(abm.Bank):
        def share_to_sell(self):
            return 0.5

    assert abm.run(system, bank_class=Half, dynamics=dynamics).banks["sold"].tolist() == pytest.approx([20, 10])


def test_orders_come_on_top_of_the_share_to_sell(system):
    class Half(abm.Bank):
        def share_to_sell(self):
            return 0.5

    _, a, _ = play(system, lambda a, b: a.sell("gov", 3), bank_class=Half, dynamics="ledger")
    assert a.holdings == pytest.approx({"gov": 7, "abs": 10})


def test_the_share_to_call_is_cumulative_and_needs_the_ledger(system):
    class Caller(abm.Bank):
        def share_to_call(self):
            return 0.25

    assert abm.run(system, bank_class=Caller, dynamics="ledger").banks["paid"].tolist() == [5, 0]
    with pytest.raises(abm.InputError, match=r"Caller.share_to_call\(\) needs the ledger"):
        abm.run(system, bank_class=Caller)


def test_the_ledger_ends_on_a_banks_own_marks(system):
    class Prudent(abm.Bank):
        def write_down_claims(self):
            self.loss_credit = 0.1 * sum(self.claims.values())

    assert abm.run(system, bank_class=Prudent, dynamics="ledger").banks["equity"].tolist() == [10, 8]


@pytest.mark.parametrize(
    ("act", "options", "remedy"),
    [
        (lambda a, b: b.sell("gov", 1), {}, 'Give dynamics="ledger"'),
        (lambda a, b: b.buy("gov", 1), {}, 'Give dynamics="ledger"'),
        (lambda a, b: b.call_loan(a, 1), {}, 'Give dynamics="ledger"'),
        (lambda a, b: (b.sell("gov", 15), b.sell("gov", 6)), LEDGER, "it holds 20. Sell fewer"),
        (lambda a, b: b.sell("gold", 1), LEDGER, "which is no asset"),
        (lambda a, b: b.buy("gov", 31), LEDGER, "Buy fewer, or borrow() first"),
        (lambda a, b: b.buy("gov", 1), LEDGER | {"fail": "B"}, "Choose a bank that stands"),
        (lambda a, b: b.call_loan(b, 1), LEDGER, "Choose from its claims"),
        (lambda a, b: b.inject(-1), {}, "Give a finite number"),
        (lambda a, b: b.borrow(float("nan")), {}, "Give a finite number"),
        (lambda a, b: b.write_off("3"), {}, "Give a finite number"),
        (lambda a, b: b.claims.__setitem__(a, 0), LEDGER, "Use call_loan()"),
        (lambda a, b: b.claims.pop(a), {}, "Use call_loan()"),
        (lambda a, b: b.holdings.update(gov=0), {}, "Use sell() or buy()"),
        (lambda a, b: setattr(b, "holdings", {}), LEDGER, "Use sell() or buy()"),
        (lambda a, b: setattr(b, "debts", 0), {}, "Have the lender use call_loan()"),
        (lambda a, b: setattr(b, "capital", 50), LEDGER, "Use inject() or write_off()"),
        (lambda a, b: setattr(b, "due", 0), LEDGER, "Use another name"),
    ],
)
def test_a_refusal_names_the_bank_the_round_and_the_remedy(system, act, options, remedy):
    with pytest.raises(abm.InputError, match=f'bank "B", round 2: .*{re.escape(remedy)}'):
        play(system, act, when=2, **options)


def test_cash_that_is_due_cannot_be_spent(system):
    with pytest.raises(abm.InputError, match="it has 12 in liquid assets beyond what is due"):
        play(system, lambda a, b: b.buy("gov", 13), withdrawal={"B": 0.2})


def test_an_action_inside_a_decision_is_refused(system):
    class Hasty(abm.Bank):
        def must_fail(self):
            self.inject(1)

    with pytest.raises(abm.InputError, match=r'bank "A", round 0: .*Call it in step\(\)'):
        abm.run(system, bank_class=Hasty)


def test_an_order_that_bypasses_the_books_is_refused_or_warned_of(system):
    class Direct(abm.Bank):
        def step(self):
            if self.model.round == 0:
                self.model.market.sell("gov", 1)

    with pytest.raises(abm.InputError, match=r'bank "A", round 0: .*use a bank\'s sell\(\)'):
        abm.run(system, bank_class=Direct, **LEDGER)
    with pytest.warns(DataWarning, match="moves the price only"):
        abm.run(system, bank_class=Direct)


@pytest.mark.parametrize(
    ("attributes", "params", "message"),
    [({"min_ratio": 8}, {}, "min_ratio is 8. Give a share"), ({"recovery": 0.4}, {"recovery": 0.3}, "another name")],
)
def test_a_senseless_parameter_is_refused(system, attributes, params, message):
    with pytest.raises(abm.InputError, match=message):
        abm.run(system, bank_class=type("Mine", (abm.Bank,), attributes), params=params)


def test_a_ratio_of_the_ledger_is_not_ignored_in_silence(system):
    with pytest.warns(DataWarning, match="Mine.fail_ratio needs the ledger"):
        abm.run(system, bank_class=type("Mine", (abm.Bank,), {"fail_ratio": 0.2}))


@pytest.mark.parametrize("is_time", [lambda now: now == 3, lambda now: now >= 3, lambda now: now > 2])
def test_waiting_for_a_round_that_never_comes_is_warned_of(system, is_time):
    class Late(abm.Bank):
        def step(self):
            if is_time(self.model.round):
                self.write_off(30)

    with pytest.warns(DataWarning, match=r"round 3, but the cascade settled.*keep_running"):
        abm.run(system, bank_class=Late)


def test_an_agent_that_keeps_the_model_running_hears_no_warning(system):
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        assert play(system, lambda a, b: None, when=3)[0].round == 3


def test_the_command_line_takes_further_agents_and_parameters(knockon, write):
    lines = ["import mesa", "class Fund(mesa.Agent):", " size = 0.0", " def step(self):"]
    write("fund.py", "\n".join([*lines, "  self.model.bank('Birch').inject(self.size * (self.model.round == 0))"]))
    # Birch loses 20 on Alder, and has 6.
    for size, defaults in ((1, 5), (14, 1)):
        knockon("run", "dominoes", "--agent-class", "fund.py:Fund", "--param", f"size={size}", "--out", f"out{size}")
        assert pd.read_csv(f"out{size}/banks.csv")["defaulted"].sum() == defaults


def test_an_agent_that_never_rests_is_an_error(system):
    with pytest.raises(abm.NotSettledError, match="keep_running"):
        play(system, None, when=100, max_rounds=10)


@BOTH
@pytest.mark.parametrize("shock", [lambda a: a.write_off(30), lambda a: setattr(a, "other_assets", 25)])
def test_a_shock_between_steps_wakes_a_settled_model(system, shock, dynamics):
    model = abm.ContagionModel(system, dynamics=dynamics)
    model.run_model()
    shock(model.bank("A"))
    with pytest.raises(abm.NotSettledError):
        model.result()
    model.run_model()
    assert model.result().banks["equity"].tolist() == [-20, -10]


@BOTH
def test_a_run_never_ends_in_silence_with_an_insolvent_bank_standing(system, dynamics):
    class Forborne(abm.Bank):
        grace, strikes = 1, 0

        def must_fail(self):
            self.strikes += super().must_fail()
            return self.strikes > self.grace

    options = {"losses": {"A": 11}, "bank_class": Forborne, "dynamics": dynamics}
    assert abm.run(system, **options).defaults == 2
    with pytest.warns(DataWarning, match="Insolvent at the end.*A"):
        abm.run(system, params={"grace": 9}, **options)
    with pytest.warns(DataWarning, match="Insolvent at the end.*A"):
        abm.ContagionModel(system, params={"grace": 9}, **options).run_model()


class Erratic(abm.Bank):
    """Takes random actions for four rounds, from a stream of its own that does not depend on whose turn it is."""

    seed = 0

    def step(self):
        if self.model.round > 3:
            return
        self.model.keep_running()
        rng = np.random.default_rng([self.seed, self.model.round, int(self.name[1:])])

        def some(amount):
            return max(amount, 0) * min(rng.uniform(0, 1.2), 1) * (rng.random() < 0.4)

        other = self.model.bank(f"b{rng.integers(len(self.model.banks))}")
        other.inject(some(2))
        other.borrow(some(5))
        other.write_off(some(3))
        if self.model.options.dynamics == "ledger":
            for asset, units in self.holdings.items():
                self.sell(asset, some(units))
            self.buy("x", some(self.liquid - self.due) / self.model.market.prices["x"])
            for borrower, amount in self.claims.items():
                self.call_loan(borrower, some(amount))


def erratic_model(seed, ledger):
    system, options = random_case(seed, n=6)
    if ledger:
        options |= {"run_off": 0.4, "hoarding": 0.2, "haircut": 0.3, "withdrawal": 0.1, "dynamics": "ledger"}
    options["write_off"] = "pro-rata" if seed % 3 == 0 else "other-assets"
    return abm.ContagionModel(system, bank_class=Erratic, params={"seed": seed}, **options)


@settings(max_examples=40)
@given(seeds)
@pytest.mark.parametrize("ledger", [False, True])
def test_the_books_balance_whatever_agents_do(ledger, seed):
    model, shuffled = erratic_model(seed, ledger), erratic_model(seed, ledger)
    banks = list(model.banks)
    units = {asset: sum(bank.holdings.get(asset, 0) for bank in banks) for asset in "xy"}
    while not model.settled:
        model.step()
        for bank in banks:
            losses = bank.loss_shock + bank.loss_credit + bank.loss_market + bank.loss_funding
            assert bank.capital - bank.equity == pytest.approx(losses - bank.support, abs=1e-8)
            assert bank.debts == pytest.approx(sum(lender.claims.get(bank, 0) for lender in banks), abs=1e-8)
            if ledger or model.settled:  # the equilibrium marks its books at the start of the next round
                claims = sum(amount * borrower.recovery for borrower, amount in bank.claims.items())
                assert bank.liquid + bank.book + bank.other_assets + claims - bank.owed == pytest.approx(
                    bank.equity, abs=1e-8
                )
        for asset in "xy" * ledger:
            held = [bank.holdings.get(asset, 0) for bank in banks]
            assert min(held) >= 0
            if model.options.write_off != "pro-rata":  # which destroys units
                assert sum(held) + model.market.sold[asset] == pytest.approx(units[asset], abs=1e-8)
        assert sum(bank.sold for bank in banks) == pytest.approx(sum(model.market.sold.values()), abs=1e-8)
    assert all(bank.failed or not bank.can_fail or bank.equity > -1e-8 for bank in banks)
    while not shuffled.settled:
        shuffled.banks.shuffle(inplace=True)
        shuffled.step()
    pd.testing.assert_frame_equal(model.result().banks, shuffled.result().banks, atol=1e-9)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_model_pickled_in_mid_run_goes_on_to_the_same_result(clone):
    model = erratic_model(4, ledger=True)
    model.step()
    model.bank("b1").inject(1)
    twin = clone(model)
    model.run_model()
    assert twin.round == 0
    twin.run_model()
    for table in ("banks", "rounds", "actions"):
        pd.testing.assert_frame_equal(getattr(model.result(), table), getattr(twin.result(), table))


def test_a_chain_of_thousands_of_banks_pickles():
    names = [f"b{k}" for k in range(3000)]
    banks = pd.DataFrame({"bank": names, "capital": [1.0] * 3 + [5.0] * 2997})
    loans = pd.DataFrame({"lender": names[1:], "borrower": names[:-1], "amount": 2.0})
    model = abm.ContagionModel(abm.load(banks, loans), fail="b0", dynamics="ledger")
    model.step()
    twin = pickle.loads(pickle.dumps(model))
    twin.run_model()
    assert twin.result().defaults == 3


def test_a_price_that_is_written_in_a_step_is_refused():
    class Meddler(abm.Bank):
        def step(self):
            self.model.market.prices["illiquid"] = 0.5

    with pytest.raises(abm.InputError, match=r"round 0: writing to market.prices would be lost"):
        abm.run(system_of(illiquid=[10], capital=[5]), bank_class=Meddler)
