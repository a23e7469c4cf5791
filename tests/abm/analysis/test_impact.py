"""The impact measures, against hand calculations, closed forms and SciPy's dense matrix exponential."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013
from samples import seeds, system_of
from scipy.linalg import expm

import abm
from abm.analysis import impact
from abm.analysis.impact import impact_measures
from abm.system import from_capital, tidy

WALKS = ["impact_susceptibility", "impact_diffusion", "diffusion_start", "diffusion_intermediate"]


def with_links(v):
    """A system whose critical links are ``v``."""
    return from_capital(pd.Index([f"B{k}" for k in range(len(v))]), np.ones(len(v)), tidy(2.0 * v.T))


def by_definition(v):
    def communicability(links):
        return expm(links) * (1 - np.eye(len(v)))

    whole, rows = communicability(v), []
    for q in range(len(v)):
        fall = (whole - communicability(v * (np.arange(len(v)) != q)[:, None])).sum(axis=1) / (v[q].sum() or np.inf)
        rows.append([whole[:, q].sum() / (v[:, q].sum() or np.inf), fall.sum(), fall[q], fall.sum() - fall[q]])
    return np.array(rows)


def test_a_chain_by_hand():
    # A brings down B, and B's debt just equals C's buffer: two walks of weight 1, and A to C of weight 1/2.
    found = abm.indicators(system_of([("B", "A", 10), ("C", "B", 3), ("D", "A", 1)], capital=[5, 2, 3, 8]))
    assert found.impact.to_dict("list") == {
        "bank": list("ABCD"),
        "impact_susceptibility": [0, 1, 1.5, 0],
        "impact_diffusion": [1.5, 1.5, 0, 0],
        "criticality": [1.125, 1, 0, 0],
        "diffusion_start": [1.5, 1, 0, 0],
        "diffusion_intermediate": [0, 0.5, 0, 0],
    }
    assert found.totals["impact_fluidity"].tolist() == [2.5 / 4]


@settings(max_examples=settings().max_examples // 2)
@given(seeds, st.integers(1, 12), st.sampled_from([0.05, 0.15, 0.3, 0.9]))
def test_the_measures_are_those_of_the_dense_exponential(seed, n, density):
    v = (np.random.default_rng(seed).random((n, n)) < density) * (1 - np.eye(n))
    expected = by_definition(v)
    found = impact_measures(with_links(v))[WALKS].to_numpy()
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11 * expected.max())


@pytest.mark.parametrize(
    "part", [np.roll(np.eye(6), 1, axis=1), 1 - np.eye(6), np.kron(1 - np.eye(2), np.ones((3, 3)))]
)
def test_components_of_one_size_with_a_link_between_them(monkeypatch, part):
    monkeypatch.setattr(impact, "_BLOCK", 4)
    v = np.kron(np.eye(2), part)
    v[3, 7] = v[5, 2] = v[11, 9] = 1
    order = np.random.default_rng(0).permutation(len(v))
    v = v[order][:, order]
    np.testing.assert_allclose(impact_measures(with_links(v))[WALKS], by_definition(v), rtol=1e-9)


@pytest.mark.parametrize("n", [2, 150])
def test_small_figures_keep_their_digits_beside_huge_ones(n):
    # n banks that can each bring down the others, and apart from them a chain of three.
    v = np.zeros((n + 3, n + 3))
    v[:n, :n] = 1 - np.eye(n)
    v[n, n + 1] = v[n + 1, n + 2] = 1

    def between_two(size):
        return (math.exp(size - 1) - math.exp(-1)) / size

    into_the_cut_bank = math.expm1(n - 2) / (n - 2) if n > 2 else 1
    fall = n * between_two(n) - (n - 2) * between_two(n - 1) - into_the_cut_bank
    found = impact_measures(with_links(v))
    assert found["impact_susceptibility"].tolist() == approx([between_two(n)] * n + [0, 1, 1.5], rel=1e-11)
    assert found["impact_diffusion"].tolist() == approx([fall] * n + [1.5, 1.5, 0], rel=1e-11)


def test_sums_that_would_overflow_are_blank_and_explained():
    v = np.pad(1 - np.eye(720), (0, 1))
    with pytest.warns(abm.DataWarning, match="left blank: so many claims"):
        found = impact_measures(with_links(v))
    assert found[WALKS][:720].isna().all(axis=None)
    assert found[WALKS].iloc[720].tolist() == [0] * 4
    assert found["criticality"].tolist() == [719] * 720 + [0]


def test_cycles_too_large_to_count_leave_blank_only_what_depends_on_them(monkeypatch):
    # C is reached by 1 + 1/2! + 1/3! + ... walks, one of each length.
    monkeypatch.setattr(impact, "_MOST_WORK", 0)
    with pytest.warns(abm.DataWarning, match="diffusion of 2 banks"):
        found = abm.indicators(system_of([("A", "B", 2), ("B", "A", 2), ("C", "B", 2)], capital=[1, 1, 1]))
    assert found.impact["impact_susceptibility"].tolist() == approx([np.nan, np.nan, math.e - 1], nan_ok=True)
    assert found.impact["impact_diffusion"].tolist() == approx([np.nan, np.nan, 0], nan_ok=True)
    assert found.totals["impact_fluidity"].isna().all()


@pytest.mark.filterwarnings("ignore::abm.DataWarning")
def test_buffers_of_zero_or_less_and_one_that_rounding_would_tip():
    # Less 10% of rwa, the buffers are 0, -1 and 0.3, which floating point makes a little more. E has no claim.
    claims = [("B", "A", 1e-3), ("C", "A", 1e-3), ("D", "A", 0.3)]
    system = system_of(claims, capital=[9, 1, 1, 0.4, 1], rwa=[0, 10, 20, 1, 20])
    found = abm.indicators(system, rwa_ratio=0.1).impact
    assert found["impact_susceptibility"].tolist() == [0, 1, 1, 1, 0]
    assert found["criticality"].tolist() == approx([3, 0, 0, 0, 0])


def test_no_chain_reaches_or_passes_a_node_that_cannot_fail():
    system = system_of([("B", "A", 5), ("C", "B", 5)], capital=[1, 0, 1], can_fail=[True, False, True])
    found = abm.indicators(system).impact
    assert found[["impact_susceptibility", "criticality"]].to_numpy().tolist() == [[0, 0], [0, 1], [1, 0]]


def test_each_date_has_its_own_measures_on_netted_claims():
    series = {
        date: system_of([("B", "A", 10), ("A", "B", back)], capital=[1, 5]) for date, back in (("2023", 2), ("2024", 8))
    }
    found = abm.indicators(series, net=True, shares=True)
    assert found.impact[["date", "impact_diffusion", "criticality"]].to_numpy().tolist() == [
        ["2023", 1, 1], ["2023", 0, 0], ["2024", 0, 0.4], ["2024", 0, 0],
    ]  # fmt: skip
    assert found.totals["impact_fluidity"].tolist() == [0.5, 0]
