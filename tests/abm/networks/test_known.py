import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import seeds
from scipy import optimize, sparse

import abm
from abm.io.known import read_known

LENT, BORROWED = [3, 3.5, 5.5], [4.5, 2.5, 5]
ANAND = [7, 5, 3, 1, 3, 0, 1], [4, 5, 5, 0, 0, 2, 4]


def totals(lent, borrowed):
    names = [chr(ord("A") + k) for k in range(len(lent))]
    return pd.DataFrame({"bank": names, "capital": 1.0, "interbank_assets": lent, "interbank_liabilities": borrowed})


def pairs(*rows):
    return pd.DataFrame(rows, columns=["lender", "borrower", "amount"])


def estimated(lent, borrowed, method="max-entropy", **options):
    return abm.load(totals(lent, borrowed), estimate=method, **options).exposures.toarray()


def partly_known(seed):
    """A matrix, perhaps of round numbers; some of its cells, NaN elsewhere; and perhaps a threshold that it obeys."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 12))
    size = rng.lognormal(0, rng.uniform(0, 2.5), n)
    x = np.outer(size, size) * rng.exponential(1, (n, n)) * (rng.random((n, n)) < rng.uniform(0.2, 1.2))
    x = (np.ceil(x) if rng.random() < 0.3 else x) * (1 - np.eye(n)) * 10.0 ** rng.integers(-6, 10)
    cap = np.quantile(x[x > 0], rng.uniform(0.2, 1)) if x.any() and rng.random() < 0.6 else None
    seen = (rng.random((n, n)) < rng.choice([0, 0.2, 0.6, 1])) | (x > (cap or np.inf))
    return x, np.where(seen, x, np.nan), cap


@pytest.mark.parametrize("method", ["max-entropy", "cross-entropy", "min-density", "fitness", "gibbs"])
@settings(max_examples=8)
@given(seed=seeds)
def test_every_estimate_keeps_the_known_cells_the_threshold_and_the_totals(method, seed):
    x, known, cap = partly_known(seed)
    own = {"cross-entropy": {"prior": np.sqrt(x)}, "gibbs": {"gibbs_steps": 50}}.get(method, {})
    found = estimated(x.sum(1), x.sum(0), method, known=known, reporting_threshold=cap, seed=seed, **own)
    seen = ~np.isnan(known)
    assert (found[seen] == x[seen]).all()
    assert (found.min(), np.trace(found)) == (0, 0)
    assert found[~seen].max(initial=0) <= (cap or np.inf)
    for axis in (0, 1):
        np.testing.assert_allclose(found.sum(axis), x.sum(axis), rtol=1e-9, atol=1e-14 * x.sum())


@settings(max_examples=25)
@given(seeds, st.floats(0.3, 3))
def test_totals_are_refused_just_when_a_linear_programme_cannot_meet_them(seed, cap):
    rng, n = np.random.default_rng(seed), 5
    x = rng.exponential(1, (n, n)) * (1 - np.eye(n))
    known = np.where(rng.random((n, n)) < 0.25, x * rng.choice([0, 1, 1.3], (n, n)), np.nan)
    np.fill_diagonal(known, 0)
    sums = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    bounds = [(0, cap) if np.isnan(cell) else (cell, cell) for cell in known.ravel()]
    if optimize.linprog(np.zeros(n * n), A_eq=sums, b_eq=sums @ x.ravel(), bounds=bounds).success:
        assert estimated(x.sum(1), x.sum(0), known=known, reporting_threshold=cap).sum() == pytest.approx(x.sum())
    else:
        with pytest.raises(abm.InputError, match='"[A-E]"'):
            estimated(x.sum(1), x.sum(0), known=known, reporting_threshold=cap)


@pytest.mark.parametrize("method", ["max-entropy", "cross-entropy"])
def test_the_capped_estimate_is_the_optimum_that_a_general_solver_finds(method):
    rng, n, cap = np.random.default_rng(3), 5, 1.6
    x, prior = rng.exponential(1, (2, n, n)) * (1 - np.eye(n))
    known = np.where(x > cap, x, np.nan)
    known[0, 1] = x[0, 1] = 0
    free = np.isnan(known) & ~np.eye(n, dtype=bool)
    options = {"prior": prior} if method == "cross-entropy" else {}
    weights = prior[free] if options else 1.0
    sums = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])[:-1, free.ravel()]
    cap = x[free].max() * (1 if options else 0.85)
    best = optimize.minimize(
        lambda y: y @ np.log(y / weights),
        x[free],
        bounds=[(1e-9, cap)] * free.sum(),
        constraints={"type": "eq", "fun": lambda y: sums @ (y - x[free])},
        tol=1e-13,
    ).x
    found = estimated(x.sum(1), x.sum(0), method, known=known, reporting_threshold=cap, **options)
    assert found[free].max() == cap
    np.testing.assert_allclose(found[free], best, atol=1e-5)


@pytest.mark.parametrize("method", ["max-entropy", "min-density", "fitness", "gibbs"])
def test_one_known_zero_settles_three_banks(method):
    found = estimated(LENT, BORROWED, method, known=pairs(("A", "B", 0)))
    np.testing.assert_allclose(found, [[0, 0, 3], [1.5, 0, 2], [3, 2.5, 0]], rtol=1e-9)


def test_a_zero_is_known_and_a_gap_is_not_in_every_layout(write):
    frame = pd.DataFrame([[np.nan, 0, np.nan], [np.nan] * 3, [3, np.nan, 0]], list("ABC"), list("ABC"))
    frame.to_excel("known.xlsx")
    sources = [
        write("list.csv", "lender,borrower,amount\nA,B,0\n"),
        write("repeats.csv", "lender,borrower,amount\nA,C,1\nA,C,2\n"),
        write("matrix.csv", ",A,B,C\nA,,0,\nB,,,\nC,,,\n"),
        write("from_r.csv", '"","A","B","C"\n"A",0,0,NA\n"B",NA,0,NA\n"C",NA,NA,0\n'),
        write("dashes.csv", "borrower;A;B;C\nA;x;1,5;\nB;-;x;\nC;;;x\n"),
        write("bare.csv", ",0,\n,,\n,,\n"),
        write("bare_from_r.csv", "NA,NA,NA\n1.5,NA,NA\nNA,NA,NA\n"),
        "known.xlsx",
        frame,
        frame.to_numpy(),
        sparse.coo_array(([0.0], ([0], [1])), shape=(3, 3)),
    ]
    for source in sources:
        np.testing.assert_allclose(estimated(LENT, BORROWED, known=source), [[0, 0, 3], [1.5, 0, 2], [3, 2.5, 0]])


def test_each_date_has_its_own_known_exposures():
    dates = ["2024-03-31", "2024-06-30"]
    banks = pd.concat([totals(LENT, BORROWED).assign(date=date) for date in dates])
    known = pairs(("A", "B", 0.25), ("A", "B", 1)).assign(date=dates)
    series = abm.load_series(banks, estimate="fitness", known=known)
    assert [system.exposures[0, 1] for system in series.values()] == [0.25, 1]
    assert read_known(known, series[dates[1]]).amounts.tolist() == [1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": pairs(("A", "B", 2), ("A", "C", 2))}, '"A" lends 4 in 2 known exposures .* assets are only 3'),
        ({"known": pairs(("C", "B", 3))}, r'"B" borrows 3 in 1 known exposure \(from "C"\), .* only 2.5'),
        ({"known": pairs(("A", "C", 0))}, '"A" must lend 3 beyond what is known, .* only 2.5. A 0 is a known'),
        ({"reporting_threshold": 2}, 'above 2: "C" must lend 5.5, but such exposures can carry only 4'),
        ({"known": pairs(("A", "B", -1))}, 'row 1: the known claim of "A" on "B" is negative'),
        ({"known": pairs(("A", "A", 1))}, "cannot lend to itself"),
        ({"known": pairs(("A", "Z", 1))}, 'borrower "Z" is not in'),
        ({"known": pairs(("A", "B", None))}, "amount is empty"),
        ({"known": pairs(("A", "B", 1)), "method": None}, "Give estimate=... too"),
        (
            {"known": pairs(("A", "B", 1)), "method": "cross-entropy", "prior": np.roll(np.eye(3), 1, axis=1)},
            "no matrix with its links can meet the totals",
        ),
    ],
)
def test_what_cannot_hold_is_refused_by_name(options, message):
    with pytest.raises(abm.InputError, match=message):
        estimated(LENT, BORROWED, **options)


def test_banks_that_fit_one_by_one_but_not_together_are_named():
    with pytest.raises(abm.InputError, match='"A", "B" must lend 4 beyond what is known, .* only 3'):
        estimated([2, 2, 1, 1, 0, 0, 0], [0, 0, 0, 0, 3, 2, 1], known=pairs(*((a, b, 0) for a in "AB" for b in "FG")))


@pytest.mark.parametrize("seed", range(2))
def test_the_search_finds_the_seven_links_that_anands_banks_need(seed):
    # Six lenders and five borrowers in g groups of equal sums need 11 - g links. Only 5 = 5 is a group of two, so
    # g is at most 4: 5 = 5, 3 + 1 = 4 twice, and 7 = 5 + 2.
    found = estimated(*ANAND, "min-density", search=True, seed=seed)
    assert (np.count_nonzero(found), np.trace(found)) == (7, 0)
    assert (found.sum(1).tolist(), found.sum(0).tolist()) == ANAND


def test_the_search_keeps_to_known_cells_and_the_threshold():
    found = estimated(
        *ANAND, "min-density", search=True, known=pairs(("B", "C", 0), ("A", "G", 1)), reporting_threshold=3
    )
    assert (found[1, 2], found[0, 6], found.max(), np.trace(found)) == (0, 1, 3, 0)
    assert (found.sum(1).tolist(), found.sum(0).tolist()) == ANAND


def test_an_option_of_another_method_is_named_as_unused():
    with pytest.warns(abm.DataWarning, match="search has no effect, because the estimate is not min-density"):
        abm.estimate(totals(*ANAND), search=True)
