"""Run one cascade, on either engine."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

from abm.errors import DataWarning, option_error
from abm.kernel_engine import run_kernel
from abm.loading import warn
from abm.results import Recorder, Result
from abm.scenario import Engine, Scenario, scenario_from
from abm.shocks import apply_shocks, idle_options, uses_lgd
from abm.system import BankingSystem

if TYPE_CHECKING:
    from abm.agents.market import Market
    from abm.model import BankClasses


def run(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    engine: str | None = None,
    bank_class: BankClasses | None = None,
    market_class: type[Market] | None = None,
    history: bool = False,
    **options: Any,
) -> Result:
    """Shock the system and follow the cascade until it settles.

    ``options`` are the fields of ``Scenario``, and override ``scenario``. ``engine`` is "kernel" unless you pass a
    subclass of ``Bank`` (or a mapping from bank names to subclasses) or of ``Market``, which only "agents" can run.
    ``history`` keeps every bank's state in every round.
    """
    scenario = scenario_from(scenario, options)
    if choose_engine(engine, bank_class, market_class) == "agents":
        from abm.model import ContagionModel

        model = ContagionModel(system, scenario, bank_class=bank_class, market_class=market_class, history=history)
        model.run_model()
        result = model.result()
    else:
        result = run_kernel(apply_shocks(system, scenario), Recorder(system, scenario, "kernel"), history)
    warn_of_idle_options(system, scenario)
    if scenario.lgd != 1 and bank_class is None and not uses_lgd(scenario):
        warn([f"lgd has no effect: under the {scenario.rule} rule it applies only to banks that are made to fail."])
    return result


def choose_engine(engine: str | None, *classes: object) -> str:
    """The engine to use. The kernel refuses a user's agent class; it never ignores one."""
    engine = engine and Engine.pick({"engine": engine}).engine
    custom = [
        cls for cls in classes if cls is not None and not getattr(cls, "__module__", "").startswith("abm.agents.")
    ]
    if custom and engine == "kernel":
        name = getattr(custom[0], "__name__", "agent classes of your own")
        raise option_error(
            "engine", f"the kernel has the standard rules compiled in, and cannot run {name}. Use agents."
        )
    return engine or ("agents" if custom else "kernel")


def warn_of_idle_options(system: BankingSystem, scenario: Scenario) -> None:
    """Warn the caller of a public function about options that changed nothing."""
    for note in idle_options(system, scenario):
        warnings.warn(note, DataWarning, stacklevel=3)
