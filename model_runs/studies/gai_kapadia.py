"""Gai and Kapadia (2010): the bundled ``gai-kapadia`` sweep, set beside what the model gives in an infinite system."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import lambertw, pdtr

from abm.system import Floats
from abm.threads import Progress
from model_runs.examples import example
from model_runs.studies.batches import batches, judged_in_batches
from model_runs.studies.findings import Finding, each
from model_runs.studies.options import Networks
from model_runs.studies.study import Study
from model_runs.sweeps.sweeping import sweep
from visualization.text.words import percent

_SYSTEMIC = 0.05
_MOST_BORROWERS = 4
"""One failure sinks a lender with at most this many. With five it loses 20 / 5, exactly its capital, and survives."""


def run(options: Mapping[str, Any], threads: int | None, progress: Progress) -> Study:
    """Run the sweep, and judge where cascades occur and how far they go."""
    given = Networks.pick(options).given()
    found = sweep(example("gai-kapadia"), threshold=_SYSTEMIC, workers=threads, progress=progress, **given)
    shares = found.results.pivot(index="replicate", columns="links", values="default_share")
    cascades = shares.where(shares > _SYSTEMIC)
    summary = found.summary.filter(regex="^(links|runs|frequency_|extent_)")
    links = np.linspace(0, 8, 161)
    tables = {
        **judged_in_batches([_findings(cascades.iloc[part]) for part in batches(options, len(cascades))]),
        "cascades": summary.assign(frequency_in_theory=frequency(summary["links"])),
        "theory": pd.DataFrame({"links": links, "frequency": frequency(links)}),
        "window": pd.DataFrame(
            [(False, *window(_MOST_BORROWERS)), (True, *window(_MOST_BORROWERS + 1))],
            columns=["default_at_zero", "low", "high"],
        ),
    }

    def draw() -> dict[str, Any]:
        from visualization.figures.gai_kapadia import charts

        return charts(tables)

    return Study(
        name="gai-kapadia",
        paper="Gai and Kapadia (2010), Contagion in financial networks",
        data="the paper's parameters",
        tables=tables,
        _draw=draw,
    )


def branching(links: ArrayLike, most_borrowers: int = _MOST_BORROWERS) -> Floats:
    """The lenders that one failure sinks on average: of its ``links``, those with few enough other borrowers."""
    return np.asarray(np.multiply(links, pdtr(most_borrowers - 1, links)))


def window(most_borrowers: int = _MOST_BORROWERS) -> tuple[float, float]:
    """The mean numbers of borrowers between which a failure sinks more than one lender, so that cascades can grow."""
    inside = most_borrowers - 1
    low, high = (brentq(lambda z: branching(z, most_borrowers) - 1, inside, end) for end in (0, 10 * inside))
    return low, high


def frequency(links: ArrayLike) -> Floats:
    """The chance that such failures never die out: the largest root of ``f = 1 - exp(-branching * f)``."""
    mean = branching(links)
    growing = np.where(mean > 1, mean, 2)
    return np.where(mean > 1, 1 + lambertw(-growing * np.exp(-growing)).real / growing, 0.0)


def _findings(cascades: pd.DataFrame) -> Iterator[Finding]:
    """``cascades`` has a column for each mean number of borrowers: the share that failed, or NaN for no cascade."""
    (low, high), often = window(), cascades.notna().mean()
    inside, ends = often[(often.index > low) & (often.index < high)], often.iloc[[0, -1]]
    yield Finding(
        finding="Cascades occur throughout a window of connectivity",
        paper=f"in theory, from {low:.2f} to {high:.2f} borrowers a bank",
        ours=f"in at least {percent(inside.min())} of runs from {inside.index[0]:g} to {inside.index[-1]:g}",
        figure=inside.min(),
        show=percent,
        criterion="more than 5% of runs cascade at every point inside the window",
        holds=inside.min() > 0.05,
    )
    yield Finding(
        finding="Well outside the window, cascades die out",
        paper="none in an infinite system",
        ours=f"{each(ends, percent)} of runs with {each(ends.index)} borrowers",
        figure=ends,
        show=percent,
        criterion="at most 5% of runs cascade at either end of the grid",
        holds=ends.max() <= 0.05,
    )
    humped = often.loc[[1, 3, 6]]
    yield Finding(
        finding="Cascades first grow more frequent with connectivity, then less",
        paper=f"in theory, {each(frequency(humped.index), percent)}",
        ours=f"{each(humped, percent)} of runs with {each(humped.index)} borrowers",
        figure=humped,
        show=percent,
        criterion="more frequent with 3 borrowers than with 1 or 6",
        holds=humped.iloc[1] > max(humped.iloc[0], humped.iloc[2]),
    )
    dense = float(cascades.min().loc[5:].min())
    yield Finding(
        finding="Robust yet fragile: where dense links make a cascade rare, it takes nearly every bank",
        paper="nearly all fail",
        ours=f"at least {percent(dense)} fail with 5 or more borrowers",
        figure=dense,
        show=percent,
        criterion="over 90% of banks fail in every cascade with 5 or more borrowers",
        holds=dense > 0.9,
        lacking="a cascade with 5 or more borrowers" * bool(np.isnan(dense)),
    )
