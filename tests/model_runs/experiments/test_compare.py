import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm
import model_runs
import visualization
from model_runs.experiments.comparing import paired_differences
from visualization.figures.style import png

pytestmark = pytest.mark.filterwarnings("ignore::abm.errors.DataWarning")

PAYERS = ["shareholders", "bailed_in_creditors", "outside_creditors", "public_purse"]
RANDOM = {"network": "erdos-renyi", "size": 8, "random_loss": 0.1, "rule": "clearing", "write_off": "pro-rata"}
POLICIES = {"none": {}, "bail-in": {"behaviours": ["bail-in"]}, "bail-out": {"behaviours": ["bail-out"]}}
FILE = """network = "ring"
random_loss = 0.1
replicates = 6
[variants."no policy"]
[variants.bail-in]
behaviours = ["bail-in"]
params.bail_in_share = 0.02
[ranges]
lgd = [0.2, 0.8]
uniform_loss = [0, 0.05]
"""


class Placebo(abm.Behaviour):
    def step(self, books):
        books.inject(0 * books.uniform())


@pytest.fixture
def pair(write):
    """A has 100 of assets, and owes B 20 and depositors 70. B has 80 besides its loan, and owes depositors 90."""
    banks = write("banks.csv", "bank,total_assets,capital\nA,100,10\nB,100,10\n")
    return abm.load(banks, write("exposures.csv", "lender,borrower,amount\nB,A,20\n"))


def rows(found, figure):
    return found.table[found.table["figure"] == figure].set_index("variant")


@pytest.mark.parametrize("engine", ["kernel", "agents"])
def test_a_placebo_differs_by_exactly_nothing(engine):
    variants = {"none": {}, "placebo": {"behaviours": [Placebo]}}
    found = model_runs.compare(variants=variants, replicates=8, engine=engine, **RANDOM)
    none, placebo = (
        runs.drop(columns="variant").reset_index(drop=True) for _, runs in found.results.groupby("variant")
    )
    assert none["defaults"].nunique() > 1
    pd.testing.assert_frame_equal(none, placebo, check_exact=True)
    assert (found.table.query("variant == 'placebo'").loc[:, "difference":] == 0).all(axis=None)
    assert '"none" ran on the ledger too' in str(found)


def test_the_interval_holds_a_known_difference_as_often_as_it_claims(pair):
    # Each bank loses a uniform share, up to random_loss, of its total assets of 100.
    variants = {"mild": {"random_loss": 0.02}, "harsh": {"random_loss": 0.06}}
    found = model_runs.compare(pair, variants=variants, replicates=30 * 400, seed=3)
    values = found.results["outside_loss"].to_numpy().reshape(2, 400, 30)
    known = 200 * (0.06 - 0.02) / 2
    tables = [paired_differences("", list(variants), values[:, k]).iloc[1] for k in range(400)]
    held = np.mean([row["difference_low"] < known < row["difference_high"] for row in tables])
    assert 0.92 < held < 0.98
    whole = rows(found, "outside_loss").loc["harsh"]
    assert whole["difference_low"] < known < whole["difference_high"]
    assert (whole["better"], whole["worse"]) == (0, 1)


def test_the_statistics_match_a_hand_calculation():
    row = paired_differences("x", ["a", "b"], np.array([[1.0, 2, 3, 4], [0, 2, 6, 6]])).iloc[1]
    half = 3.182446 * (10 / 3) ** 0.5 / 2  # the gaps are -1, 0, 3 and 2
    assert row["mean":].tolist() == pytest.approx([3.5, 6, 1, 1 - half, 1 + half, 0.25, 0.5])
    assert paired_differences("x", ["a"], np.arange(100.0)[None])["tail"][0] == 97


def test_who_pays_matches_a_hand_calculation(pair):
    # A loses 19. Alone it lacks 9, a tenth of its debts. A policy brings its equity from -9 back to 0.05 * 81.
    params = {"recapitalise_to": 0.05, "bail_in_share": 0.5}
    found = model_runs.compare(pair, variants=POLICIES, losses={"A": 19}, rule="clearing", params=params)
    expected = [[12, 0, 7, 0], [5.95, 13.05, 0, 0], [5.95, 0, 0, 13.05]]
    assert found.who_pays[PAYERS].to_numpy() == pytest.approx(np.array(expected))
    assert found.who_pays["outside_loss"].tolist() == pytest.approx([19] * 3)
    assert found.table[["tail", "difference_low", "difference_high"]].isna().all(axis=None)
    assert "Nothing in this scenario is random" in str(found)


def test_a_converted_interbank_loan_is_counted_once(pair):
    # B's converted 9 falls on B's shareholders.
    converting = {"behaviours": ["bail-in"], "params": {"recapitalise_to": 0, "bail_in_share": 0, "interbank": 1}}
    found = model_runs.compare(pair, variants={"a": {}, "b": converting}, losses={"A": 19}, rule="clearing")
    assert found.results["loans_converted"][1] == pytest.approx(9)
    assert found.who_pays[PAYERS].iloc[1].tolist() == pytest.approx([19, 0, 0, 0])


@pytest.mark.parametrize("dynamics", ["equilibrium", "ledger"])
def test_under_clearing_outside_creditors_lose_their_deposits_times_one_less_recovery(dynamics):
    def unpaid(result):
        return float(result.system.external_liabilities @ (1 - result.banks["recovery"]))

    variants = {"a": {}, "b": {"random_loss": 0.2}}
    runs = model_runs.compare(variants=variants, measures=[unpaid], replicates=8, dynamics=dynamics, **RANDOM).results
    assert (runs["unpaid"] > 0).sum() > 8
    assert runs["outside_creditors"].tolist() == pytest.approx(runs["unpaid"].tolist())


def test_a_negative_share_is_explained(pair):
    # The estate of A lacks nothing, yet B loses lgd of its loan of 20.
    found = model_runs.compare(pair, variants={"a": {"lgd": 0.25}, "b": {"lgd": 0.4}}, fail=["A"])
    assert found.who_pays["outside_creditors"].tolist() == pytest.approx([-5, -8])
    assert "no gain to depositors" in str(found)


def test_a_variant_changes_one_entry_and_leaves_the_rest():
    variants = {"a": {}, "b": {"price_shock": {"mortgages": 0.01}}, "c": {"price_shock.mortgages": 0.01}}
    runs = model_runs.compare("fire-sale", variants=variants).results
    system, _ = abm.read_scenario(model_runs.example("fire-sale"))
    more = 0.01 * system._supply[list(system.assets).index("mortgages")]
    assert (runs["loss_shock"] - runs["loss_shock"][0]).tolist() == pytest.approx([0, more, more])


@pytest.mark.parametrize(
    ("last", "words"),
    [
        ({"lgd": 2}, 'variant "b": lgd'),
        ({"lgdd": 1}, 'Did you mean "lgd"'),
        ({"seed": 1}, "cannot differ between variants"),
        ({"fail": ["Nobody"]}, "Nobody"),
        ({"params": {"worry": 1}}, "worry"),
        ({"behaviours": ["bail-inn"]}, 'variant "b"'),
        (3, "a table of options"),
    ],
)
def test_a_bad_variant_is_refused_before_any_is_run(tmp_path, last, words):
    with pytest.raises(abm.InputError, match=words):
        model_runs.compare("dominoes", tmp_path / "out", variants={"a": {}, "b": last})
    assert not (tmp_path / "out").exists()


def test_failed_runs_are_not_averaged_away():
    def fussy(result):
        return 1 / (result.summary()["defaults"] - 8)

    with pytest.raises(abm.InputError, match="runs failed, and leaving them out"):
        model_runs.compare(variants={"a": {}, "b": {"random_loss": 0.3}}, measures=[fussy], replicates=12, **RANDOM)


def test_the_command_resumes_and_agrees_with_python(write, knockon):
    line = f"compare {write('s.toml', FILE)} --chunk-size 2 --out out --json"
    first = knockon(line)
    assert "[ranges] are for knockon sensitivity" in first.stderr
    min(Path("out/runs-bail-in/parts").iterdir()).unlink()
    again = knockon(line)
    assert "Resuming: 4 of 6" in again.stderr
    assert json.loads(again.stdout)["tables"] == json.loads(first.stdout)["tables"]
    pd.testing.assert_frame_equal(pd.read_csv("out/compare.csv"), model_runs.compare("s.toml").table)
    flags = "--variant none: --variant in:behaviour=bail-in --variant in:param.bail_in_share=0.02"
    knockon(f"compare --network ring --random-loss 0.1 --replicates 6 {flags} --out flags")
    assert pd.read_csv("flags/compare.csv")["mean"].equals(pd.read_csv("out/compare.csv")["mean"])


def test_other_commands_say_that_they_leave_the_tables_aside(write, knockon):
    said = knockon("run", write("s.toml", FILE)).stderr
    assert "[variants] are for knockon compare" in said
    assert "[ranges] are for knockon sensitivity" in said
    with pytest.warns(abm.DataWarning, match=r"\[ranges\].*\[variants\]"):
        model_runs.sweep("s.toml")


@pytest.mark.parametrize("line", ['behaviours = ["mine.py:Mine"]', 'bank_class = "mine.py:Mine"'])
def test_a_variant_in_a_file_runs_no_code(write, knockon, line):
    said = knockon("compare", write("s.toml", f'network = "ring"\n[variants.a]\n[variants.b]\n{line}\n'), status=2)
    assert 's.toml, line 3: variant "b"' in said.stderr
    assert "runs no code" in said.stderr


def test_a_name_stays_text_in_the_folder_the_chart_and_the_report(pair):
    name = r"=<b>$\x$ ../up"
    found = model_runs.compare(pair, "out", variants={name: {}, "B": {"lgd": 0.1}, "b": {"lgd": 0.2}}, fail=["A"])
    assert {path.name for path in Path("out").glob("runs*")} == {"runs-b-x-up", "runs-b", "runs-b_3"}
    assert "'=<b>" in Path("out/compare.csv").read_text()
    assert png(found.figure()).startswith(b"\x89PNG")
    for page in (visualization.report(pair, fail=["A"], experiments=[found]), found._repr_html_()):
        assert "=&lt;b&gt;" in page
        assert name not in page


def test_the_report_includes_both_if_asked(write, knockon):
    knockon("report --include compare --include sensitivity --samples 8", write("s.toml", FILE))
    page = Path("report.html").read_text("utf-8")
    assert "Which variant does better" in page
    assert "Which assumptions matter" in page


def test_a_shared_parameter_reaches_only_the_variants_that_have_it(write, knockon):
    shared = "params = { budget = 1.5 }\n" + FILE + '[variants.bail-out]\nbehaviours = ["bail-out"]\n'
    assert model_runs.compare(write("s.toml", shared)).results["support"].max() == pytest.approx(1.5)
    assert model_runs.compare("s.toml", variants=["no policy", "bail-in"]).results["support"].max() == 0
    assert "support" not in json.loads(knockon("run s.toml --json").stdout)
    assert abm.run(*abm.read_scenario("s.toml")).summary().get("support", 0) == 0
    with pytest.raises(abm.InputError, match='Did you mean "budget"'):
        model_runs.compare(write("s.toml", shared.replace("budget", "budgit")))
