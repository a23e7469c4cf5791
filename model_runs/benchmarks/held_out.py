"""Kinds of true network with a structure that no sampler assumes. They test samplers and must not shape them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from abm.networks.generation import synthetic_system
from abm.options.networks import Generation
from abm.randomness import stream
from abm.system import BankingSystem, Floats, tidy


def regional(size: int, seed: int) -> BankingSystem:
    """Four regions. A bank lends to about six others, each 20 times likelier if in its region. Sizes are lognormal."""
    rng = stream(seed, "regional")
    region, weight = rng.integers(4, size=size), rng.lognormal(0, 1, size)
    odds = np.where(region[:, None] == region, 20.0, 1.0) * np.sqrt(weight) * (1 - np.eye(size))
    linked = rng.random((size, size)) < 6 * odds / odds.sum(axis=1, keepdims=True)
    return _system(linked * np.sqrt(np.outer(weight, weight)) * rng.lognormal(0, 1, (size, size)))


def two_way(size: int, seed: int) -> BankingSystem:
    """Each new bank picks a partner by its number of partners, then one of that bank's partners, closing a triangle.

    Partners lend to each other, in similar amounts.
    """
    rng = stream(seed, "two-way")
    linked = np.zeros((size, size), bool)
    linked[:3, :3] = ~np.eye(3, dtype=bool)
    for bank in range(3, size):
        first = rng.choice(size, p=linked.sum(axis=1) / linked.sum())
        partners = [first, rng.choice(np.flatnonzero(linked[first]))]
        linked[bank, partners] = linked[partners, bank] = True
    strength = np.triu(rng.lognormal(0, 1, (size, size)))
    return _system(linked * (strength + strength.T) * rng.lognormal(0, 0.3, (size, size)))


def tiered(size: int, seed: int) -> BankingSystem:
    """Four tiers, each half as numerous as the one below. Money flows up one tier, and from the top to the bottom."""
    rng = stream(seed, "tiered")
    tier = np.searchsorted(np.array([8, 12, 14]) / 15, (np.arange(size) + 0.5) / size)
    amounts = np.zeros((size, size))
    for bank in range(size):
        above = np.flatnonzero(tier == (tier[bank] + 1) % 4)
        count = min(1 + rng.poisson(2 * 2 ** tier[bank]), len(above))
        amounts[bank, rng.choice(above, count, replace=False)] = rng.gamma(1.5, 1 + tier[bank] % 3, count)
    return _system(amounts)


def neighbours(size: int, seed: int) -> BankingSystem:
    """Banks scattered over a square, each lending to about five others, the nearer the likelier. Weibull amounts."""
    rng = stream(seed, "neighbours")
    place = rng.random((size, 2))
    odds = np.exp(-np.linalg.norm(place[:, None] - place, axis=2) / 0.1) * (1 - np.eye(size))
    linked = rng.random((size, size)) < 5 * odds / odds.sum(axis=1, keepdims=True)
    return _system(linked * rng.weibull(0.7, (size, size)) * rng.lognormal(0, 0.7, (size, 1)))


def dense(size: int, seed: int) -> BankingSystem:
    """As among countries: 70% to all of the pairs are linked, by the product of their sizes and lognormal noise."""
    rng = stream(seed, "dense")
    weight = rng.lognormal(0, 1, size)
    linked = (rng.random((size, size)) < rng.uniform(0.7, 1.1)) & ~np.eye(size, dtype=bool)
    return _system(linked * np.outer(weight, weight) * rng.lognormal(0, rng.uniform(0.2, 1), (size, size)))


def _system(amounts: Floats) -> BankingSystem:
    """Balance sheets as ``generate`` makes them."""
    options = Generation()
    assets = np.maximum(amounts.sum(axis=0), amounts.sum(axis=1)) / options.interbank * 100
    assets[assets == 0] = np.median(assets[assets > 0])
    exposures = tidy(sparse.csr_array(amounts))
    return synthetic_system(exposures, assets * options.equity / 100, assets - amounts.sum(axis=1), options)


HELD_OUT: dict[str, Callable[[int, int], BankingSystem]] = {
    "regional": regional,
    "two-way": two_way,
    "tiered": tiered,
    "neighbours": neighbours,
}
