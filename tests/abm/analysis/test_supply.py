import pytest
from samples import system_of

import abm
from abm.analysis.supply import supply_and_demand


def test_supply_and_demand_by_hand():
    # At a price of 0.9 equity is 2, which supports assets of 20: 70 of the book of 90 go, or 77.8 units.
    curves = supply_and_demand(
        system_of(illiquid=[100], capital=[12], total_assets=[100]), abm.Scenario(min_ratio=0.1, price_floor=0.81), 3
    )
    assert curves.to_numpy().ravel().tolist() == pytest.approx([1, 0, 0, 0.9, 70 / 0.9, 50, 0.81, 100, 100])
