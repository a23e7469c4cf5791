"""Subclasses that know nothing of the ledger keep their results, whatever they have named or overridden."""

import pytest
from samples import system_of

import abm

NAMES = "due short called support loss_funding weighted_assets sell buy borrow inject write_off target_ratio fail_ratio"


@pytest.fixture
def system():
    return system_of([("B", "A", 1)], illiquid=[20, 30, 50], capital=[2, 20, 10])


def outcome(system, **classes):
    return abm.run(system, fail="A", price_floor=0.5, **classes).banks


@pytest.mark.parametrize("name", NAMES.split())
@pytest.mark.parametrize("where", ["class", "before", "after"])
def test_a_bank_may_have_its_own_attribute_of_any_of_these_names(system, name, where):
    class Mine(abm.Bank):
        def __init__(self, model, position):
            if where == "before":
                setattr(self, name, 7)
            super().__init__(model, position)
            if where == "after":
                setattr(self, name, 7)

        def share_to_sell(self):
            assert getattr(self, name) == 7
            return super().share_to_sell()

    if where == "class":
        setattr(Mine, name, 7)
    drop = 1 - 0.5**0.2
    assert outcome(system, bank_class=Mine)["equity"].tolist() == pytest.approx(
        [2 - 20 * drop, 19 - 30 * drop, 10 - 50 * drop]
    )


def test_a_bank_may_count_its_own_equity(system):
    class Backed(abm.Bank):
        @property
        def equity(self):
            return super().equity + 5

    banks = abm.run(system, losses={"C": 14}, bank_class=Backed).banks
    assert (banks["defaulted"].sum(), banks["equity"].iloc[2]) == (0, 1)


def test_a_bank_may_value_its_own_book(system):
    class Doubled(abm.Bank):
        @property
        def book(self):
            return 2 * super().book

    # C counts 100 and may keep 10 / 0.125 = 80, so it sells a fifth of its 50 units.
    assert abm.run(system, min_ratio=0.125, bank_class={"C": Doubled}).banks["sold"].iloc[2] == pytest.approx(10)


def test_a_bank_may_send_its_own_orders(system):
    class Seller(abm.Bank):
        def resize_or_fail(self):
            self.model.market.sell("illiquid", (0.1 - self.share_sold) * self.holdings["illiquid"])
            self.share_sold = 0.1

    assert abm.run(system, bank_class=Seller).banks["sold"].tolist() == pytest.approx([2, 3, 5])


def test_a_market_may_absorb_orders(system):
    class Absorbing(abm.Market):
        def sell(self, asset, units):
            super().sell(asset, units / 2)

    assert outcome(system, market_class=Absorbing)["loss_market"].iloc[2] == pytest.approx(50 * (1 - 0.5**0.1))


def test_a_market_may_add_outside_sellers_beyond_what_banks_hold(system):
    class Crowded(abm.Market):
        def clear(self):
            if self.model.round == 0:
                self.sell("illiquid", 100)
            super().clear()

    with pytest.warns(abm.errors.DataWarning) as heard:
        assert outcome(system, market_class=Crowded)["loss_market"].tolist() == pytest.approx([15, 22.5, 37.5])
    assert any("More units" in str(each.message) for each in heard)


def test_a_model_may_have_its_own_arguments_and_step(system):
    class Shocked(abm.ContagionModel):
        def __init__(self, system, size, **options):
            super().__init__(system, **options)
            self.size = size

        def step(self):
            if self.round == 0:
                self.bank("C").external_liabilities += self.size
            super().step()

    model = Shocked(system, 11, fail="A")
    model.run_model()
    assert model.result().banks["equity"].tolist() == [2, 19, -1]
    assert model.bank("C").default_round == 1
