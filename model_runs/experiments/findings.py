"""What an experiment hands back."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from abm.io.writing import write_files
from visualization.answers import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """``answer`` has the words, which ``print`` shows, and is what a report lays out."""

    answer: Answer

    def __repr__(self) -> str:
        return "\n".join([*self.answer.words, *self.answer.caveats])

    def figure(self) -> Figure:
        """The chart."""
        return next(iter(self.answer.figures().values()))

    def _repr_html_(self) -> str:
        from visualization.reports import html

        parts = [html.paragraph(text) for text in (*self.answer.words, *self.answer.caveats)]
        parts += [html.table(table, len(table), caption) for caption, table in self.answer.shown.items()]
        parts.append(html.picture(self.figure(), self.answer.finding))
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _write(self, folder: Path) -> None:
        from visualization.figures.style import png

        tables = {f"{name}.csv": table for name, table in self.answer.tables.items()}
        write_files(folder, tables | {f"{name}.png": png(figure) for name, figure in self.answer.figures().items()})


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Findings):
    """What ``compare`` found. Print it for the answer in words, and call ``figure()`` for the chart.

    Attributes
    ----------
    table : DataFrame
        A row for each ``figure`` and ``variant``: its ``mean`` and ``tail``, the mean ``difference`` from the first
        variant with its 95% interval, and the shares of draws in which it is ``better`` (lower) and ``worse``.
    who_pays : DataFrame
        A row for each variant: what each of four parties bears on average, and their sum, ``outside_loss``.
    results : DataFrame
        A row for each variant and replicate.
    """

    table: pd.DataFrame
    who_pays: pd.DataFrame
    results: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Findings):
    """What ``sensitivity`` found. Print it for the answer in words, and call ``figure()`` for the chart.

    Attributes
    ----------
    indices : DataFrame
        A row for each ``parameter``, in the order given: ``first_order`` and ``total_order``, and the ends of their
        95% intervals, such as ``first_order_low``. They are NaN if the figure does not vary.
    points : DataFrame
        A row for each point that was run: the parameters, and the figure's mean over the replicates as ``value``.
    """

    indices: pd.DataFrame
    points: pd.DataFrame
