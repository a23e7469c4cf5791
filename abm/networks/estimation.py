"""Estimating who owes whom from each bank's interbank totals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from abm.errors import InputError, Problem, listed, option_error, quoted
from abm.messages import give, setting
from abm.networks.estimators import by_fitness, even, sparsest
from abm.networks.gibbs import gibbs
from abm.networks.known import Known, Remainder, remainder
from abm.networks.priors import prior_from_reports
from abm.networks.scaling import OutOfReachError, scale_to_totals
from abm.options.networks import ESTIMATED, UNBALANCED, Estimation
from abm.system import Floats, tidy

OUTSIDE = "outside"


@dataclass(frozen=True)
class Totals:
    """What each bank has lent and borrowed, with equal sums. If an outside counterparty was added, it comes last."""

    names: pd.Index
    lent: Floats
    borrowed: Floats
    notes: tuple[str, ...]
    assumed: tuple[str, ...] = ()
    """What was done to make them agree, as an answer says it."""


def balanced(names: pd.Index, lent: Floats, borrowed: Floats, balance: str, source: str) -> Totals:
    """Make the two sums agree, and refuse totals that no matrix can meet."""
    assets, liabilities = float(lent.sum()), float(borrowed.sum())
    notes, assumed = [], []
    side = "lending" if assets > liabilities else "borrowing"
    gap = f"{source}: interbank assets ({assets:,.10g}) and liabilities ({liabilities:,.10g}) differ"
    if abs(assets - liabilities) <= 1e-9 * assets:
        middle = (assets + liabilities) / 2
        lent, borrowed = (lent * (middle / assets), borrowed * (middle / liabilities)) if middle else (lent, borrowed)
    elif balance == "rescale":
        factor = min(assets, liabilities) / max(assets, liabilities)
        lent, borrowed = (lent * factor, borrowed) if assets > liabilities else (lent, borrowed * factor)
        notes.append(
            f"{gap}, so every bank's {'assets' if assets > liabilities else 'liabilities'} "
            f"were rescaled by {factor:.6g}."
        )
        assumed.append(f"{UNBALANCED}, so every bank's {side} was cut to {100 * factor:.6g}% of what it reported.")
    else:
        outside = OUTSIDE
        while outside in names:
            outside += "_"
        names = names.append(pd.Index([outside]))
        lent, borrowed = (
            np.append(lent, max(liabilities - assets, 0)),
            np.append(borrowed, max(assets - liabilities, 0)),
        )
        notes.append(
            f"{gap}, so an outside counterparty, {quoted(outside)}, "
            f"{'borrows' if assets > liabilities else 'lends'} the "
            f"{abs(assets - liabilities):,.10g} between them. It fails only as a trigger. Or "
            + give("balance", "rescale")
            + "."
        )
        assumed.append(
            f"{UNBALANCED}, so {quoted(outside)} was added. It is no real bank: it stands for whoever takes the other "
            f"side of {abs(assets - liabilities):,.10g} of the banks' {side}, and fails only as a trigger."
        )
    total = lent.sum()
    for k in np.flatnonzero(lent + borrowed > total * (1 + 1e-12)).tolist():
        cause = (
            f"no matrix can meet these totals: {quoted(names[k])} lends {lent[k]:,.10g}, but all the others together "
            f"borrow only {total - borrowed[k]:,.10g}, and a bank cannot lend to itself."
        )
        raise InputError(Problem(source, cause))
    return Totals(names, lent, borrowed, tuple(notes), tuple(assumed))


def estimate_matrix(
    totals: Totals,
    options: Estimation,
    reports: Mapping[str, sparse.csr_array] | None = None,
    known: Known | None = None,
) -> tuple[sparse.csr_array, list[str]]:
    """The exposures, and notes on how they were made. ``reports`` holds the prior, large exposures or survey."""
    try:
        rest = remainder(totals.names, totals.lent, totals.borrowed, known, options.reporting_threshold)
    except InputError as error:  # after a rescaling, its totals are not those in the user's table
        raise InputError(*error.problems, *(totals.notes if options.balance == "rescale" else ())) from None
    n, seed, notes = len(totals.names), options.seed, [*totals.notes, *rest.notes]
    if options.estimate == "max-entropy":
        matrix, how = even(rest), "maximum entropy, which tends to understate contagion"
    elif options.estimate == "min-density":
        matrix = sparsest(rest, seed, options.search)
        how = f"minimum density{' with its search' * options.search}, seed {seed}"
    elif options.estimate == "fitness":
        matrix, how = by_fitness(rest, options.density, seed), f"a fitness model, seed {seed}"
    elif options.estimate == "gibbs":
        drawn = gibbs(rest, 1, seed, options.link_probability, options.mean_exposure, options.gibbs_steps)
        matrix, how, notes = drawn.networks[0], f"one draw of the Gibbs sampler, seed {seed}", notes + drawn.notes
    else:
        matrix, how = _cross_entropy(totals, rest, reports or {}), "cross-entropy from the prior"
    density = matrix.nnz / max(n * (n - 1), 1)
    return matrix, [
        *notes,
        f"{ESTIMATED}, not observed: {how} ({matrix.nnz:,} links, density {density:.3g}).",
    ]


def _cross_entropy(totals: Totals, rest: Remainder, reports: Mapping[str, sparse.csr_array]) -> sparse.csr_array:
    lent, borrowed = totals.lent, totals.borrowed
    reports = {name: _with_outside(matrix, totals, reported=name != "prior") for name, matrix in reports.items()}
    prior = (
        reports["prior"]
        if "prior" in reports
        else prior_from_reports(lent, borrowed, reports.get("large_exposures"), reports.get("survey"))
    )
    try:
        return scale_to_totals(prior, lent, borrowed) if rest.plain else rest.scaled(prior)
    except OutOfReachError as error:
        verbs = ("lend", "borrow") if error.lenders else ("borrow", "lend")
        cause = (
            f"no matrix with its links can meet the totals: {listed(totals.names[error.banks])} must {verbs[0]} "
            f"{error.needed:,.10g}, but the banks that the prior links to them {verbs[1]} only {error.available:,.10g}."
        )
        if not rest.plain:
            short = rest.in_words(error, totals.names, "those links")
            cause = f"no matrix with its links can meet the totals: {short}."
        raise option_error("prior", cause) from None


def _with_outside(matrix: sparse.csr_array, totals: Totals, reported: bool) -> sparse.csr_array:
    """Give an added outside counterparty its proportionate part in every bank's row, since no file can name it."""
    n, total = matrix.shape[0], totals.lent.sum()
    if n == len(totals.names):
        return matrix
    share = totals.borrowed[n] / max(total - totals.borrowed[n], 1e-300)
    borrows = (matrix @ np.ones(n)) * share
    if not reported and share:
        borrows = np.where(borrows > 0, borrows, 1.0)
    lends = totals.borrowed[:n] * (totals.lent[n] / total)
    return tidy(
        sparse.block_array([[matrix, sparse.csr_array(borrows[:, None])], [sparse.csr_array(lends[None, :]), None]])
    )


def check_options(options: Estimation, has_exposures: bool) -> None:
    """Refuse options that contradict each other or would be ignored."""
    reports = [name for name in ("prior", "large_exposures", "survey") if getattr(options, name) is not None]
    if options.estimate and has_exposures:
        raise option_error("estimate", "exposures are given too. Give one or the other; to start from them, use prior.")
    if reports and options.estimate != "cross-entropy":
        raise option_error(reports[0], "this is used only by the cross-entropy estimate.")
    if options.estimate == "cross-entropy" and not reports:
        raise option_error(
            "estimate",
            "cross-entropy needs "
            + setting("prior")
            + ", or "
            + setting("large_exposures")
            + " or "
            + setting("survey")
            + " to build one from.",
        )
    if "prior" in reports and len(reports) > 1:
        raise option_error("prior", f"a prior is used as it stands, so it cannot go with {reports[1]}.")
    if options.density is not None and options.estimate != "fitness":
        raise option_error("density", "this is used only by the fitness estimate.")
    for name in ("known", "reporting_threshold"):
        if getattr(options, name) is not None and not options.estimate:
            raise option_error(
                name, "this is used only when the other exposures are estimated. " + give("estimate") + " too."
            )
