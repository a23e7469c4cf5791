"""What a study gives back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ABOUT = {
    "the paper's parameters": "The banks are the paper's own, from its published parameters.",
    "synthetic": "The data is synthetic: the paper's is confidential. It is calibrated to the paper's published "
    "statistics, never to its findings, and describes no real bank.",
    "yours": "The data is yours.",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study:
    """A finished study. ``tables`` holds ``findings``, the paper's tables and, for synthetic data, ``calibration``.

    ``findings`` is an attribute too, and ``figures()`` draws the paper's figures.
    """

    name: str
    paper: str
    data: Literal["the paper's parameters", "synthetic", "yours"]
    assumptions: str = ""
    unit: str = ""
    tables: Mapping[str, pd.DataFrame]
    _draw: Callable[[], Mapping[str, Figure]]

    def __repr__(self) -> str:
        return f"<Study {self.name}: {self.verdict}>"

    @property
    def findings(self) -> pd.DataFrame:
        """A row for each of the paper's findings: what it says, what we got, and whether it holds."""
        return self.tables["findings"]

    @property
    def systems(self) -> int:
        """How many systems the findings were judged over. The paper's tables and figures show the first."""
        return max(int(self.findings["systems"].max()), 1)

    @property
    def about(self) -> str:
        """Where the data came from, in plain words."""
        return _ABOUT[self.data] + (
            f" Assumed, since the paper does not say: {self.assumptions}" * bool(self.assumptions)
        )

    @property
    def verdict(self) -> str:
        """How many findings hold."""
        holds = self.findings["holds"]
        implied = (holds & self.findings["implied_by_calibration"]).sum()
        unjudged = f", and {holds.isna().sum()} cannot be judged" if holds.isna().any() else ""
        where = f" in most of {self.systems} systems" * (self.systems > 1)
        calibrated = f" ({implied} implied by the calibration)" * bool(implied)
        return f"{holds.sum()} of {holds.count()} findings hold{where}{calibrated}{unjudged}"

    def figures(self) -> Mapping[str, Figure]:
        """The paper's figures by name, newly drawn. Each says so if its data is synthetic."""
        from visualization.figures.provenance import add_provenance

        figures = self._draw()
        words = ["synthetic data"] * (self.data == "synthetic") + [f"amounts in {self.unit}"] * bool(self.unit)
        for figure in figures.values() if words else ():
            add_provenance(figure, "; ".join(words))
        return figures

    def summary(self) -> dict[str, Any]:
        """The study's part of summary.json."""
        holds = self.findings["holds"]
        counts = {"hold": holds.sum(), "do_not_hold": (~holds).sum(), "not_judged": holds.isna().sum()}
        return {
            "study": self.name,
            "paper": self.paper,
            "data": self.data,
            "about_the_data": self.about,
            "unit": self.unit or None,
            "systems": self.systems,
            "implied_by_calibration": int(self.findings["implied_by_calibration"].sum()),
            "findings": {name: int(count) for name, count in counts.items()},
        }
