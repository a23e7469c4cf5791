import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pytest import approx  # noqa: PT013
from samples import random_case, seeds, system_of
from scipy import integrate, optimize, stats

import abm
from abm.analysis.drivers import compare_medians, regressions
from abm.scenario import Rules

X = np.array([[0, 0, 2, 0], [3, 0, 1, 0], [1, 4, 0, 1], [2, 1, 3, 0]], dtype=float)
CAPITAL, PDS = np.array([3, 3.2, 4.5, 5]), np.array([0.05, 0.1, 0.03, 0.08])
SYSTEM = abm.load(pd.DataFrame({"capital": CAPITAL, "pd": PDS}), X)


def by_bank(system, **options):
    return abm.contagion_index(system, **options).index.set_index("bank").sort_index()


def brute_force(copula, rho=0.3, draws=1_500_000):
    """Equations 3, 8 and 10 as they stand, with no conditioning."""
    rng, law = np.random.default_rng(5), stats.cauchy if copula == "cauchy" else stats.norm(0, 1)
    common, own = law.rvs(size=(draws, 1), random_state=rng), law.rvs(size=(draws, 4), random_state=rng)
    u = law.cdf((rho * common + (1 - rho) * own) / (1 if copula == "cauchy" else np.hypot(rho, 1 - rho)))
    shocked = final = np.maximum(CAPITAL * (1 - np.tan(np.pi * PDS / 2) / np.tan(np.pi * u / 2)), 0)
    for _ in range(4):
        final = np.maximum(shocked - (final == 0) @ X.T, 0)
    return u <= PDS, shocked, final, common[:, 0] < law.ppf(0.05)


@pytest.mark.parametrize("copula", ["cauchy", "gaussian"])
def test_the_index_and_the_stress_tables_agree_with_brute_force(copula):
    fundamental, shocked, final, worst = brute_force(copula)
    loss, followed = (shocked - final).sum(1), ((final == 0) & ~fundamental).sum(1)
    found = abm.contagion_index(SYSTEM, draws=100_000, copula=copula)
    index = found.index.set_index("bank").sort_index()
    assert index["contagion_index"].tolist() == approx([loss[rows].mean() for rows in fundamental.T], rel=0.015)
    assert index["cascade_size"].tolist() == approx([followed[rows].mean() for rows in fundamental.T], rel=0.025)
    stress = found.stress.set_index("scenarios").loc["worst 5%"]
    contagious = (shocked[worst][:, :, None] < X).sum((1, 2)).mean() / 9
    expected = [(CAPITAL - shocked)[worst].sum(1).mean(), loss[worst].mean(), contagious]
    assert stress[["fundamental_loss", "contagion_loss", "contagious_exposures"]].tolist() == approx(expected, rel=0.02)
    one = found.defaults.set_index(["scenarios", "fundamental_defaults"]).loc[("all", "1"), "share_with_contagion"]
    assert one == approx(((fundamental.sum(1) == 1) & (followed > 0)).mean(), rel=0.05)


def test_standard_errors_cover_the_brute_force_value_at_their_nominal_rate():
    fundamental, shocked, final, _ = brute_force("cauchy")
    truth = np.array([(shocked - final).sum(1)[rows].mean() for rows in fundamental.T])
    runs = [by_bank(SYSTEM, draws=500, seed=seed, threads=1) for seed in range(100)]
    errors = np.array([(run["contagion_index"] - truth).abs() / run["contagion_index_se"] for run in runs])
    assert (errors < 1.96).mean() == approx(0.95, abs=0.035)
    assert (errors < 1).mean() == approx(0.683, abs=0.07)


@pytest.mark.parametrize("pd", [1e-2, 1e-5])
def test_two_banks_by_quadrature_at_any_default_probability(pd):
    # B lent A more than all its capital, so given A's default it fails by contagion unless the shock took it too:
    # cascade_size = 1 - P(both default) / pd, with P(both) the integral over S of P(default | S) squared.
    threshold, rho = stats.cauchy.ppf(pd), 0.3

    def both(u):
        return (np.arctan2(1 - rho, -rho / np.tan(np.pi * u * pd) - threshold) / np.pi) ** 2

    joint = sum(
        integrate.quad(both, a, b, limit=200)[0]
        for a, b in [(0, 0.29), (0.29, 0.3), (0.3, 0.31), (0.31, 9), (9, 1 / pd)]
    )
    found = by_bank(system_of([("B", "A", 5)], capital=[1, 2]), pd=pd, draws=40_000).loc["A"]
    assert found["cascade_size"] == approx(1 - joint, abs=4 * found["cascade_size_se"])
    assert found["cascade_size_se"] < 0.003


def test_by_hand_when_all_banks_share_one_shock():
    # With rho = 1 both have U uniform below 0.001, where tan is nearly linear: B keeps 2 * (1 - 0.0005 / U) if U is
    # above 0.0005, which averages 1 - ln 2, and loses it all on A.
    found = by_bank(system_of([("B", "A", 5)], capital=[1, 2], pd=[0.001, 0.0005]), rho=1).loc["A"]
    assert found[["contagion_index", "cascade_size", "default_impact"]].tolist() == approx(
        [1 - np.log(2), 0.5, 2], rel=1e-3
    )


def test_the_same_seed_gives_the_same_numbers_on_any_number_of_threads():
    one, three = (abm.contagion_index(SYSTEM, draws=3001, seed=4, threads=threads).tables() for threads in (1, 3))
    for name, table in one.items():
        pd.testing.assert_frame_equal(table, three[name], check_exact=True)


@settings(max_examples=settings().max_examples // 3)
@given(seeds)
def test_a_negligible_fire_sale_gives_the_same_index_by_the_other_path(seed):
    system, options = random_case(seed)
    rules = {name: value for name, value in options.items() if name in Rules.model_fields}
    rules |= {"pd": [0.001, 0.05][seed % 2], "copula": ["cauchy", "cauchy", "gaussian"][seed % 3], "draws": 100}
    # DebtRank can blow any loss up, however small, so there a weight of 1 leads to the other path.
    other = {"risk_weight": {"liquid": 1}} if rules["rule"] == "debtrank" else {"price_floor": 1 - 1e-15}
    plain, by_rounds = (abm.contagion_index(system, **rules | {"price_floor": 1} | path) for path in ({}, other))
    for table, key in (("index", "bank"), ("stress", "scenarios")):
        ours, expected = (found.tables()[table].set_index(key).sort_index() for found in (plain, by_rounds))
        np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("pds", "message"),
    [({}, "no pd column"), ({"pd": [0.1, 0]}, 'pd of "B" is 0'), ({"pd": [None, 0.1]}, 'no pd for "A"')],
)
def test_a_missing_or_impossible_pd_is_named(pds, message):
    with pytest.raises(abm.InputError, match=message):
        abm.contagion_index(system_of(capital=[1, 1], **pds))


def test_policy_by_hand():
    # A is the most systemic, and B its only lender. Shocks to the others are negligible, so A's index is what B and D
    # lose: 2 + 1 today, and B's 5 once B can bear it.
    system = system_of([("B", "A", 5), ("D", "B", 1), ("D", "C", 2)], capital=[1, 2, 1, 2.5], pd=[1e-9] * 4)
    table = abm.policy(system, rho=0, floors=[2], caps=[0.5], draws=200)
    assert table["capital_required"].tolist() == [0, 8 + 3.5, 8 + 1.5, 8, 8]
    assert table["top_index"].tolist() == approx([3, 5, 5, 5, 5], rel=1e-4)
    assert table["top_cascade_size"].tolist() == [1, 0, 0, 0, 0]


def test_more_capital_never_means_more_failures():
    table = abm.policy(SYSTEM, floors=[0.9, 1, 1.5], caps=[], draws=500)
    assert table[table["scope"] != "targeted"]["top_failures"].diff().max() < 0


def test_policies_face_the_same_shocks_in_money():
    # As in the case by hand above, but B's capital of 4 faces the shock sized to its capital of 2: 4 - 0.001 / U.
    system = system_of([("B", "A", 5)], capital=[1, 2], pd=[0.001, 0.0005])
    assert abm.policy(system, rho=1, floors=[0.8], caps=[]).loc[1, "top_index"] == approx(3 - np.log(4), rel=1e-3)


def test_the_regressions_agree_with_scipy():
    rng = np.random.default_rng(0)
    index = pd.DataFrame(
        rng.lognormal(size=(200, 4)), columns=["debts", "claims", "counterparty_susceptibility", "frailty"]
    )
    index["contagion_index"] = index["debts"] * index["frailty"] * rng.lognormal(size=200)
    table = regressions(index, capital=100).set_index(["model", "term"])
    line = stats.linregress(np.log(index["debts"]), np.log(index["contagion_index"]))
    assert table.loc[("log index ~ log debts", "debts"), ["coefficient", "se", "r_squared"]].tolist() == approx(
        [line.slope, line.stderr, line.rvalue**2]
    )
    systemic, x = index["contagion_index"] > 1, np.log(index["frailty"])
    best = optimize.minimize(lambda b: np.logaddexp(0, (1 - 2 * systemic) * (b[0] + b[1] * x)).sum(), [0, 0]).x
    assert table["coefficient"]["logit systemic ~ log frailty"].tolist() == approx(best, abs=1e-4)
    test = stats.mannwhitneyu(x[systemic], x[~systemic], use_continuity=False)
    assert compare_medians(index, 100)["p_value"].iloc[1] == approx(test.pvalue, rel=1e-9, abs=0)


def test_losses_that_come_with_no_shock_are_pointed_out():
    with pytest.warns(abm.DataWarning, match="in every bank's index"):
        abm.contagion_index(system_of([("B", "A", 4)], capital=[-1, 5]), pd=0.01, draws=2)
