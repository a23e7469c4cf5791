"""The studies' names, and the options that each takes."""

from __future__ import annotations

from typing import Literal

from abm.io.inputs import Files, Reading
from abm.options import Number, Options, Seeded, Whole, option
from abm.options.analyses import Indicators, LossRates, MarketShocks, Settlement
from abm.options.networks import Estimation


class Networks(Seeded):
    """How many random networks the cifuentes and gai-kapadia studies average over."""

    replicates: Whole = option(100, "Random networks for a point of a chart; gai-kapadia: 400.", "N", ge=1, le=2000)


class Systems(Seeded):
    """How many synthetic systems a study's findings are judged over."""

    systems: Whole = option(20, "Synthetic systems that each finding is judged over.", "N", ge=1, le=1000)


class BrazilianShocks(MarketShocks):
    """The shocks of the cont study. Its ``rho`` gives the counts of fundamental defaults in the paper's Table 7."""

    rho: Number = option(0.02, "cont: weight of the factor that all banks share.", "R", ge=0, le=1)
    cascade: Literal["own", "all"] = option("own", "cont: count only the bank's own cascade, or all of them.")


_SYSTEM = (Files, Estimation, Reading)

STUDIES: dict[str, tuple[type[Options], ...]] = {
    "cifuentes": (Networks, Systems),
    "gai-kapadia": (Networks, Systems),
    "lelyveld": (*_SYSTEM, LossRates, Systems),
    "souza": (*_SYSTEM, Indicators, Systems),
    "tannuri": (Settlement, Reading, Systems),
    "cont": (*_SYSTEM, BrazilianShocks, Systems),
}

FIXED_BY_THE_PAPERS = ("loss_rates", "approach", "shares", "clearing_house", "holdings")
"""Options of those groups that no study lets the user set."""

WITHOUT_DATA = ("seed", "systems", "replicates", "draws", "rho", "copula", "cascade", "rwa_ratio")
"""The options that mean something without data of the user's own."""


def options_of(study: str) -> list[str]:
    """The names of the options that the study takes."""
    return [name for group in STUDIES[study] for name in group.model_fields if name not in FIXED_BY_THE_PAPERS]
