"""The options for estimating and generating networks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from abm.options import Number, Seeded, Source, Whole, option
from abm.options.needs import ALWAYS, Need, no_effect

Method = Literal["max-entropy", "cross-entropy", "min-density", "fitness", "gibbs"]
ESTIMATED = "Exposures are estimated"
"""How the note on an estimate begins."""
UNBALANCED = "The reported interbank totals do not agree"
"""How the sentence on what was done about that begins."""
IDENTICAL_BANKS = ("homogeneous", "complete", "ring")


_GENERATED = Need(lambda given: given.get("network"), "no network is generated")
_ESTIMATED = Need(lambda given: given.get("estimate"), "no exposures are estimated")
_GIBBS = Need(lambda given: given.get("estimate") == "gibbs", "the estimate is not gibbs")
_CROSS_ENTROPY = Need(lambda given: given.get("estimate") == "cross-entropy", "the estimate is not cross-entropy")
_LINKED = Need(
    lambda given: given.get("size") != 1 and (given.get("links") != 0 or given["network"] == "core-periphery"),
    "the generated banks have no links",
)


def _one_of(name: str, values: tuple[str, ...], otherwise: str) -> Need:
    return Need(lambda given: given.get(name) in values, otherwise)


class Estimation(Seeded):
    """How to estimate exposures from each bank's ``interbank_assets`` and ``interbank_liabilities``."""

    estimate: Method | None = option(
        None, "Estimate the exposures from reported totals, by this method.", needs=ALWAYS, label="Estimate from totals"
    )
    prior: Source = option(
        None, "Cross-entropy: the exposures to stay close to, used as they stand.", "FILE", needs=(_CROSS_ENTROPY,)
    )
    large_exposures: Source = option(
        None, "Cross-entropy: large-exposure reports to build the prior from.", "FILE", needs=(_CROSS_ENTROPY,)
    )
    survey: Source = option(
        None,
        "Cross-entropy: surveyed exposures, which replace those lenders' reports.",
        "FILE",
        needs=(_CROSS_ENTROPY,),
    )
    balance: Literal["outside", "rescale"] = option(
        "outside",
        "If the totals differ: add an outside counterparty, or scale the larger side down.",
        needs=(_ESTIMATED,),
        label="If the totals differ",
    )
    density: Number | None = option(
        None,
        "Fitness: share of possible links present (about ten a bank).",
        "F",
        gt=0,
        le=1,
        needs=(_one_of("estimate", ("fitness",), "the estimate is not fitness"),),
    )
    known: Source = option(
        None,
        "Exposures that are known, zeros too. Only the others are estimated.",
        "FILE",
        needs=(_ESTIMATED,),
        label="Known exposures",
    )
    reporting_threshold: Number | None = option(
        None, "No exposure that is not known exceeds this amount.", "X", gt=0, needs=(_ESTIMATED,)
    )
    search: bool = option(
        False,
        "Minimum density: search on from the first network for one with fewer links.",
        needs=(_one_of("estimate", ("min-density",), "the estimate is not min-density"),),
    )
    link_probability: Number | None = option(
        None, "Gibbs: prior chance that a link exists (about ten a bank).", "P", gt=0, lt=1, needs=(_GIBBS,)
    )
    mean_exposure: Number | None = option(
        None, "Gibbs: prior mean size of a link (to fit the totals).", "X", gt=0, needs=(_GIBBS,)
    )
    gibbs_steps: Whole | None = option(
        None,
        "Gibbs: steps between two draws (found by trial runs).",
        "N",
        ge=1,
        le=10**9,
        needs=(_GIBBS,),
        app_advice="try another sampler",
    )


OF_GIBBS = ("link_probability", "mean_exposure", "gibbs_steps")
SAMPLING = ("known", "reporting_threshold", "density", *OF_GIBBS)
"""The options of an estimate that also bear on an ensemble's networks."""


class Generation(Seeded):
    """A synthetic system. Amounts are per 100 of a bank's total assets."""

    network: (
        Literal["homogeneous", "complete", "ring", "money-centre", "erdos-renyi", "core-periphery", "scale-free"] | None
    ) = option(None, "Generate a synthetic system of this shape.", needs=ALWAYS, label="Shape")
    size: Whole = option(
        10,
        "Number of banks to generate.",
        "N",
        ge=1,
        le=10_000_000,
        needs=(_GENERATED,),
        label="Banks",
        unit="count",
        slider=(1, 150, 1),
        panel="Banks",
    )
    links: Number | None = option(
        None,
        "Borrowers per bank: exact if homogeneous or ring, else on average.",
        "K",
        ge=0,
        needs=(Need(lambda given: given.get("network") not in ("complete", "money-centre"), "the shape fixes them"),),
        label="Borrowers per bank",
        unit="count",
        slider=(0, 20, 1),
        panel="Banks",
    )
    core: Whole | None = option(
        None,
        "Banks at the centre of a money-centre or core-periphery system.",
        "N",
        ge=1,
        needs=(_one_of("network", ("money-centre", "core-periphery"), "this network has no core"),),
        label="Core banks",
        unit="count",
        slider=(1, 20, 1),
        panel="Banks",
    )
    equity: Number = option(
        7.0,
        "Capital of a generated bank, per 100 of assets.",
        "X",
        ge=0,
        lt=100,
        needs=(_GENERATED,),
        label="Capital, % of assets",
        unit="percent",
        slider=(0, 20, 0.5),
        panel="Banks",
    )
    interbank: Number = option(
        30.0,
        "Claims on other banks, per 100 of assets (at most).",
        "X",
        gt=0,
        lt=100,
        needs=(_GENERATED, _LINKED),
        label="Interbank loans, % of assets",
        unit="percent",
        slider=(1, 60, 1),
        panel="Banks",
    )
    liquidity_ratio: Number = option(
        0.5,
        "Liquid share of a generated bank's other assets.",
        "F",
        ge=0,
        le=1,
        needs=(_GENERATED,),
        label="Liquid share",
        unit="share",
        panel="Banks",
    )
    reciprocal: bool = option(
        False,
        "Homogeneous: each bank lends to the very banks that it borrows from.",
        needs=(_one_of("network", ("homogeneous",), "the network is not homogeneous"), _LINKED),
    )
    spread_evenly: bool = option(
        False,
        "Every lender splits all of its interbank share equally among its borrowers.",
        needs=(
            _GENERATED,
            Need(lambda given: given.get("network") not in IDENTICAL_BANKS, "this network's claims are already equal"),
            _LINKED,
        ),
    )


def idle_inputs(given: Mapping[str, Any]) -> dict[str, str]:
    """Those of the given options that cannot change the system, each with the reason."""
    values = Generation.pick(given).given() | Estimation.pick(given).given()
    declared = Generation._declarations() | Estimation._declarations()
    unmet = {name: next((need for need in declared[name].needs or () if not need.met(values)), None) for name in values}
    return {name: need.otherwise for name, need in unmet.items() if need and values[name] is not None}


def idle_input_notes(given: Mapping[str, Any]) -> list[str]:
    """``idle_inputs`` in words."""
    return [no_effect(name, reason) for name, reason in idle_inputs(given).items()]
