"""A finished sweep: its tables, its figure, and any run of it again."""

from __future__ import annotations

import base64
import html
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm.errors import listed, option_error, quoted, suggestion, warn
from model_runs.sweeps.analyses import ANALYSES
from model_runs.sweeps.grid import Grid, column_name
from model_runs.sweeps.plan import Plan
from model_runs.sweeps.replay import located, recalled
from model_runs.sweeps.summary import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The title of a figure, and its unit.
_WORDS = {
    "defaults": ("Banks that fail, on average", "banks"),
    "frequency": ("How often more than {:g}% of banks fail", "share of runs"),
    "extent": ("Banks that fail when more than {:g}% do", "share of banks"),
    "contagious": ("Banks whose failure brings down another, on average", "banks"),
    "threshold": ("The breaking point, on average where there is one", "threshold"),
    "injected": ("Capital that a rescue takes, on average", "capital"),
    "max_index": ("The highest Contagion Index, on average", "capital"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """A finished sweep. ``results`` has a row per run and ``summary`` a row per cell; each loads when first used."""

    _grid: Grid
    _parts: Callable[[], Iterator[pd.DataFrame]]
    _source: Plan | Path
    _analysis: str
    _threshold: float | None

    def __repr__(self) -> str:
        return f"<Sweep: {self._grid.runs:,} runs over {', '.join(self.axes) or 'no axis'}>"

    @property
    def axes(self) -> list[str]:
        """The columns that hold the grid's axes."""
        return [column_name(name) for name in self._grid.axes]

    @cached_property
    def results(self) -> pd.DataFrame:
        """Every run, in order."""
        return pd.concat(self._parts(), ignore_index=True)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each cell's means, with 95% confidence intervals."""
        return pd.concat(self._summaries(), ignore_index=True)

    @cached_property
    def errors(self) -> pd.DataFrame:
        """The runs that failed, and why."""
        return pd.concat((part.loc[part["error"] != "", ["run", "error"]] for part in self._parts()), ignore_index=True)

    def figure(self, measure: str | None = None) -> Figure:
        """The mean of a figure over the axes: of any in the summary, such as "sold", "extent" or one of your own."""
        from visualization.figures.sweeps import design_figure, sweep_figure

        name = self._leading[0] if measure is None else measure
        known = [column.removesuffix("_mean") for column in next(self._summaries()).columns if column.endswith("_mean")]
        if name not in known:
            cause = f"the summary has no {quoted(name)}.{suggestion(str(name), known)} It has {listed(known, 30)}."
            raise option_error("measure", cause)
        table = self._brief if name in self._leading else self._only([name])
        return (design_figure if self._grid.design else sweep_figure)(table, self.axes, name, *self._words(name))

    def replay(self, run: int, **code: Any) -> Any:
        """One run again in full: its ``Result``, with history, or whatever the sweep's analysis returns.

        A folder holds no code, so after ``open_sweep`` give the run's bank_class, market_class, agents, system, or
        behaviours unless all of them are bundled.
        """
        if isinstance(self._source, Path):
            plan, settings, seed, notes = recalled(self._source, run, code)
        else:
            plan, (settings, seed), notes = self._source, located(self._grid, run), []
        if unused := [name for name in code if isinstance(self._source, Plan) or not _uses(plan, settings, name)]:
            notes.append(f"This replay has no need of {listed(unused)}.")
        warn(notes)
        return plan.answer(settings, seed, plan.actors(settings))

    def _repr_html_(self) -> str:
        from visualization.figures.style import png

        picture = base64.b64encode(png(self.figure(), dpi=90)).decode()
        table = self._brief.to_html(index=False, max_rows=12, float_format="{:.4g}".format, na_rep="", border=0)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(repr(self)[1:-1])}</p>{table}'
            f'<img alt="{html.escape(self._words(self._leading[0])[0])}" style="max-width:100%" '
            f'src="data:image/png;base64,{picture}"></div>'
        )

    def _summaries(self) -> Iterator[pd.DataFrame]:
        return summarise(self._grid, self._parts(), self._threshold)

    def _words(self, name: str) -> tuple[str, str]:
        standard = name in (*self._leading, *ANALYSES[self._analysis].columns) and name in _WORDS
        if not standard:
            return f"Mean of {name}", name
        return _WORDS[name][0].format(100 * (self._threshold or 0)), _WORDS[name][1]

    @property
    def _leading(self) -> list[str]:
        return list(ANALYSES[self._analysis].columns)[:1] if self._threshold is None else ["frequency", "extent"]

    @cached_property
    def _brief(self) -> pd.DataFrame:
        """The part of the summary that is drawn and printed, which is small enough to hold for any grid."""
        return self._only(self._leading)

    def _only(self, names: list[str]) -> pd.DataFrame:
        columns = [*self.axes, "runs", *(f"{name}_{part}" for name in names for part in ("mean", "low", "high"))]
        return pd.concat((rows[columns] for rows in self._summaries()), ignore_index=True)


def _uses(plan: Plan, settings: dict[str, Any], name: str) -> bool:
    return {**plan.classes, **plan.values, **settings, "system": plan.system, "params": None}.get(name) is not None
