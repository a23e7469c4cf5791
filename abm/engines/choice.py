"""The one door to cascades, one or many. Behind it either engine runs; before it every file has been read."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from abm.actors import STANDARD, Actors
from abm.diagnostics.notes import check_dynamics, no_channel_note
from abm.diagnostics.possibilities import Possibilities
from abm.engines import kernel_batches, kernel_engine, replicating
from abm.engines.market_stress import MEASURES, MOST_FUNDAMENTAL, MarketStress
from abm.engines.outcomes import FIGURES, HEADLINE, Measured, Triggers, headline_of
from abm.errors import counted, option_error
from abm.kernels.triggers import CHANNELS
from abm.recording import Recorder, Settled
from abm.results import Result
from abm.scenario import Scenario
from abm.shocks import Opening, apply_shocks
from abm.system import BankingSystem, Flags, Floats
from abm.threads import Progress

if TYPE_CHECKING:
    from abm.options.analyses import MarketShocks
    from abm.options.networks import Generation

__all__ = [
    "CHANNELS",
    "FIGURES",
    "HEADLINE",
    "MEASURES",
    "MOST_FUNDAMENTAL",
    "Cascades",
    "MarketStress",
    "Measured",
    "Triggers",
]


class Cascades:
    """The cascades of one system under one scenario and one behaviour. ``opening`` is where they all start."""

    def __init__(
        self, system: BankingSystem, scenario: Scenario, actors: Actors = STANDARD, threads: int | None = None
    ) -> None:
        self.system, self.scenario, self.actors, self._threads = system, scenario, actors, threads
        self.opening, self.engine = apply_shocks(system, scenario), actors.asked or "kernel"
        check_dynamics(self.opening, actors)
        if actors.own and self.engine == "kernel":
            self._compile()
        if self.engine == "agents":
            self._threads = 1

    def _compile(self) -> None:
        """The kernel never ignores a user's class: it runs it, refuses it, or hands over to the agents."""
        from abm.tracing.classes import NotCompilable, compile_classes

        try:
            self.opening = replace(self.opening, program=compile_classes(self.actors, self.opening))
        except NotCompilable as refusal:
            if self.actors.asked:
                raise option_error("engine", f"the kernel cannot run this. {refusal.reason} Use agents.") from None
            self.engine = "agents"
            self.actors.say_once(f"{refusal.reason} So it runs as agents, which is slower.")

    @property
    def monotone(self) -> bool:
        """Whether a larger loss is known never to help any bank. No such claim is made for a user's classes."""
        return self.opening.monotone and not self.actors.own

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

    def result(self, history: bool = False) -> Result:
        """The scenario's own cascade, round by round."""
        if self.engine == "agents":
            result: Result = _agents().finished(self.system, self.opening, self.actors, history).result()
        else:
            result = kernel_engine.run_kernel(self.opening, Recorder(self.system, self.opening, "kernel"), history)
        notes = no_channel_note(Possibilities(self.system, self.scenario, self.actors))
        return replace(result, no_channel=str(notes[0])) if notes else result

    def settled(self, opening: Opening | None = None) -> Settled:
        """How the cascade ends, from its own opening or from a variation on it."""
        if self.engine == "agents":
            return _agents().finished(self.system, opening or self.opening, self.actors)._settled()
        return kernel_engine.settled(opening or self.opening)

    def headline(self) -> NDArray[Any]:
        """One row of ``HEADLINE``: what ``result`` would sum up, without its tables."""
        return headline_of(self.settled(), self.system)

    def replicated(self, seeds: NDArray[Any], generation: Generation | None = None) -> NDArray[Any] | None:
        """``headline`` under each seed's random shocks, and on its own system if this one came from ``generation``.

        ``rounds`` is -1 where a cascade never settled. None means that the seeds must be run one by one.
        """
        if self.engine != "kernel" or not replicating.can_batch(self.opening, generation):
            return None
        return replicating.headlines(self.system, self.opening, seeds, generation)

    @cached_property
    def triggers(self) -> Triggers:
        """The cascades that follow when chosen banks fail too."""
        if self.engine == "agents":
            found: Triggers = _agents().AgentTriggers(self.system, self.opening, self.actors)
            return found
        return kernel_batches.KernelTriggers(self.system, self.opening, self._threads)

    def after_losses(self, losses: Floats, progress: Progress = None) -> tuple[Floats, Floats, Flags]:
        """Equity, recovery and failure after each row of further losses, in the shape of ``losses``."""
        return self._losses().settle(losses, self._threads, progress)

    def under_stress(self, pds: Floats, shocks: MarketShocks, calibrated_to: Floats | None = None) -> MarketStress:
        """The cascades that follow correlated shocks to every bank's capital."""
        return MarketStress(self.opening.system, self._losses(), pds, shocks, self._threads, calibrated_to)

    def _losses(self) -> kernel_batches.LossBatch:
        if self.engine == "agents":
            batch: kernel_batches.LossBatch = _agents().AgentLossBatch(self.system, self.opening, self.actors)
            return batch
        return kernel_batches.LossBatch(self.opening)


def _agents() -> Any:
    from abm.engines import agent_engine  # Mesa takes a second to import

    return agent_engine


_WORTH_TIMING = 2e5  # banks times cascades


def warn_if_slow(cascades: Cascades, count: int, remedy: str = "") -> None:
    """Before ``count`` cascades of agents, time one, and say so if they will take more than a minute."""
    if cascades.engine != "agents" or count * len(cascades.system) < _WORTH_TIMING:
        return
    import mesa  # noqa: F401 (its import is no part of a cascade's time)

    start = time.perf_counter()
    cascades.settled()
    if (seconds := (time.perf_counter() - start) * count) > 60:
        unit, length = next(each for each in (("day", 86400), ("hour", 3600), ("minute", 60)) if seconds >= each[1])
        quicker = (
            "leave engine out, so that the kernel runs what it can"
            if cascades.actors.asked
            else "use a class that overrides only decisions, which is compiled"
        )
        cascades.actors.say_once(
            f"This is some {count:,} cascades of agents: roughly {counted(round(seconds / length), unit)}, and longer "
            f"if they spread far. To be quicker, {f'{remedy}, or ' if remedy else ''}{quicker}."
        )


cascades_of = Cascades
