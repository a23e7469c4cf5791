"""Synthetic banking systems with consistent balance sheets."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from scipy import sparse

from abm.errors import option_error, warn
from abm.networks import wiring
from abm.networks.fitness import draw_links
from abm.networks.limits import check_links
from abm.options.networks import IDENTICAL_BANKS, Generation, idle_input_notes
from abm.options.typed import GenerateOptions
from abm.randomness import kernel_state, stream, streams
from abm.shocks import Loans, Sheets, Variations
from abm.system import BankingSystem, Floats, tidy, totals

_USUAL_LINKS = {"homogeneous": 3.0, "ring": 1.0, "erdos-renyi": 4.0, "core-periphery": 2.0, "scale-free": 8.6}

# Tail exponents of borrowers per bank, lenders per bank and exposures: the means in Cont, Moussa and Santos's Table 4.
_TAILS = (2.46, 2.83, 2.27)


class Links(NamedTuple):
    """One network: entries ``start[i]`` to ``start[i + 1]`` are bank i's loans."""

    start: NDArray[np.int32]
    borrowers: NDArray[np.int32]
    amounts: Floats


def generate(network: str, **options: Unpack[GenerateOptions]) -> BankingSystem:
    """A synthetic system.

    ``options`` are size, links, core, equity, interbank, liquidity_ratio, reciprocal, spread_evenly and seed.
    """
    system = generated(Generation().replace(network=network, **options))
    warn(idle_input_notes({"network": network, **options}))
    return system


def generated(options: Generation) -> BankingSystem:
    """The system that the options describe. Banks average 100 in total assets, or start from 100 if spread evenly."""
    rng, shape = stream(options.seed, "network"), _SHAPES[options.network or ""]
    loans, ((claims,), _, (size,)) = _sized(options, [shape(options, checked_links(options), rng, options.seed)])
    exposures = loans.matrix(0)
    return synthetic_system(exposures, size * options.equity / 100, size - claims, options)


SHAPING = ("links", "liquidity_ratio", "equity", "interbank")
"""The options that can differ among the systems of one batch."""


def generated_in_bulk(options: Generation, seeds: NDArray[Any], own: Mapping[str, Floats]) -> Variations:
    """``generated`` for each seed, with its ``own`` values of ``SHAPING``, and without the cost of a system each."""
    if not own:
        return _alike(options, seeds)
    changes, parts = np.flatnonzero(np.any([np.diff(values) for values in own.values()], axis=0)) + 1, []
    for first, some in zip([0, *changes], np.split(seeds, changes), strict=True):
        shaped = options.replace(**{name: float(values[first]) for name, values in own.items()})
        parts.append(_alike(shaped, some, with_sheets=True))
    starts, borrowers, amounts = zip(*(part.loans for part in parts), strict=True)
    before = np.cumsum([0, *map(len, amounts[:-1])])
    loans = Loans(*map(np.concatenate, (list(map(np.add, starts, before)), borrowers, amounts)))
    sheets = Sheets(*map(np.concatenate, zip(*(part.sheets for part in parts), strict=True)))
    return Variations(len(seeds), seeds=seeds, loans=loans, sheets=sheets)


def _alike(options: Generation, seeds: NDArray[Any], with_sheets: bool = False) -> Variations:
    links, n = checked_links(options), options.size
    if options.network == "homogeneous":  # only the borrowers differ
        borrowers = _regular(options, int(links), seeds)
        starts = (np.arange(len(seeds))[:, None] * n + np.arange(n + 1)) * int(links)
        amounts = np.full(borrowers.size, options.interbank / max(links, 1))
        loans, lent = Loans(starts, borrowers.ravel(), amounts), sum(amounts[: int(links)].tolist(), 0.0)
        if not with_sheets:
            return Variations(len(seeds), seeds=seeds, loans=loans)
        claims, debts, size = np.array([[lent], [lent], [100.0]])
    else:
        generators, shape = streams(seeds, "network"), _SHAPES[options.network or ""]
        networks = [shape(options, links, next(generators), seed) for seed in seeds.tolist()]
        loans, (claims, debts, size) = _sized(options, networks)
    capital = size * options.equity / 100
    liquid, held, deposits = _other_lines(capital, size - claims, claims, debts, options)
    lines = capital, liquid, held, 0 * size, deposits, claims, debts, liquid + held + claims
    sheets = Sheets(*(np.full((len(seeds), n), line) for line in lines))
    return Variations(len(seeds), seeds=seeds, loans=loans, sheets=sheets)


def _sized(options: Generation, networks: list[Links]) -> tuple[Loans, Floats]:
    """The networks' loans, and by network and bank the claims, debts and total assets."""
    starts, borrowers, amounts = zip(*networks, strict=True)
    ends = np.array(starts, np.int64)
    ends[1:] += np.cumsum(ends[:-1, -1:], axis=0)
    joined = (parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in (borrowers, amounts))
    loans, figures = Loans(ends, *joined), np.full((3, len(networks), options.size), 100.0)
    claims, debts, size = figures
    if options.spread_evenly and options.network not in IDENTICAL_BANKS:
        # Gai and Kapadia's (2010) banks. One that borrows too much for its size grows until its deposits are zero.
        if not wiring.spread_evenly(*loans, options.interbank / 100, 1 - options.equity / 100, claims, debts, size):
            cause = f"{options.interbank:g}, spread evenly, is more than the borrowers can owe. Choose a lower share."
            raise option_error("interbank", cause)
        return loans, figures
    wiring.add_up(*loans, claims, debts)
    if options.network not in IDENTICAL_BANKS:
        # Each bank is just large enough for its larger interbank side to be the given share of it.
        size[:] = np.maximum(claims, debts) / options.interbank * 100
        for row in np.flatnonzero(~size.all(axis=1)):
            own = size[row]
            own[own == 0] = np.median(own[own > 0]) if own.any() else 100
        factors = 100 / size.mean(axis=1)
        loans.amounts[:] *= np.repeat(factors, ends[:, -1] - ends[:, 0]) if len(factors) > 1 else factors
        size *= factors[:, None]
        wiring.add_up(*loans, claims, debts)
    return loans, figures


def _other_lines(
    capital: Floats, outside: Floats, claims: Floats, debts: Floats, options: Generation
) -> tuple[Floats, Floats, Floats]:
    """Liquid assets, holdings and deposits."""
    liquid = outside * options.liquidity_ratio
    return liquid, np.maximum(outside - liquid, 0), np.maximum(outside + claims - debts - capital, 0)


def synthetic_system(
    exposures: sparse.csr_array, capital: Floats, outside: Floats, options: Generation
) -> BankingSystem:
    """Banks with these claims, capital and non-interbank assets; deposits are the rest."""
    liquid, held, deposits = _other_lines(capital, outside, *totals(exposures), options)
    starts = np.append(0, np.cumsum(held > 0))
    return BankingSystem(
        names=bank_names(len(capital)),
        capital=capital,
        liquid=liquid,
        other_assets=np.zeros(len(capital)),
        external_liabilities=deposits,
        exposures=exposures,
        holdings=tidy(
            sparse.csr_array((held[held > 0], np.zeros(starts[-1], np.int32), starts), shape=(len(capital), 1))
        ),
        assets=("illiquid",),
        source="the generated system",
    )


@lru_cache(maxsize=2)
def bank_names(count: int) -> pd.Index:
    """B1, B2 and so on, padded with zeros so that they sort."""
    digits = pc.utf8_lpad(pa.array(np.arange(1, count + 1)).cast(pa.string()), len(str(count)), "0")
    return pd.Index(pc.binary_join_element_wise("B", digits, "").to_pandas())


def checked_links(options: Generation) -> float:
    """The number of borrowers per bank, once the options are known to describe a possible system."""
    n, network = options.size, options.network or ""
    if options.equity + options.interbank > 100:
        raise option_error(
            "interbank", f"{options.interbank:g} and equity of {options.equity:g} leave no room in 100 for deposits."
        )
    if options.links is not None and network not in _USUAL_LINKS:
        raise option_error("links", f"the links of a {network} system are fixed by its shape.")
    if options.core is not None and network not in ("money-centre", "core-periphery"):
        raise option_error("core", f"a {network} system has no core.")
    if _core(options) > n:
        raise option_error("core", f"{options.core} is more than the {n:,} banks.")
    most = _core(options) if network == "core-periphery" else n - 1
    links = min(_USUAL_LINKS.get(network, most), most) if options.links is None else options.links
    if links > most:
        raise option_error("links", f"{links:g} is more than the {most:,} banks that each could lend to.")
    if links % 1 and network in ("homogeneous", "ring", "core-periphery"):
        raise option_error("links", f"{links:g} is not a whole number, which a {network} system needs.")
    if options.reciprocal and network not in ("homogeneous", "complete", "money-centre"):
        raise option_error("reciprocal", f"this is for a homogeneous system, and the network is {network}.")
    if options.reciprocal and n * links % 2:
        raise option_error(
            "links",
            f"{n:,} banks cannot each have {links:g} reciprocal links, since every link has two ends. "
            "Choose an even number of banks or of links.",
        )
    count = {"money-centre": 2 * n * _core(options), "core-periphery": 2 * n * links + _core(options) ** 2}
    check_links(count.get(network, n * links), "size", f"this {network} system", "Choose fewer banks or links.")
    return links


def _core(options: Generation) -> int:
    usual = 1 if options.network == "money-centre" else min(max(options.size // 5, 2), round(options.size**0.5))
    return options.core or usual


def _matrix(lenders: NDArray[Any], borrowers: NDArray[Any], amounts: Floats | float, n: int) -> Links:
    pairs = lenders.astype(np.int32), borrowers.astype(np.int32)
    matrix = tidy(sparse.coo_array((np.broadcast_to(amounts, len(lenders)), pairs), shape=(n, n)))
    return Links(matrix.indptr, matrix.indices, matrix.data)


def _equal_shares(borrowers: NDArray[Any], options: Generation) -> Links:
    n, k = borrowers.shape
    amounts = np.full(n * k, options.interbank / max(k, 1))
    return Links(np.arange(n + 1, dtype=np.int32) * k, np.sort(borrowers).astype(np.int32).ravel(), amounts)


def _regular(options: Generation, k: int, seeds: Any) -> NDArray[np.int32]:
    """By seed, each bank's k borrowers, in order."""
    borrowers = np.empty((len(seeds), options.size, k), np.int32)
    wire = wiring.reciprocal_networks if options.reciprocal else wiring.regular_networks
    wire(kernel_state(seeds, "network"), *wiring.regular_scratch(options.size, k), borrowers)
    if options.size > wiring.MATRIX_LIMIT:
        borrowers.sort()
    return borrowers


def _homogeneous(options: Generation, links: float, rng: np.random.Generator, seed: int) -> Links:
    return _equal_shares(_regular(options, int(links), [seed])[0], options)


def _ring(options: Generation, links: float, rng: np.random.Generator, seed: int) -> Links:
    n = options.size
    return _equal_shares(
        (np.arange(n, dtype=np.int32)[:, None] + np.arange(1, int(links) + 1, dtype=np.int32)) % n, options
    )


def _erdos_renyi(options: Generation, links: float, rng: np.random.Generator, seed: int) -> Links:
    n = options.size
    pairs = n * (n - 1)
    chosen = (
        rng.choice(pairs, rng.binomial(pairs, links / (n - 1)), replace=False, shuffle=False)
        if links
        else np.empty(0, int)
    )
    start, places = np.zeros((2, n + 1), np.int32)
    borrowers = np.empty(len(chosen), np.int32)
    wiring.list_by_lender(chosen, start, borrowers, np.empty((3, len(chosen)), np.int32), places)
    return Links(start, borrowers, np.ones(len(chosen)))


def _around_core(options: Generation, lends_to: NDArray[Any], borrows_from: NDArray[Any], size: Floats) -> Links:
    """A fully linked core, and outer banks that each split ``size`` among the core banks in their row."""
    n, core, k = options.size, _core(options), lends_to.shape[1]
    outer, amounts = np.repeat(np.arange(core, n), k), np.repeat(size / max(k, 1), k)
    inner = np.nonzero(~np.eye(core, dtype=bool))
    within = np.full(len(inner[0]), max(size.sum(), 1) / max(len(inner[0]), 1))  # as much again as the outer banks lend
    lenders = np.concatenate([outer, borrows_from.ravel(), inner[0]])
    borrowers = np.concatenate([lends_to.ravel(), outer, inner[1]])
    return _matrix(lenders, borrowers, np.concatenate([amounts, amounts, within]), n)


def _money_centre(options: Generation, links: float, rng: np.random.Generator, seed: int) -> Links:
    outer = options.size - _core(options)
    centres = np.tile(np.arange(_core(options)), (outer, 1))
    return _around_core(options, centres, centres, np.ones(outer))


def _core_periphery(options: Generation, links: float, rng: np.random.Generator, seed: int) -> Links:
    core = _core(options)
    outer, k = options.size - core, int(links)

    def partners() -> NDArray[Any]:
        """For each outer bank, k different core banks (Floyd's method)."""
        chosen = np.empty((outer, k), np.int32)
        for slot, top in enumerate(range(core - k, core)):
            pick = rng.integers(0, top + 1, outer)
            chosen[:, slot] = np.where((chosen[:, :slot] == pick[:, None]).any(axis=1), top, pick)
        return chosen

    return _around_core(options, partners(), partners(), rng.lognormal(0, 0.5, outer))


def _scale_free(options: Generation, links: float, rng: np.random.Generator, seed: int) -> Links:
    """Links drawn from Pareto-tailed fitnesses, and Pareto-tailed amounts that grow with both banks' fitness."""
    n = options.size
    if not links:
        return _matrix(np.empty(0), np.empty(0), 1.0, n)
    standing = (np.arange(n) + 0.5) / n
    as_borrower = standing[np.argsort(np.argsort(standing * rng.lognormal(0, 0.5, n)))]
    lending, borrowing = (
        rank ** (-1 / (tail - 1)) - 1 for rank, tail in zip((standing, as_borrower), _TAILS, strict=False)
    )
    lenders, borrowers, _ = draw_links(lending, borrowing, n * links, seed)
    amounts = rng.pareto(_TAILS[2] - 1, len(lenders)) * (lending[lenders] * borrowing[borrowers]) ** 0.25
    return _matrix(lenders, borrowers, amounts, n)


_SHAPES: dict[str, Callable[[Generation, float, np.random.Generator, int], Links]] = {
    "homogeneous": _homogeneous,
    "complete": _ring,
    "ring": _ring,
    "money-centre": _money_centre,
    "erdos-renyi": _erdos_renyi,
    "core-periphery": _core_periphery,
    "scale-free": _scale_free,
}
