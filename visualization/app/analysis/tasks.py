"""An analysis on a thread of its own, which can be watched and cancelled."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from abm.errors import InputError, NotSettledError
from abm.listening import listening
from abm.threads import Progress
from visualization.answers import Answer
from visualization.app.case import Case
from visualization.app.caveats import caveat_notes
from visualization.app.settings.spelling import error_lines, with_controls
from visualization.app.tables.downloads import zipped_tables


@dataclass(frozen=True, eq=False)
class Reply:
    """An answer as the page shows it. ``shown`` are tables by their caption, and ``runs`` make cases for Watch."""

    case: Case
    words: list[str]
    shown: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    figure: bytes = b""
    page: str = ""
    runs: Mapping[str, Callable[[], Case]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    asked: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, case: Case, answer: Answer, runs: Mapping[str, Callable[[], Case]] | None = None) -> Reply:
        """The answer in the app's spelling, with its main figure drawn."""
        from visualization.figures.style import png

        above = tuple(caveat_notes(case))
        words = [*answer.words, *(caveat for caveat in answer.caveats if not caveat.startswith(above))]
        shown = {with_controls(caption): table for caption, table in answer.shown.items()}
        figure = png(next(iter(answer.figures().values())))
        return cls(case, [*map(with_controls, words)], shown, answer.tables, figure, runs=runs or {})

    def file(self) -> bytes:
        """The download: the page if there is one, else a zip of the tables, the figure, the words and the scenario."""
        if self.page:
            return self.page.encode()
        options = ", ".join(
            f"{name} = {value}" for name, value in self.asked.items() if value != "" and name != "files"
        )
        text = "\n\n".join([*self.words, *self.notes, *[f"Options: {options}"] * bool(options)]) + "\n"
        figure = {"figure.png": self.figure} if self.figure else {}
        return zipped_tables(self.case, self.tables, {"answer.txt": text.encode()} | figure)


class _Cancelled(BaseException):
    """Raised through the library, and through any class of a user's, by the progress callback."""


class Task:
    """It starts once the task ``before`` it has ended, so a tab never has two at work. ``answer`` is the latest."""

    def __init__(self, work: Callable[[Progress], Reply], before: Task | None, answer: Reply | None) -> None:
        self.answer, self.state, self.share = answer, "waiting", 0.0
        self.problems: list[str] = []
        self._cancelled = False
        earlier = before._thread if before else None
        self._thread: threading.Thread = threading.Thread(target=self._run, args=(work, earlier), daemon=True)
        self._thread.start()

    @property
    def busy(self) -> bool:
        """Whether an answer is still to come."""
        return self.state != "ended" and not self._cancelled

    @property
    def cancelled(self) -> bool:
        """Whether it was stopped before it had an answer."""
        return self._cancelled

    def cancel(self) -> None:
        """No answer will come. The work stops when it next reports progress."""
        self._cancelled |= self.busy

    def wait(self) -> None:
        """Return once the thread has ended."""
        self._thread.join()

    def _progress(self, done: int, total: int) -> None:
        if self._cancelled:
            raise _Cancelled
        self.share = max(self.share, min(done / max(total, 1), 1))

    def _run(self, work: Callable[[Progress], Reply], earlier: threading.Thread | None) -> None:
        if earlier:
            earlier.join()
        self.state = "running"
        try:
            self._progress(0, 1)
            with listening() as notes:
                answer = work(self._progress)
            self._progress(1, 1)
            heard = dict.fromkeys(map(with_controls, [*caveat_notes(answer.case), *notes]))
            self.answer = replace(answer, notes=tuple(note for note in heard if note not in answer.words))
        except _Cancelled:
            pass
        except (InputError, NotSettledError) as error:
            self.problems = error_lines(error)
        except Exception as error:  # or the page would wait for ever
            logging.getLogger(__name__).exception("An analysis stopped")
            self.problems = [f"{type(error).__name__}: {error}. The terminal that runs the app shows where."]
        finally:
            self.state = "ended"
