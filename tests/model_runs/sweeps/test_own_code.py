"""Classes, builders, measures, analyses and thresholds in a sweep."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import model_runs
from abm.errors import DataWarning
from model_runs.sweeps.analyses import FURTHER

FIRE_SALE = {"wipe_out": {"B01": 0.3}, "rule": "clearing", "min_ratio": 0.07, "price_floor": 0.5}
MINE = """
import abm

class Early(abm.Bank):
    share = 1.0
    def share_to_sell(self):
        return max(self.share if self.loss_credit > 0 else 0.0, super().share_to_sell())

def ring(members, seed):
    return abm.generate("ring", size=members)

def count(result):
    return len(result.banks)
"""


class Early(abm.Bank):
    share = 1.0

    def share_to_sell(self):
        return max(self.share if self.loss_credit > 0 else 0.0, super().share_to_sell())


class Spared(abm.Bank):
    def must_fail(self):
        return self.equity < -50


def chain(owed, capital=4):
    """A owes B, who owes C 6; C has a capital of 5."""
    banks = pd.DataFrame({"bank": list("ABC"), "capital": [1, capital, 5], "total_assets": 100})
    return abm.load(banks, pd.DataFrame({"lender": ["B", "C"], "borrower": ["A", "B"], "amount": [owed, 6]}))


def test_compiled_classes_and_parameters_give_what_their_agents_do():
    grid = {"bank_class": [None, Early, Spared], "params.share": [0.05, 1], "liquidity_ratio": [0.6]}
    found = model_runs.sweep("cifuentes", grid=grid, replicates=2, engine="kernel")
    assert found.results["bank_class"].unique().tolist() == ["standard", "Early", "Spared"]
    for row in found.results.to_dict("records"):
        own = {
            "Early": {"bank_class": Early, "params": {"share": row["params.share"]}},
            "Spared": {"bank_class": Spared},
        }
        system = abm.generate("homogeneous", links=3, liquidity_ratio=0.6, seed=row["seed"])
        alone = abm.run(system, engine="agents", **FIRE_SALE, **own.get(row["bank_class"], {})).banks
        standing = ((alone["equity"] < 0) & ~alone["defaulted"]).sum()
        expected = [*alone[["defaulted", "sold", "loss_market"]].sum(), standing]
        assert [row[k] for k in ("defaults", "sold", "loss_market", "insolvent_standing")] == pytest.approx(expected)
        assert found.replay(row["run"]).banks["sold"].sum() == pytest.approx(row["sold"])
    assert found.results["insolvent_standing"].any()


def test_a_class_that_cannot_be_compiled_has_one_note_and_takes_its_neighbours_along(write):
    write("lib/sweep_dice.py", "def throw(bank):\n    return bank.random.random() < 2\n")
    write("lib/sweep_late.py", "ALSO = True\n")
    write(
        "lib/mine.py",
        "import abm, sweep_dice\nclass Doomed(abm.Bank):\n    def must_fail(self):\n"
        "        from sweep_late import ALSO\n        return sweep_dice.throw(self) and ALSO\n",
    )
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = model_runs.sweep("dominoes", grid={"lgd": [0.1, 1]}, bank_class="lib/mine.py:Doomed", workers=1)
    assert found.results["defaults"].tolist() == [len(found.replay(0).banks)] * 2
    assert sum("runs as agents" in str(note.message) for note in said) == 1


def test_a_builder_and_measures_by_hand(write):
    options = {"grid": {"owed": [3, 10], "lgd": [0.5, 1]}, "fail": "A"}
    measures = {"left": lambda result: result.banks["equity"].iloc[2]}
    found = model_runs.sweep(chain, "out", measures=measures, **options)
    assert found.results["defaults"].tolist() == [1, 1, 2, 3]
    assert found.summary["left_mean"].tolist() == [5, 5, 2, -1]
    assert model_runs.sweep(chain, capital=20, **options).results["defaults"].tolist() == [1] * 4
    assert model_runs.open_sweep("out").replay(2, system=chain).defaults == 2
    with pytest.raises(abm.InputError, match="system is not what this run had"):
        model_runs.open_sweep("out").replay(2, system=lambda owed: chain(owed, 20))


def test_a_measure_changes_no_other_figure(write):
    write("banks.csv", "bank,liquid,other_assets,external_liabilities\nA,0,10,45\nB,5,50,5\n")
    write("exposures.csv", "lender,borrower,amount\nA,B,40\n")
    ledger = {"banks": "banks.csv", "exposures": "exposures.csv", "fail": "A", "haircut": 0.5}
    for options in (
        ledger | {"grid": {"run_off": [0.25, 1]}},
        {"source": "cifuentes", "grid": {"bank_class": [None, Spared]}},
    ):
        plain = model_runs.sweep(**options).results
        assert plain.filter(FURTHER).any().all()
        measured = model_runs.sweep(measures={"one": lambda _: 1}, **options).results
        pd.testing.assert_frame_equal(measured.drop(columns="one"), plain, rtol=1e-9)


def test_analyses_by_hand():
    def rows(analysis, grid, **options):
        found = model_runs.sweep(chain, grid={"owed": [3, 10]} | grid, analysis=analysis, **options)
        assert found.errors.empty
        return found.results

    assert rows("rank", {})[["contagious", "max_defaults"]].to_numpy().tolist() == [[1, 1], [2, 2]]
    edge = rows("breaking-point", {"defaults": [2, 3]}, vary="lgd", fail="A")
    assert edge["threshold"].tolist() == pytest.approx([np.nan, np.nan, 0.4, 5 / 6], abs=1e-6, nan_ok=True)
    assert edge["breaks"].tolist() == [0, 0, 1, 1]
    assert rows("rescue", {}, fail="A")["injected"].tolist() == pytest.approx([0, 6], abs=1e-3)
    assert rows("rescue", {"budget": [0.5, 2, 7]}, fail="A")["saved"].tolist() == [0, 0, 0, 0, 1, 2]
    row = rows("index", {"rho": [0.2]}, pd=0.05, draws=50).iloc[1]
    alone = abm.contagion_index(chain(10), rho=0.2, pd=0.05, draws=50, seed=row["seed"]).index
    assert row["max_index"] == alone["contagion_index"].max()


def test_frequency_and_extent_however_cells_are_cut():
    options = {"network": "erdos-renyi", "size": 20, "random_fail": 1, "replicates": 17, "chunk_size": 5}
    found = model_runs.sweep(grid={"links": [1, 2], "lgd": [0, 1]}, threshold=0.05, equity=3, **options)
    for (_, rows), cell in zip(found.results.groupby(found.axes), found.summary.to_dict("records"), strict=True):
        passed = rows["defaults"][rows["defaults"] > 1].to_numpy(float) / 20
        expected = [len(passed) / 17, *stats.binomtest(len(passed), 17).proportion_ci()]
        assert [cell[f"frequency_{part}"] for part in ("mean", "low", "high")] == pytest.approx(expected)
        assert cell["extent_mean"] == pytest.approx(passed.mean() if len(passed) else np.nan, nan_ok=True)
    assert found.summary["frequency_mean"].between(0.01, 0.99).any()


def test_the_command_line(knockon, write):
    write("mine.py", MINE)
    write("grid.toml", model_runs.example("cifuentes").read_text() + "\n[grid]\nparams.share = [0.1, 1]\n")
    knockon("sweep grid.toml --axis bank_class=standard,mine.py:Early --liquidity-ratio 0.9 --out a")
    sold = pd.read_csv("a/results.csv")["sold"]
    assert "--bank-class again" in knockon("run a --replay 1", status=2).output
    for run, flag in enumerate(["", "--bank-class mine.py:Early"] * 2):
        assert json.loads(knockon(f"run a --replay {run} --json {flag}").stdout)["sold"] == pytest.approx(sold[run])
    write("own.toml", "[grid]\nmembers = [3, 4]\n")
    knockon("sweep own.toml --system mine.py:ring --measure mine.py:count --out b")
    assert pd.read_csv("b/summary.csv")["count_mean"].tolist() == [3, 4]
    knockon("sweep dominoes --analysis breaking-point --vary lgd --axis defaults=2,3 --out c")
    again = json.loads(knockon("run c --replay 1 --json").stdout)["tables"]["breaking_point"][0]
    assert again["threshold"] == pytest.approx(pd.read_csv("c/results.csv")["threshold"][1])
    write("code.toml", '[grid]\nbank_class = ["mine.py:Early"]\n')
    assert "runs no code" in knockon("sweep code.toml --system mine.py:ring --out d", status=2).output


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("dominoes", {"grid": {"params.share": [1]}}, "no agent class has a parameter"),
        ("dominoes", {"grid": {"params.share": [1]}, "bank_class": Early, "params": {"share": 0}}, "both"),
        ("dominoes", {"grid": {"bank_class": [None, abm.Bank]}}, "twice"),
        ("dominoes", {"grid": {"budget": [1]}, "analysis": "rank"}, "cannot be an axis"),
        ("dominoes", {"analysis": "rank", "threshold": 0.1}, "cannot use it"),
        ("dominoes", {"analysis": "breaking-point"}, "this is needed"),
        ("dominoes", {"measures": {"defaults": len}}, "already"),
        ("dominoes", {"measures": {"all": lambda result: result.banks}}, "one number"),
        (chain, {"grid": {"owed": [1], "owned": [1]}}, "cannot be an axis"),
        (chain, {"grid": {"owed": [1], "links": [1]}}, "no such argument"),
        (chain, {}, 'needs "owed"'),
        (lambda: None, {}, "must return a BankingSystem"),
    ],
)
def test_what_cannot_work_is_refused(source, options, message):
    with pytest.raises(abm.InputError, match=message):
        model_runs.sweep(source, **options)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("dominoes", {"budget": 3}, 'no use of "budget"'),
        ("cifuentes", {"grid": {"lgd": [0.1, 1]}}, "lgd axis has no effect"),
        (lambda **axes: chain(3), {"grid": {"owed": [1, 2]}}, "owed axis seems to have no effect"),
        ("dominoes", {"measures": {"bad": lambda result: 1 / 0}}, "1 of 1 run failed"),
    ],
)
def test_what_does_nothing_is_warned_of(source, options, message):
    with pytest.warns(DataWarning, match=message):
        model_runs.sweep(source, **options)


def test_a_notebook_shows_a_table_and_a_figure_with_text_as_text():
    page = model_runs.sweep("dominoes", grid={"bank_class": {"<b>$x_$": Early, "plain": None}})._repr_html_()
    assert ("<table" in page, "data:image/png" in page, "&lt;b&gt;" in page, "<b>" in page) == (True, True, True, False)
