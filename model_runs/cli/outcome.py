"""What a command found, and the files that it becomes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm.io.excel_output import write_workbook
from abm.io.writing import to_json
from model_runs.cli.flags import with_flags

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from visualization.answers import Answer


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

    @classmethod
    def of(cls, *answers: Answer, warned: Sequence[str] = ()) -> Outcome:
        """Answers laid out for the terminal. A caveat that has been ``warned`` of is not printed again."""
        screen: list[Any] = []
        for answer in answers:
            screen += [(head, with_flags(text)) if head else with_flags(text) for head, text in answer.paragraphs]
            caveats = [text for text in map(with_flags, answer.caveats) if not text.startswith(tuple(warned))]
            screen += caveats
            warned = [*warned, *caveats]
            screen += [(with_flags(caption), table) for caption, table in answer.shown.items() if len(table)]
        return cls(
            screen,
            {name: value for answer in answers for name, value in answer.summary.items()},
            {name: table for answer in answers for name, table in answer.tables.items()},
            lambda: {name: figure for answer in answers for name, figure in answer.figures().items()},
        )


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
