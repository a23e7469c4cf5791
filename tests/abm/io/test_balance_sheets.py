import pytest
from samples import system_of

import abm

CLAIM = [("A", "B", 30)]


def sheet(system):
    return [list(getattr(system, name)) for name in ("other_assets", "external_liabilities", "capital")]


def test_items_give_capital():
    system = system_of(CLAIM, liquid=[10, 20], illiquid=[5, 25], external_liabilities=[40, 10])
    assert sheet(system) == [[0, 0], [40, 10], [5, 5]]


def test_capital_and_total_assets_give_the_remainders():
    system = system_of(CLAIM, [("A", "bonds", 15)], capital=[5, 6], total_assets=[100, 50], liquid=[10, 0])
    assert sheet(system) == [[45, 50], [95, 14], [5, 6]]


def test_capital_alone_gets_a_fictitious_outside_creditor():
    assert sheet(system_of(CLAIM, capital=[5, 6])) == [[0, 36], [25, 0], [5, 6]]


def test_capital_may_differ_from_the_items_by_rounding_only():
    items = {"other_assets": [1000.4], "external_liabilities": [930.2]}
    assert system_of(**items, capital=[70.3]).capital[0] == pytest.approx(70.2)
    with pytest.raises(
        abm.InputError, match=r'row 1: the balance sheet of "A" does not add up.* 70.2, but capital is 71'
    ):
        system_of(**items, capital=[71])


@pytest.mark.parametrize(
    ("total_assets", "cause"),
    [([20, 50], "come to 30, above total_assets of 20"), ([100, 35], "debts of 30 exceed its assets of 35")],
)
def test_positions_beyond_total_assets_are_refused(total_assets, cause):
    with pytest.raises(abm.InputError, match=cause):
        system_of(CLAIM, capital=[5, 6], total_assets=total_assets)


def test_stretch_enlarges_totals_and_keeps_capital(write):
    banks, exposures = (
        write("b.csv", "bank,capital,total_assets\nA,5,20\nB,6,35\n"),
        write("e.csv", "lender,borrower,amount\nA,B,30\n"),
    )
    assert sheet(abm.load(banks, exposures, stretch=True)) == [[0, 36], [25, 0], [5, 6]]


def test_a_system_cannot_be_changed():
    system = system_of(CLAIM, capital=[5, 6])
    for array in (system.capital, system.claims, system.exposures.data):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
