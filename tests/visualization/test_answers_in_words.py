import re

import pandas as pd
import pytest
from pytest import approx  # noqa: PT013
from samples import system_of

import abm
from visualization.text import chains, edges
from visualization.text.story import narrate

HOLDER = {"holdings": [("A", "x", 30), ("A", "y", 70)], "capital": [10]}


def test_a_breaking_point_that_replaces_a_tables_cells_says_how_to_run_it():
    system, assets = system_of(**HOLDER), pd.DataFrame({"asset": ["x", "y"], "price_shock": [0.02, 0.01]})
    with pytest.warns(abm.DataWarning, match='values given for "x".*"y"') as said:
        found = abm.breaking_point(system, assets=assets, vary="price_shock", defaults=1).breaking_point
    value = float(re.search(r'price_shock=\{"NAME": (\S+)\}\. ', " ".join(str(each.message) for each in said))[1])
    assert value == approx(0.1)
    assert abm.run(system, assets=assets, price_shock=dict.fromkeys("*xy", value)).defaults == 1
    assert "just over 10% in the price of every marketable asset would bring down 1 bank," in edges.headline(found)


def test_a_bank_that_its_own_sales_bring_down_is_not_said_to_fail_on_the_shock():
    system = system_of(holdings=[("A", "x", 50)], capital=[6])
    options = {
        "price_shock": {"x": 0.1},
        "price_floor": 0.5,
        "min_ratio": 0.1,
        "target_ratio": 0.12,
        "demand": "linear",
    }
    said = chains.why(abm.explain(system, **options))
    assert re.search(r"survives a loss of 5 to the shock, then loses \S+ on x, which it has been selling itself", said)


def test_the_story_names_no_other_asset_when_there_is_none():
    shocks = {"x": 0.01, "*": 0.02}
    assert "every other asset" in narrate(abm.run(system_of(**HOLDER), price_shock=shocks, history=True))
    assert "other asset" not in narrate(abm.run(system_of(**HOLDER), price_shock=shocks | {"y": 0.01}, history=True))


def test_a_price_never_falls_to_where_it_was():
    # 0.9794 times 0.9993 is 0.97871.
    result = abm.run(system_of(**HOLDER), fail="A", price_shock={"*": 0.0206}, price_floor=0.9993, history=True)
    assert "falls from 0.9794 to 0.9787" in narrate(result)
