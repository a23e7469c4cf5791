"""Runs cascades as Mesa models, one at a time."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from abm.actors import varied
from abm.agents import observing
from abm.agents.activation import SparseActivation
from abm.agents.habits import watching_draws
from abm.agents.rows import Row, rows_of
from abm.engines.figures import Ends, Figures, Harms, Headlines, Stress
from abm.engines.interface import Cascades
from abm.errors import NotSettledError, counted
from abm.model import ContagionModel, is_pure
from abm.recording import Settled, Snapshot
from abm.results import Result
from abm.shocks import Opening, Variations
from abm.threads import Progress

_WORTH_TIMING = 2e5  # banks times cascades


class AgentCascades(Cascades):
    """A run of ``ContagionModel`` for each cascade."""

    most_cases, holds_lock = 5000, True

    def _recorded(self, history: bool) -> Result:
        return self._played(self.opening, rounds=True, history=history).result()

    def settled(self, opening: Opening | None = None) -> Settled:
        return self._played(opening or self.opening)._settled()

    def settle(self, variations: Variations, figures: Figures, progress: Progress = None) -> None:
        for row in range(variations.count):
            try:
                self._keep(variations, row, figures)
            except NotSettledError:
                if not isinstance(figures, Headlines):
                    raise self._not_settled(variations, row) from None
                figures.headlines["rounds"][row] = -1
            if progress:
                progress(row + 1, variations.count)

    @property
    def baseline(self) -> Snapshot:
        return self._before

    def warn_if_slow(self, count: int, remedy: str = "") -> None:
        if count * len(self.system) < _WORTH_TIMING:
            return
        start = time.perf_counter()
        self.settled()
        if (seconds := (time.perf_counter() - start) * count) > 60:
            unit, length = next(each for each in (("day", 86400), ("hour", 3600), ("minute", 60)) if seconds >= each[1])
            quicker = (
                "leave engine out, so that the kernel runs what it can"
                if self.actors.asked
                else "write the rule as a Behaviour, or as a class that overrides only decisions"
            )
            self.actors.say_once(
                f"This is some {count:,} cascades of agents: roughly {counted(round(seconds / length), unit)}, and "
                f"longer if they spread far. To be quicker, {f'{remedy}, or ' if remedy else ''}{quicker}."
            )

    def _keep(self, variations: Variations, row: int, figures: Figures) -> None:
        if variations.params:
            own = {name: values[row].item() for name, values in variations.params.items()}
            actors = varied(self.actors, params={**self.actors.params, **own})
            AgentCascades(self.system, self.opening, actors, 1)._keep(replace(variations, params={}), row, figures)
        elif isinstance(figures, Harms):
            assert variations.triggers is not None
            others = ~np.isin(np.arange(len(self.system)), variations.triggers[row])
            figures.add(row, self._before, self._triggered(variations.triggers[row].tolist()), others, self.system)
        elif isinstance(figures, Stress):
            assert variations.market is not None
            opening, loss = variations.market.opening(self.system, self.scenario, row)
            figures.add(row, self.settled(opening).banks, self.system.capital, loss, variations.market.start == "all")
        elif isinstance(figures, Ends):
            figures.add(row, self.settled(variations.opening(self.system, self.scenario, row)).banks)
        else:
            opening = variations.opening(self.system, self.scenario, row)
            figures.add(row, self.settled(opening), opening.system if variations.loans else self.system)

    @cached_property
    def _pure(self) -> bool:
        return is_pure(self.actors, self.opening)

    @cached_property
    def _rows(self) -> list[Row]:
        return rows_of(self.opening)

    @cached_property
    def _baseline(self) -> ContagionModel:
        return self._from_the_start([])

    @cached_property
    def _before(self) -> Snapshot:
        return self._baseline._settled().banks

    def _played(
        self, opening: Opening, rows: list[Row] | None = None, rounds: bool = False, history: bool = False
    ) -> ContagionModel:
        rows = rows or rows_of(opening)
        model = ContagionModel._for_engine(
            self.system, opening, self.actors, rows, self._pure, rounds=rounds, history=history
        )
        try:
            with watching_draws(model):
                model.run_model()
        finally:
            model._release()
        return model

    def _from_the_start(self, positions: list[int]) -> ContagionModel:
        """A finished model in which these banks failed with the scenario's own shocks."""
        rows, trigger = list(self._rows), self.opening.trigger.copy()
        for k in positions:
            rows[k], trigger[k] = rows[k]._replace(trigger=True), True
        return self._played(replace(self.opening, trigger=trigger), rows)

    def _triggered(self, positions: list[int]) -> Snapshot:
        """The banks once these have failed too, with rounds counted from then.

        An equilibrium goes on from the settled baseline, unless timing matters, failing would undo some of that,
        or a class might look at the round or keep state.
        """
        before = self._before
        if self.opening.timed or not self._pure:
            return self._from_the_start(positions)._settled().banks
        model = self._baseline
        if any(model._banks[k].recovery < 1 - model._banks[k].lgd for k in positions):
            return self._from_the_start(positions)._settled().banks
        start, activation = model.round + 1, model._activation
        assert isinstance(activation, SparseActivation)
        with activation.trial():
            _go_on(model, positions)
            after, touched = Snapshot(*map(np.copy, before)), activation.touched
            for column, new in zip(after, observing.snapshot([model._banks[k] for k in touched]), strict=True):
                column[touched] = new
        return after._replace(default_round=after.default_round - start * (after.default_round >= start))


def _go_on(model: ContagionModel, failing: list[int]) -> None:
    model._activation.fail(failing)
    model.settled, model.running = False, True
    model.run_model()
