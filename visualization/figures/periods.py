"""Banks' capital ratios along a path of periods."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from abm.errors import counted
from abm.results import Result
from visualization.figures.style import label, name, panels
from visualization.palette import FAILURE, INK, SAND, STONE

_MOST_BANKS, _COLUMNS = 12, 4
_LINES: dict[str, tuple[str, dict[str, Any]]] = {
    "first_round_ratio": (
        "the shocks alone",
        {"color": STONE, "linestyle": "--", "marker": "s", "ms": 6, "mfc": "none"},
    ),
    "ratio": ("with second-round effects", {"color": INK, "marker": "o", "ms": 3.5}),
}
_FAILED: dict[str, Any] = {"color": FAILURE, "marker": "X", "ms": 9, "linestyle": ""}


def periods_figure(result: Result) -> Figure:
    """Each bank's ratio at each period's end, with second-round effects and without. Of many banks, the weakest."""
    assert result.periods is not None
    count, periods = len(result.system), result.periods["period"].unique()
    paths = {column: result.periods[column].to_numpy().reshape(-1, count) for column in (*_LINES, "defaulted")}
    lowest = np.nan_to_num(paths["ratio"], nan=np.inf).min(axis=0)
    shown = np.lexsort((lowest, ~paths["defaulted"][-1]))[:_MOST_BANKS] if count > _MOST_BANKS else np.arange(count)
    columns = min(len(shown), 3 if len(shown) in (5, 6, 9) else _COLUMNS)
    whose = f": the weakest {len(shown)} of {counted(count, 'bank')}" * (count > _MOST_BANKS)
    rows = -(-len(shown) // columns)
    figure, axes = panels(f"Capital ratio at each period's end{whose}", rows, columns, size=(2.8, 2.2), sharey=True)
    named = np.unique(np.linspace(0, len(periods) - 1, 4).round().astype(int))
    for place, (panel, bank) in enumerate(zip(axes, shown, strict=False)):
        for column, (_, look) in _LINES.items():
            panel.plot(paths[column][:, bank], **look)
        for failed_in in np.flatnonzero(paths["defaulted"][:, bank])[:1]:
            panel.plot(failed_in, np.nan_to_num(paths["ratio"][failed_in, bank]), **_FAILED)
        panel.set_xticks(named, [label(periods[k], 10) for k in named])
        panel.set_xlim(-0.3, len(periods) - 0.7)
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        panel.grid(axis="y", color=SAND)
        name(panel, label(result.system.names[bank]), y="ratio" * (place % columns == 0))
    for panel in axes[len(shown) :]:
        panel.remove()
    keys = [*_LINES.values(), *[("fails in this period", _FAILED)] * bool(paths["defaulted"][-1, shown].any())]
    handles = [Line2D([], [], label=words, **look) for words, look in keys]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure
