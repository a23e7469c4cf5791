"""The one place that chooses an engine. Before it, every file has been read."""

from __future__ import annotations

from abm.actors import STANDARD, Actors
from abm.diagnostics.notes import check_dynamics
from abm.diagnostics.own_code import idle_code, misspelt_columns
from abm.engines.interface import Cascades
from abm.engines.kernel_engine import KernelCascades
from abm.errors import option_error
from abm.scenario import Scenario
from abm.shocks import apply_shocks
from abm.system import BankingSystem


def cascades_of(
    system: BankingSystem, scenario: Scenario, actors: Actors = STANDARD, threads: int | None = None
) -> Cascades:
    """The kernel never ignores a user's class: it runs it, refuses it, or hands over to the agents."""
    opening = apply_shocks(system, actors.under(scenario))
    check_dynamics(opening, actors)
    for note in (*actors.stand_ins(system), *idle_code(actors), *misspelt_columns(actors, system)):
        actors.say_once(note)
    if actors.asked != "agents":
        if not actors.own_agents:
            return KernelCascades(system, opening, actors, threads)
        from abm.model import checked_program  # Mesa takes a second to import
        from abm.tracing.tracer import NotCompilable

        try:
            return KernelCascades(system, opening, actors, threads, checked_program(actors, opening))
        except NotCompilable as refusal:
            if actors.asked:
                raise option_error("engine", f"the kernel cannot run this. {refusal.reason} Use agents.") from None
            actors.say_once(f"{refusal.reason} So it runs as agents, which is slower.")
    from abm.engines.agent_engine import AgentCascades

    return AgentCascades(system, opening, actors, threads)
