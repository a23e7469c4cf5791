import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm
import model_runs

pytestmark = pytest.mark.filterwarnings("ignore::abm.errors.DataWarning")

SHOCKS = {"price_shock.bonds": (0, 0.1), "price_shock.shares": (0, 0.1)}


@pytest.fixture
def holder(write):
    """One bank, with 20 of bonds and 10 of shares, and capital enough for any of these shocks."""
    banks = write("banks.csv", "bank,total_assets,capital\nA,100,50\n")
    return abm.load(banks, holdings=write("holdings.csv", "bank,asset,amount\nA,bonds,20\nA,shares,10\n"))


@pytest.fixture
def pair(write):
    """A has 100 of assets, and owes B 20 and depositors 70."""
    banks = write("banks.csv", "bank,total_assets,capital\nA,100,10\nB,100,50\n")
    return abm.load(banks, write("exposures.csv", "lender,borrower,amount\nB,A,20\n"))


def assert_indices(found, first, total):
    for kind, expected in (("first_order", first), ("total_order", total)):
        assert found.indices[kind].tolist() == pytest.approx(expected, abs=0.02)
        assert (found.indices[f"{kind}_low"] <= expected).all()
        assert (found.indices[f"{kind}_high"] >= expected).all()


def test_a_sum_of_two_shocks_shares_its_variance_by_the_squares_of_the_holdings(holder):
    found = model_runs.sensitivity(holder, ranges=SHOCKS | {"lgd": (0, 1)}, figure="loss", samples=512)
    assert found.indices["parameter"].tolist() == [*SHOCKS, "lgd"]
    assert_indices(found, [0.8, 0.2, 0], [0.8, 0.2, 0])
    assert "depends most on price_shock.bonds" in str(found)


def test_a_builders_argument_can_have_a_range():
    def banks(loan):
        table = pd.DataFrame({"bank": ["A", "B"], "total_assets": 100, "capital": 50})
        return abm.load(table, pd.DataFrame({"lender": ["B"], "borrower": ["A"], "amount": [loan]}))

    found = model_runs.sensitivity(
        banks, ranges={"loan": (0, 20), "lgd": (0, 1)}, fail=["A"], figure="loss", samples=4, replicates=1, workers=1
    )
    assert found.points["value"].tolist() == pytest.approx((found.points["loan"] * found.points["lgd"]).tolist())


def test_an_option_times_a_parameter_matches_the_closed_form(holder):
    class Again(abm.Behaviour):
        share = 0.0

        def step(self, books):
            books.write_off(self.share * 20 * (1 - books.prices["bonds"]) * (books.round == 0))

    # The loss is 20 x (1 + s). With x and s uniform on [0, 0.1] and [0, 4], in units of the squared mean, x explains
    # 1/3, 1 + s explains 4/27, and their interaction the product, 4/81.
    ranges = {"price_shock.bonds": (0, 0.1), "share": (0, 4)}
    found = model_runs.sensitivity(holder, ranges=ranges, behaviours=[Again], figure="loss", samples=512, replicates=1)
    assert_indices(found, [27 / 43, 12 / 43], [31 / 43, 16 / 43])


def test_draws_are_paired_so_an_idle_parameter_explains_exactly_nothing(holder):
    ranges = {"price_shock.bonds": (0, 0.1), "lgd": (0, 1)}
    found = [
        model_runs.sensitivity(holder, ranges=ranges, figure="loss", samples=16, random_loss=0.1, seed=seed)
        for seed in (1, 1, 2)
    ]
    assert (found[0].indices.iloc[1, 1:] == 0).all()
    assert found[0].indices.equals(found[1].indices)
    assert not found[0].indices.equals(found[2].indices)
    assert "16 samples are too few" in str(found[0])


def test_two_variants_explain_their_difference(pair):
    # A lacks its loss less 10. The state pays that, up to its budget, and without it nothing.
    variants = {"none": {}, "bail-out": {"behaviours": ["bail-out"], "params": {"recapitalise_to": 0}}}
    ranges = {"losses.A": (11, 20), "budget": (0, 10)}
    points = model_runs.sensitivity(pair, ranges=ranges, variants=variants, figure="public_purse", samples=16).points
    assert points["value"].tolist() == pytest.approx(np.minimum(points["losses.A"] - 10, points["budget"]).tolist())


def test_a_whole_number_takes_each_value_equally_often():
    found = model_runs.sensitivity("dominoes", ranges={"random_fail": (1, 4), "lgd": (0, 1)}, samples=8, replicates=1)
    assert found.points["random_fail"][:8].value_counts().to_dict() == {1: 2, 2: 2, 3: 2, 4: 2}


def test_a_figure_that_does_not_vary_has_no_indices(holder):
    found = model_runs.sensitivity(holder, "out", ranges=SHOCKS, samples=8)
    assert "defaults does not vary: it is always 0" in str(found)
    assert found.indices.iloc[:, 1:].isna().all(axis=None)


def test_equal_parameters_are_not_ranked(holder):
    ranges = SHOCKS | {"price_shock.shares": (0, 0.2)}
    assert "too few to say whether" in str(model_runs.sensitivity(holder, ranges=ranges, figure="loss", samples=64))


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"ranges": {"lgd": (0, 1)}}, "two or more"),
        ({"ranges": {"lgd": (0, 2), "uniform_loss": (0, 1)}}, "the range of lgd"),
        ({"ranges": {"lgd": (1, 0), "uniform_loss": (0, 1)}}, "the lower first"),
        ({"ranges": {"lgd": 1, "uniform_loss": (0, 1)}}, "two numbers"),
        ({"ranges": {"lgd": (0, 1), "worry": (0, 1)}}, "the range of worry: this is no option"),
        ({"ranges": {"lgd": (0, 1), "net": (0, 1)}}, "not a number that can vary"),
        ({"ranges": {"lgd": (0, 1), "lgd.Nobody": (0, 1)}}, "Nobody"),
        ({"figure": "defalts"}, 'Did you mean "defaults"'),
        ({"variants": ["none"]}, 'no variant "none"'),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, more, words):
    with pytest.raises(abm.InputError, match=words):
        model_runs.sensitivity("dominoes", tmp_path / "o", **{"ranges": {"lgd": (0, 1), "uniform_loss": (0, 1)}} | more)
    assert not (tmp_path / "o").exists()


def test_the_command_resumes_and_agrees_with_a_file(holder, write, knockon):
    flags = "--range price-shock.bonds=0:0.1 --range price_shock.shares=0:0.1 --figure loss --samples 12"
    line = f"sensitivity --banks banks.csv --holdings holdings.csv {flags} --chunk-size 16 --out out --json"
    first = knockon(line)
    assert "there are 16 samples" in first.stderr
    min(Path("out/runs/parts").iterdir()).unlink()
    again = knockon(line)
    assert "Resuming: 48 of 64" in again.stderr
    assert json.loads(again.stdout)["tables"] == json.loads(first.stdout)["tables"]
    text = 'banks = "banks.csv"\nholdings = "holdings.csv"\nfigure = "loss"\nsamples = 16\n[ranges]\n'
    write("s.toml", text + 'price_shock.bonds = [0, 0.1]\n"price_shock.shares" = [0, 0.1]\n')
    pd.testing.assert_frame_equal(pd.read_csv("out/sensitivity.csv"), model_runs.sensitivity("s.toml").indices)
    write("s.toml", text + "lgd = [0, 1]\nuniform_loss = [0, 3]\n")
    assert "s.toml, line 7: uniform_loss" in knockon("sensitivity s.toml", status=2).stderr
