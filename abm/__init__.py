"""Knockon: contagion in banking systems.

    system = abm.load("banks.csv", "exposures.csv")
    result = abm.run(system, fail="B003", lgd=0.6)
    result.banks

The names in ``__all__`` are the public API; every module is private. They load on first use, so that importing
``abm`` costs nothing and Mesa is loaded only for agents.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from abm.agents.bank import Bank
    from abm.agents.market import Market
    from abm.analysis.breaking_point import breaking_point
    from abm.analysis.contagion_index import contagion_index
    from abm.analysis.ensemble import ensemble
    from abm.analysis.explanation import explain
    from abm.analysis.indicators import indicators
    from abm.analysis.loss_rates import loss_rates
    from abm.analysis.loss_scenarios import run_losses
    from abm.analysis.merton import merton
    from abm.analysis.policy import policy
    from abm.analysis.ranking import rank, rank_tables
    from abm.analysis.rescue.plans import rescue
    from abm.analysis.settlement import settlement
    from abm.analysis.single_run import run
    from abm.analysis.worst_set import worst_set
    from abm.behaviours.behaviour import Behaviour
    from abm.errors import DataWarning, InputError, NotSettledError
    from abm.io.loading import estimate, load, load_series
    from abm.io.scenario_file import read_scenario
    from abm.model import ContagionModel
    from abm.networks.generation import generate
    from abm.networks.max_entropy import fit_max_entropy
    from abm.networks.statistics import describe
    from abm.results import Result
    from abm.scenario import Scenario
    from abm.system import BankingSystem

__version__ = "0.1.0"

__all__ = [
    "Bank",
    "BankingSystem",
    "Behaviour",
    "ContagionModel",
    "DataWarning",
    "InputError",
    "Market",
    "NotSettledError",
    "Result",
    "Scenario",
    "breaking_point",
    "contagion_index",
    "describe",
    "ensemble",
    "estimate",
    "explain",
    "fit_max_entropy",
    "generate",
    "indicators",
    "load",
    "load_series",
    "loss_rates",
    "merton",
    "policy",
    "rank",
    "rank_tables",
    "read_scenario",
    "rescue",
    "run",
    "run_losses",
    "settlement",
    "worst_set",
]


def _load_on_first_use(package: dict[str, Any], homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A ``__getattr__`` for the package with these globals. ``homes`` lists the names in each of its modules."""

    def find(name: str) -> Any:
        for module, names in homes.items():
            if name in names.split():
                package[name] = getattr(import_module(f"{package['__name__']}.{module}"), name)
                return package[name]
        raise AttributeError(f"module {package['__name__']!r} has no attribute {name!r}")

    package["__dir__"] = lambda: [*package["__all__"], *(name for name in package if name.startswith("__"))]
    return find


_HOMES = {
    "agents.bank": "Bank",
    "agents.market": "Market",
    "analysis.breaking_point": "breaking_point",
    "analysis.contagion_index": "contagion_index",
    "analysis.ensemble": "ensemble",
    "analysis.explanation": "explain",
    "analysis.indicators": "indicators",
    "analysis.loss_rates": "loss_rates",
    "analysis.loss_scenarios": "run_losses",
    "analysis.merton": "merton",
    "analysis.policy": "policy",
    "analysis.ranking": "rank rank_tables",
    "analysis.rescue.plans": "rescue",
    "analysis.settlement": "settlement",
    "analysis.worst_set": "worst_set",
    "analysis.single_run": "run",
    "behaviours.behaviour": "Behaviour",
    "errors": "DataWarning InputError NotSettledError",
    "io.loading": "estimate load load_series",
    "model": "ContagionModel",
    "networks.generation": "generate",
    "networks.max_entropy": "fit_max_entropy",
    "networks.statistics": "describe",
    "results": "Result",
    "scenario": "Scenario",
    "io.scenario_file": "read_scenario",
    "system": "BankingSystem",
}
__getattr__ = _load_on_first_use(globals(), _HOMES)
