import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013
from scipy import stats

import model_runs
from model_runs.studies import cont_data, cont_findings
from model_runs.studies.options import BrazilianShocks


@pytest.mark.parametrize("seed", [0, 7])
def test_the_exposures_are_those_of_table_3(seed):
    banks, exposures = cont_data.synthetic_tables(seed).values()
    amounts = exposures["amount"]
    assert amounts.describe([0.95])[["mean", "std", "95%", "max"]].tolist() == approx([0.07, 0.77, 0.2, 23.22], 0.02)
    relative = amounts / exposures["lender"].map(banks.set_index("bank")["capital"])
    assert relative.describe([0.95])[["mean", "std", "95%", "max"]].tolist() == approx([0.23, 1.81, 0.7, 49.16], 0.25)
    assert (exposures["borrower"] == exposures["borrower"][amounts.idxmax()]).sum() == 8


def test_the_shocks_give_table_7s_fundamental_defaults_by_quadrature():
    rho, pds = BrazilianShocks().rho, cont_data.synthetic_tables(0)["banks"]["pd"]
    edges = np.geomspace(1e-9, 1, 2000)
    common = stats.cauchy.ppf((edges[1:] + edges[:-1]) / 2)
    counts = np.eye(6, 1) * np.ones(len(common))  # given the common factor, banks default independently
    for chance in stats.cauchy.cdf((stats.cauchy.ppf(pds)[:, None] - rho * common) / (1 - rho)):
        counts = counts * (1 - chance) + np.vstack([0 * common, counts[:-1]]) * chance
    shares = 100 * counts @ np.diff(edges)
    assert shares == approx([47.67, 25.52 + 10.11, 6.81 + 6.23, 1.18 + 1.90, 0.13 + 0.28, 0.02 + 0.10], abs=0.2)
    assert 100 - shares.sum() == approx(0.05, abs=0.02)


@pytest.mark.parametrize(("targeted", "holds"), [(2.8, [True, True]), (2.95, [True, False]), (3.1, [False, False])])
def test_targeting_is_compared_at_the_same_capital(targeted, holds):
    rows = [("none", "", 0, 4), ("floor", "all banks", 10, 2), ("floor", "targeted", 5, targeted)]
    policy = pd.DataFrame(rows, columns=["instrument", "scope", "capital_required", "top_cascade_size"])
    policy = policy.assign(top_index=policy["top_cascade_size"], top_index_se=0.1)
    assert [found.holds for found in cont_findings._targeting(policy)] == holds


def test_a_system_can_be_drawn_again_or_given_as_the_users_own():
    both = model_runs.reproduce("cont", systems=2, draws=60).tables["findings_by_system"]
    seed = int(both["seed"].iloc[-1])
    own = model_runs.reproduce("cont", **cont_data.synthetic_tables(seed), seed=seed, draws=60)
    assert own.findings["ours"].tolist() == both[both["seed"] == seed]["ours"].tolist()
    assert "calibration" not in own.tables
    assert "own_index" not in own.tables["index"]
