"""How results and systems show themselves in a notebook: a line of text, a figure and their tables."""

from __future__ import annotations

from collections.abc import Iterator
from html import escape

from matplotlib.figure import Figure

import abm
from abm.errors import counted
from abm.results import Result, Tables
from abm.system import BankingSystem
from visualization.figures import cascade, questions
from visualization.reports import html
from visualization.text import chains, story

_ROWS = 10
_MOST_LINKS_DRAWN = 100_000


def shown(value: Result | BankingSystem | Tables) -> str:
    """HTML with the first table open, and the others folded."""
    tables = [
        f"<details{' open' * (k == 0)}><summary>{escape(name)}</summary>{html.table(table, _ROWS)}</details>"
        for k, (name, table) in enumerate(value.tables().items())
        if len(table)
    ]
    pictures = [html.picture(figure, figure.get_suptitle()) for figure in _figures(value)]
    return f"<div>{''.join([*map(html.paragraph, _words(value)), *pictures, *tables])}</div>"


def _words(value: Result | BankingSystem | Tables) -> list[str]:
    if isinstance(value, BankingSystem):
        counts = (len(value), "bank"), (value.exposures.nnz, "exposure"), (len(value.assets), "marketable asset")
        return [", ".join(counted(*count) for count in counts) + ".", *value.notes]
    return [story.outcome(value)] if isinstance(value, Result) else []


def _figures(value: object) -> Iterator[Figure]:
    from abm.analysis.breaking_point import BreakingPointTables
    from abm.analysis.explanation import Explanation
    from abm.analysis.ranking import RankTables
    from abm.analysis.rescue.plans import RescuePlan
    from visualization.figures.networks import network_figure, system_figure

    if isinstance(value, Result):
        yield cascade.cascade_figure(value)
    elif isinstance(value, RankTables):
        yield cascade.ranking_figure(value.rank, value.vulnerability)
    elif isinstance(value, Explanation):
        yield questions.explanation_figure(chains.drawable(value))
    elif isinstance(value, BreakingPointTables):
        yield (questions.breaking_point_figure if value.thresholds is None else questions.thresholds_figure)(value)
    elif isinstance(value, RescuePlan):
        yield questions.rescue_figure(value)
    elif isinstance(value, BankingSystem) and len(value) <= 40:
        yield system_figure(value)
    elif isinstance(value, BankingSystem) and 0 < value.exposures.nnz <= _MOST_LINKS_DRAWN:
        yield network_figure(value, abm.describe(value))
