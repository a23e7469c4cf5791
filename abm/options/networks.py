"""The options for estimating and generating networks."""

from __future__ import annotations

from typing import Literal

from abm.options import Number, Seeded, Source, Whole, option

Method = Literal["max-entropy", "cross-entropy", "min-density", "fitness"]


class Estimation(Seeded):
    """How to estimate exposures from each bank's ``interbank_assets`` and ``interbank_liabilities``."""

    estimate: Method | None = option(None, "Estimate the exposures from reported totals, by this method.")
    prior: Source = option(None, "Cross-entropy: the exposures to stay close to, used as they stand.", "FILE")
    large_exposures: Source = option(None, "Cross-entropy: large-exposure reports to build the prior from.", "FILE")
    survey: Source = option(None, "Cross-entropy: surveyed exposures, which replace those lenders' reports.", "FILE")
    balance: Literal["outside", "rescale"] = option(
        "outside", "If the totals differ: add an outside counterparty, or scale the larger side down."
    )
    density: Number | None = option(
        None, "Fitness: share of possible links present (about ten a bank).", "F", gt=0, le=1
    )


class Generation(Seeded):
    """A synthetic system. Amounts are per 100 of a bank's total assets."""

    network: (
        Literal["homogeneous", "complete", "ring", "money-centre", "erdos-renyi", "core-periphery", "scale-free"] | None
    ) = option(None, "Generate a synthetic system of this shape.")
    size: Whole = option(10, "Number of banks to generate.", "N", ge=1, le=10_000_000)
    links: Number | None = option(None, "Borrowers per bank: exact if homogeneous or ring, else on average.", "K", ge=0)
    core: Whole | None = option(None, "Banks at the centre of a money-centre or core-periphery system.", "N", ge=1)
    equity: Number = option(7.0, "Capital of a generated bank, per 100 of assets.", "X", ge=0, lt=100)
    interbank: Number = option(30.0, "Claims on other banks, per 100 of assets (at most).", "X", gt=0, lt=100)
    liquidity_ratio: Number = option(0.5, "Liquid share of a generated bank's other assets.", "F", ge=0, le=1)
