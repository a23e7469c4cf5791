"""A paper's finding, set beside what a run gave."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from visualization.words import amount

_OTHER_DATA = "The paper's finding describes its own banks and dates, and yours differ."


@dataclass(frozen=True, kw_only=True)
class Finding:
    """``holds`` says whether ``ours`` meets the ``criterion``, and ``reason`` why it might not on the study's own data.

    ``lacking`` names what the data would need for the finding to be judged, if it does not have it.
    """

    finding: str
    paper: str
    ours: str
    criterion: str
    holds: Any
    reason: str
    lacking: str = ""


def magnitude(
    finding: str, paper: float, ours: float, reason: str, show: Callable[[float], str] = amount, lacking: str = ""
) -> Finding:
    """A finding that is one figure. Every such finding has the same criterion."""
    return Finding(
        finding=finding,
        paper=show(paper),
        ours=show(ours),
        criterion="within a factor of two of the paper's figure",
        holds=paper / 2 <= ours <= paper * 2,
        reason=reason,
        lacking=lacking or ("any case to measure it on" if math.isnan(ours) else ""),
    )


def each(values: Iterable[float], show: Callable[[float], str] = amount) -> str:
    """Several figures in one cell."""
    return ", ".join("none" if math.isnan(value) else show(value) for value in values)


def share(part: float, whole: float) -> float:
    """``part / whole``, or NaN if there is no whole."""
    return float(part / whole) if whole else math.nan


def findings_table(findings: Iterable[Finding], own_data: bool = False) -> pd.DataFrame:
    """findings.csv. ``holds`` is empty where the data cannot decide, and only a finding that holds has no reason."""
    rows = []
    for found in findings:
        ours, holds, reason = found.ours, bool(found.holds), _OTHER_DATA if own_data else found.reason
        verdict = (
            ("cannot be judged", None, f"The data lacks {found.lacking}.")
            if found.lacking
            else (ours, holds, "" if holds else reason)
        )
        rows.append((found.finding, found.paper, *verdict, found.criterion))
    table = pd.DataFrame(rows, columns=["finding", "paper", "ours", "holds", "reason", "criterion"])
    return table.astype({"holds": "boolean"})
