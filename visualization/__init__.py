"""Answers, stories, figures, the report and the app."""

from __future__ import annotations

from typing import TYPE_CHECKING

from abm import _load_on_first_use

if TYPE_CHECKING:
    from visualization.app.embedding import watch
    from visualization.figures.cascade import cascade_figure, ranking_figure
    from visualization.reports.reporting import report
    from visualization.text.story import narrate

__all__ = ["cascade_figure", "narrate", "ranking_figure", "report", "watch"]

__getattr__ = _load_on_first_use(
    globals(),
    {
        "app.embedding": "watch",
        "figures.cascade": "cascade_figure ranking_figure",
        "reports.reporting": "report",
        "text.story": "narrate",
    },
)
