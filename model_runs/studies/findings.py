"""A paper's finding, set beside what one system or many gave."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from visualization.text.words import amount

_OTHER_DATA = "The paper's finding describes its own banks and dates, and yours differ."


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What one system gave. ``holds`` says whether ``ours`` meets the ``criterion``.

    ``figure`` is the number or numbers in ``ours``, whose range over systems is written with ``show``. ``reason`` says
    why it fails on the study's own data, where an experiment has shown that. ``implied`` marks a finding that follows
    from what the data was calibrated to, and so is no test of the paper.
    ``lacking`` names what the data would need for the finding to be judged, if it does not have it.
    """

    finding: str
    paper: str
    ours: str
    criterion: str
    holds: Any
    figure: ArrayLike = ()
    show: Callable[[float], str] = amount
    reason: str = ""
    implied: bool = False
    lacking: str = ""


def magnitude(
    finding: str,
    paper: float,
    ours: float,
    reason: str = "",
    show: Callable[[float], str] = amount,
    lacking: str = "",
    implied: bool = False,
) -> Finding:
    """A finding that is one figure. Every such finding has the same criterion."""
    return Finding(
        finding=finding,
        paper=show(paper),
        ours=show(ours),
        criterion="within a factor of two of the paper's figure",
        holds=paper / 2 <= ours <= paper * 2,
        figure=ours,
        show=show,
        reason=reason,
        implied=implied,
        lacking=lacking or ("any case to measure it on" if math.isnan(ours) else ""),
    )


def each(values: Iterable[float], show: Callable[[float], str] = amount) -> str:
    """Several figures in one cell."""
    return ", ".join("none" if math.isnan(value) else show(value) for value in values)


def share(part: float, whole: float) -> float:
    """``part / whole``, or NaN if there is no whole."""
    return float(part / whole) if whole else math.nan


def judged(by_seed: Mapping[int, Iterable[Finding]], own_data: bool = False) -> dict[str, pd.DataFrame]:
    """``findings`` over all the systems and, if there are several, each one's own in ``findings_by_system``.

    Every system gives the same findings in the same order. One holds if it does in more than half of the systems that
    can judge it, and ``holds`` is empty if none can.
    """
    systems = {seed: list(findings) for seed, findings in by_seed.items()}
    rows = [_verdict(across, own_data) for across in zip(*systems.values(), strict=True)]
    tables = {"findings": pd.DataFrame(rows).astype({"holds": "boolean"})}
    if len(systems) > 1:
        apart = pd.DataFrame({"seed": seed, **_verdict([one], own_data)} for seed in systems for one in systems[seed])
        tables["findings_by_system"] = apart[["seed", "finding", "ours", "holds"]].astype({"holds": "boolean"})
    return tables


def _verdict(across: Sequence[Finding], own_data: bool) -> dict[str, Any]:
    """One finding's row, from what each system gave."""
    able = [found for found in across if not found.lacking]
    held, found = sum(bool(found.holds) for found in able), _middle(able) if able else across[0]
    holds = held > len(able) / 2 if able else None
    failing = _OTHER_DATA if own_data else found.reason
    return {
        "finding": found.finding,
        "paper": found.paper,
        "ours": found.ours if able else "cannot be judged",
        "holds": holds,
        "reason": f"The data lacks {found.lacking}." if holds is None else "" if holds else failing,
        "criterion": found.criterion,
        "range": _range(able) if len(able) > 1 else "",
        "systems": len(able),
        "share_holding": share(held, len(able)),
        "implied_by_calibration": found.implied and not own_data,
    }


def _figures(across: Sequence[Finding]) -> pd.DataFrame:
    return pd.DataFrame([np.atleast_1d(found.figure) for found in across], dtype=float)


def _middle(across: Sequence[Finding]) -> Finding:
    """The system whose figures rank nearest the middle; without figures, one that gave the commonest answer."""
    ranks = _figures(across).rank(na_option="bottom")
    if ranks.empty:
        return max(across, key=lambda found: sum(other.ours == found.ours for other in across))
    return across[int(np.argmin(((ranks - ranks.median()) ** 2).sum(axis=1)))]


def _range(across: Sequence[Finding]) -> str:
    """The least and greatest of each figure, which is missing ("none") in systems that have no case of it."""
    spans = []
    for _, values in _figures(across).items():
        ends = dict.fromkeys(each([end], across[0].show) for end in (values.min(), values.max()))
        spans.append(" to ".join(ends) + ", or none" * bool(0 < values.count() < len(values)))
    return "; ".join(spans)
