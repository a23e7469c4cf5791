"""Eight readings of Cifuentes, Ferrucci and Shin (2005), and what each gives on the paper's grids."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import abm
from abm.engines.choice import cascades_of
from abm.networks.generation import bank_names
from abm.shocks import apply_shocks
from abm.system import BankingSystem, Flags, Floats, tidy
from abm.threads import Progress
from model_runs.studies.hand_over import hand_over

BANKS = 10
LINKS = list(range(BANKS))
LIQUIDITY = [step / 20 for step in range(20)]

_ALL_THAT_COULD_BE_ILLIQUID = 700


class Case(NamedTuple):
    """One panel of a chart. ``loss`` is the first bank's deficit, as a share of its assets."""

    loss: float
    price_floor: float
    equity: int


CASES = {Case(0, floor, 7): LINKS for floor in (1, 0.8, 0.5)}
CASES |= {Case(0.3, 0.5, equity): LINKS if equity in (7, 8, 10) else [0, 5, 9] for equity in range(7, 13)}
"""Each with the numbers of counterparties that the paper's charts need."""

EXAMPLE = Case(0.3, 0.5, 8)
"""Charts 3 to 5."""


class Reading(NamedTuple):
    """The choices that the paper's text leaves open. With none of them it is the model of the paper's section 2."""

    reciprocal: bool = False
    constant_alpha: bool = False
    hand_over: bool = False

    def __str__(self) -> str:
        links = "reciprocal" if self.reciprocal else "directed"
        alpha = "constant" if self.constant_alpha else "rescaled"
        return f"{links} links, {alpha} alpha{', hand-over' * self.hand_over}"

    def scenario(self, case: Case) -> abm.Scenario:
        """The sudden death of the first bank."""
        scenario = abm.Scenario(
            wipe_out={"B01": case.loss}, rule="clearing", min_ratio=0.07, price_floor=case.price_floor
        )
        return scenario.replace(depth=_ALL_THAT_COULD_BE_ILLIQUID) if self.constant_alpha else scenario


READINGS = [Reading(*choices) for choices in product((False, True), repeat=3)]


@dataclass(frozen=True)
class Outcomes:
    """What a reading gave. Arrays are by counterparties, liquidity ratio and network, and NaN where nothing was run.

    ``failures`` counts banks other than the first. ``example`` holds, for that case, ``failures`` and ``sold`` by the
    other banks in all, and ``first_failures`` and ``first_sold`` in round 1.
    """

    failures: Mapping[Case, Floats]
    example: Mapping[str, Floats]

    def mean(self, networks: slice = slice(None)) -> Outcomes:
        """Averaged over some of the networks."""
        return Outcomes(
            {case: values[..., networks].mean(axis=-1) for case, values in self.failures.items()},
            {name: values[..., networks].mean(axis=-1) for name, values in self.example.items()},
        )


def outcomes(seeds: Sequence[int], main: Mapping[Case, Floats], progress: Progress) -> dict[Reading, Outcomes]:
    """Each reading on the networks of these seeds. The first reading's failures are given, as ``main``."""
    wirings = {
        (reciprocal, links): [
            abm.generate("homogeneous", links=links, reciprocal=reciprocal, seed=seed).exposures for seed in seeds
        ]
        for reciprocal, links in product((False, True), LINKS)
    }

    def blank(keys: Iterable[Any]) -> dict[Any, Floats]:
        return {key: np.full((len(LINKS), len(LIQUIDITY), len(seeds)), np.nan) for key in keys}

    failures = {reading: blank(CASES) for reading in READINGS}
    example = {reading: blank(["failures", "sold", "first_failures", "first_sold"]) for reading in READINGS}
    for done, case in enumerate(CASES, 1):
        for links in CASES[case]:
            for reading, figures in _row(case, links, wirings):
                failures[reading][case][links] = figures["failures"]
                for name, values in figures.items() if case == EXAMPLE else ():
                    example[reading][name][links] = values
        if progress:
            progress(done, len(CASES))
    return {reading: Outcomes(failures[reading] if any(reading) else main, example[reading]) for reading in READINGS}


def _row(
    case: Case, links: int, wirings: Mapping[tuple[bool, int], Sequence[sparse.csr_array]]
) -> Iterator[tuple[Reading, dict[str, Floats]]]:
    """Each reading's figures for one row of a heat map, by liquidity ratio and network."""
    systems = [abm.generate("homogeneous", links=links, equity=case.equity, liquidity_ratio=r) for r in LIQUIDITY]
    traced = case == EXAMPLE and 1 <= links <= 4
    for constant in (False, True):
        scenario = Reading(constant_alpha=constant).scenario(case)
        openings = [apply_shocks(system, scenario) for system in systems]
        first = _first_round(systems, scenario) if traced else {}
        for reciprocal in (False, True):
            networks = wirings[reciprocal, links]
            if reciprocal or constant or case == EXAMPLE:
                yield Reading(reciprocal, constant), _by_others(*side_by_side(systems, networks, scenario)) | first
            dense = np.array([network.toarray() for network in networks])
            handed: dict[str, Floats] = {}
            for prefix, last_round in [("", None)] + [("first_", 1)] * traced:
                books = hand_over(openings, dense, last_round)
                handed |= _by_others(books.failed, books.sold, prefix)
            yield Reading(reciprocal, constant, hand_over=True), handed


def _by_others(failed: Flags, sold: Floats, prefix: str = "") -> dict[str, Floats]:
    by_bank = {"failures": failed, "sold": sold}
    return {prefix + name: each.reshape(len(LIQUIDITY), -1, BANKS)[..., 1:].sum(-1) for name, each in by_bank.items()}


def _first_round(systems: Sequence[BankingSystem], scenario: abm.Scenario) -> dict[str, Floats]:
    """Failures and sales in round 1. Only the first bank has failed by then, so the wiring cannot matter."""
    steps = [abm.run(system, scenario).rounds[["defaults", "sold"]].to_numpy() for system in systems]
    first = np.array([step[:2][-1] - step[0] for step in steps])
    return {"first_failures": first[:, :1], "first_sold": first[:, 1:]}


def side_by_side(
    systems: Sequence[BankingSystem], wirings: Sequence[sparse.csr_array], scenario: abm.Scenario
) -> tuple[Flags, Floats]:
    """Who fails and what each bank sells, in every system on every wiring, the wirings varying fastest.

    They are settled at once, as the parts of one system that share neither a claim nor an asset.
    """

    def joined(values: Sequence[Floats]) -> Floats:
        return np.repeat(values, len(wirings), axis=0).ravel()

    parts = len(systems) * len(wirings)
    names, banks = bank_names(parts * BANKS), np.arange(parts * BANKS)
    units = joined([system.holdings.toarray() for system in systems])
    whole = replace(
        systems[0],
        names=names,
        capital=joined([system.capital for system in systems]),
        liquid=joined([system.liquid for system in systems]),
        other_assets=np.zeros(len(names)),
        external_liabilities=joined([system.external_liabilities for system in systems]),
        exposures=tidy(sparse.block_diag([sparse.block_diag(wirings)] * len(systems), "csr")),
        holdings=tidy(sparse.csr_array((units, (banks, banks // BANKS)))),
        assets=tuple(map(str, range(parts))),
    )
    deaths = dict.fromkeys(names[::BANKS].tolist(), scenario.wipe_out["B01"])
    end = cascades_of(whole, scenario.replace(wipe_out=deaths)).settled().banks
    return end.default_round >= 0, end.sold
