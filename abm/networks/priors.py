"""Van Lelyveld and Liedorp's (2006) priors, from large-exposure reports and a survey."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from abm.networks.max_entropy import outer_product
from abm.networks.scaling import ratio
from abm.system import Floats, tidy

UNREPORTED = 1e-6
"""The share of a reporting lender's claims that the prior spreads, evenly, over all pairs."""


def prior_from_reports(
    lent: Floats, borrowed: Floats, large_exposures: sparse.csr_array | None, survey: sparse.csr_array | None
) -> sparse.csr_array:
    """Each lender's reports as shares, times its interbank assets (their equations 7 and 8).

    A surveyed lender's answers replace its reports. A lender with neither follows the distribution of liabilities.
    """
    ones = np.ones(len(lent))
    reports = sparse.csr_array((len(lent), len(lent))) if large_exposures is None else large_exposures
    if survey is not None:
        reports = sparse.diags_array(1.0 * (survey @ ones == 0)) @ reports + survey
    reported = reports @ ones
    shares = sparse.diags_array(ratio(lent, reported)) @ reports
    silent = outer_product(np.where(reported > 0, 0, ratio(lent, borrowed.sum() - borrowed)), borrowed, "the prior")
    small = outer_product(np.where(reported > 0, lent * UNREPORTED / len(lent), 0), np.sign(borrowed), "the prior")
    return tidy(shares.maximum(small) + silent)
