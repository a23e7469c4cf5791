"""What an engine is asked: one cascade round by round, or to settle variations on an opening and keep some figures."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.actors import Actors
from abm.diagnostics.notes import no_channel_note
from abm.diagnostics.possibilities import Possibilities
from abm.engines.figures import CHANNELS, Figures, Harms, Headlines
from abm.errors import NotSettledError, counted, listed, warn
from abm.recording import Settled, Snapshot, not_settled
from abm.results import Result
from abm.shocks import Opening, Variations
from abm.system import BankingSystem, Flags
from abm.threads import Progress


class Cascades(ABC):
    """The cascades of one system under one scenario and one set of actors. ``opening`` is where they all start.

    ``threads`` is how many may share the work, or None for all cores. ``most_cases`` is about as many cascades as a
    search can afford. If the engine ``holds_lock``, its time goes to Python, and only processes run side by side.
    """

    most_cases: int
    holds_lock: bool

    def __init__(self, system: BankingSystem, opening: Opening, actors: Actors, threads: int | None) -> None:
        self.system, self.opening, self.scenario, self.actors = system, opening, opening.scenario, actors
        self.threads = 1 if self.holds_lock else threads

    @abstractmethod
    def _recorded(self, history: bool) -> Result:
        """Play the scenario's own cascade, and record each round."""

    @abstractmethod
    def settled(self, opening: Opening | None = None) -> Settled:
        """How the cascade ends, from its own opening or from another of the same banks."""

    @abstractmethod
    def settle(self, variations: Variations, figures: Figures, progress: Progress = None) -> None:
        """Play every variation to its end, and fill in its figures."""

    @property
    @abstractmethod
    def baseline(self) -> Snapshot:
        """The banks at the end of the scenario's own cascade, which triggers add to."""

    @property
    def baseline_failed(self) -> Flags:
        """Those that fail in it."""
        return np.asarray(self.baseline.default_round >= 0)

    def warn_if_slow(self, count: int, remedy: str = "") -> None:  # noqa: B027
        """Before ``count`` cascades, say so if they will take more than a minute and could be quicker."""

    @property
    def monotone(self) -> bool:
        """Whether a larger loss is known never to help any bank. No such claim is made for a user's classes."""
        return self.opening.monotone and not self.actors.own

    @property
    def stepwise(self) -> bool:
        """Whether behaviours or later periods may change any bank between rounds."""
        return bool(self.actors.behaviours or self.opening.periods)

    @property
    def channels(self) -> list[str]:
        """Those of ``CHANNELS`` that can carry a loss from one bank to another."""
        opening, actors = self.opening, self.actors
        at_work = (
            opening.system.exposures.nnz,
            opening.holdings.nnz and (opening.alpha.any() or actors.market_class in actors.own),
            opening.funding and opening.funding.haircut,
            actors.acts,
        )
        return [name for name, works in zip(CHANNELS, at_work, strict=True) if works]

    @cached_property
    def triggers(self) -> Triggers:
        """The cascades that follow when chosen banks fail too."""
        return Triggers(self)

    def result(self, history: bool = False) -> Result:
        """The scenario's own cascade, round by round."""
        result, notes = self._recorded(history), no_channel_note(Possibilities(self.system, self.scenario, self.actors))
        return replace(result, no_channel=str(notes[0])) if notes else result

    def headline(self) -> NDArray[Any]:
        """One row of ``HEADLINE``: what ``result`` would sum up, without its tables."""
        figures = Headlines(1)
        figures.add(0, self.settled(), self.system)
        return figures.headlines

    def _not_settled(self, variations: Variations, row: int) -> NotSettledError:
        if variations.triggers is not None:
            case = f"The cascade from {listed(self.system.names[variations.triggers[row]])}"
        else:
            case = (
                "A cascade under market shocks"
                if variations.market
                else f"The cascade from row {row + 1} of the losses"
            )
        return not_settled(self.opening.max_rounds, case, self.actors.acts)


class Triggers:
    """Fails chosen banks on top of a scenario's own cascade, the baseline, and measures what that adds.

    ``cases`` has a row of bank positions for each cascade; by default, each bank fails alone.
    """

    def __init__(self, cascades: Cascades) -> None:
        self._cascades, self.baseline_failed = cascades, cascades.baseline_failed

    def outcomes(self, cases: NDArray[Any] | None = None, progress: Progress = None) -> NDArray[Any]:
        """A row for each case: defaults, rounds, default_impact, failed_assets."""
        rows = self._rows(cases)
        return self._measured(rows, Harms(len(rows)), progress).outcomes

    def in_full(self, harms: bool, split: bool, progress: Progress = None) -> Harms:
        """``outcomes`` for each bank alone and, if they are wanted, the harms and the split by channel."""
        rows = self._rows(None)
        return self._measured(rows, Harms(len(rows), len(rows) * harms, split), progress)

    def failures(self, outcomes: NDArray[Any], cases: NDArray[Any] | None = None) -> NDArray[Any]:
        """A row for every default that ``outcomes`` counts: case, bank, round, recovery."""
        contagious = np.flatnonzero(outcomes["defaults"])
        found = Harms(len(contagious), failures=outcomes["defaults"].sum())
        self._cascades.settle(Variations(len(contagious), triggers=self._rows(cases)[contagious]), found)
        failures = found.failures[np.argsort(found.failures["case"], kind="stable")]
        failures["case"] = contagious[failures["case"]]
        return failures

    def _measured(self, rows: NDArray[np.uint32], found: Harms, progress: Progress) -> Harms:
        self._cascades.settle(Variations(len(rows), triggers=rows), found, progress)
        if found.spared:
            warn([f"In {counted(found.spared, 'case')} a bank ends insolvent but standing, which is no default."])
        return found

    def _rows(self, cases: NDArray[Any] | None) -> NDArray[np.uint32]:
        if cases is None:
            return np.arange(len(self.baseline_failed), dtype=np.uint32).reshape(-1, 1)
        return np.array(cases, dtype=np.uint32, order="C")
