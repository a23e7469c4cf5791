"""What the user sees in the terminal. Users' text is never read as markup."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

import pandas as pd
from rich.console import Console
from rich.text import Text

from abm.errors import counted
from visualization.text.words import cell, printable

if TYPE_CHECKING:
    from rich.progress import Progress


def show(items: Iterable[str | tuple[str, str | pd.DataFrame] | pd.DataFrame], top: int) -> None:
    """Print paragraphs and the first rows of tables. Either may come after a heading, as a pair."""
    console = Console(highlight=False, markup=False, emoji=False)
    console.width = min(console.width, 120) if console.is_terminal else 120
    shown = [item for item in items if len(item)]
    for position, item in enumerate(shown):
        if position:
            console.print()
        if isinstance(item, tuple) and isinstance(item[1], pd.DataFrame):
            console.print(f"{item[0]}:", style="bold", soft_wrap=True)
            item = item[1]
        if isinstance(item, pd.DataFrame):
            for line in _table(item.head(top), console.width):
                console.print(line, soft_wrap=True)
            if len(item) > top:
                console.print(f"... and {counted(len(item) - top, 'more row')}", style="dim")
        elif isinstance(item, tuple):
            console.print(Text.assemble((f"{item[0]}. ", "bold"), str(item[1])), soft_wrap=not console.is_terminal)
        else:
            console.print(
                "\n".join(printable(line, 10_000) for line in item.splitlines()), soft_wrap=not console.is_terminal
            )


def _table(table: pd.DataFrame, width: int) -> list[Text]:
    """No figure is ever cut short: columns that do not fit go on below, under the first column again."""
    columns = []
    for name, values in table.items():
        cells = [Text(printable(name), "bold"), *(Text(printable(cell(value), 100)) for value in values.tolist())]
        room = max(text.cell_len for text in cells)
        for text in cells:
            text.align("right" if values.dtype.kind in "iuf" else "left", room)
        columns.append(cells)
    blocks = [[columns[0]]]
    for column in columns[1:]:
        if len(blocks[-1]) > 1 and sum(cells[0].cell_len + 2 for cells in blocks[-1]) + column[0].cell_len > width:
            blocks.append([columns[0]])
        blocks[-1].append(column)
    lines = [line for block in blocks for line in (Text(), *(Text("  ").join(row) for row in zip(*block, strict=True)))]
    for line in lines:
        line.rstrip()
    return lines[1:]


class ProgressLine:
    """Progress on standard error, once work has taken a second: a bar in a terminal, a line now and then in a log."""

    def __init__(self) -> None:
        self._bar: Progress | None = None
        self._start: tuple[float, int] | None = None
        self._due = 0.0
        self._done = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def __call__(self, done: int, total: int) -> None:
        """Report that this much of the work is done."""
        now = time.monotonic()
        if self._start is None or done < self._done:
            self._start, self._due = (now, done), max(self._due, now + 1)
        self._done = done
        if now < self._due or (done == total and not self._bar):
            return
        since, before = self._start
        left = (
            f", about {(now - since) / (done - before) * (total - done):,.0f} s left" if before < done < total else ""
        )
        text = f"{done:,} of {total:,} ({done / max(total, 1):.0%}){left}"
        if sys.stderr.isatty():
            self._draw(text, done, total)
        else:
            print(f"progress: {text}", file=sys.stderr)
        self._due = now + (0.1 if self._bar else 5)

    def _draw(self, text: str, done: int, total: int) -> None:
        if self._bar is None:
            from rich.progress import BarColumn, Progress

            self._bar = Progress(BarColumn(), "{task.description}", console=Console(stderr=True), transient=True)
            self._bar.add_task(text)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=text, completed=done, total=total)
