"""What a command found, and the files that it becomes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm.io.excel_output import write_workbook
from abm.io.writing import to_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class Outcome:
    """What a command found. ``screen`` holds paragraphs and tables; ``figures`` draws them only if they are wanted."""

    screen: list[Any]
    summary: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    figures: Callable[[], Mapping[str, Figure]] | None = None
    files: Mapping[str, Any] = field(default_factory=dict)
    folders: Mapping[str, Outcome] = field(default_factory=dict)
    written: Sequence[str] = ()
    """Files that the command has written by itself."""
    bare: bool = False
    """Whether to write the files alone, with no summary.json."""
    status: int = 0


def files_of(outcome: Outcome, suffix: str, summary: Callable[[Outcome], Mapping[str, Any]]) -> dict[str, Any]:
    """All that an outcome writes, by path."""
    files: dict[str, Any] = {f"{stem}.{suffix}": table for stem, table in outcome.tables.items()}
    if suffix == "xlsx" and outcome.tables:
        files = {"results.xlsx": partial(write_workbook, outcome.tables)}
    files |= outcome.files
    if outcome.figures:
        from visualization.figures.style import png

        files |= {f"{stem}.png": png(figure) for stem, figure in outcome.figures().items()}
    for folder, inner in outcome.folders.items():
        files |= {f"{folder}/{path}": content for path, content in files_of(inner, suffix, summary).items()}
    return files if outcome.bare else files | {"summary.json": to_json(summary(outcome))}
