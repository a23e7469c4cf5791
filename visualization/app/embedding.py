"""The app in a notebook's cell."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

from abm.actors import actors_from
from abm.io.side_tables import read_side_tables
from abm.options.typed import AnalysisOptions
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem
from visualization.app.case import Case
from visualization.app.state import Offer
from visualization.app.tables.rewriting import read_back, tables_of


def watch(system: BankingSystem, scenario: Scenario | None = None, **options: Unpack[AnalysisOptions]) -> Any:
    """The app as a Jupyter widget, opened on this run. The arguments are those of ``abm.run``."""
    import reacton

    from visualization.app.page import App

    offer = Offer(_case_of(system, scenario, options), embedded=True)
    # Solara wraps an element that is displayed in a layout that calls home. It leaves a widget alone.
    return reacton.render(App(offer), handle_error=False)[0]


def _named(cls: type) -> str:
    return f"{'FILE.py' if cls.__module__ == '__main__' else cls.__module__}:{cls.__name__}"


def _case_of(system: BankingSystem, scenario: Scenario | None, options: Any) -> Case:
    """A case whose tables are the system's, so that it can be downloaded like any other."""
    actors, others = actors_from(options, scenario)
    scenario = read_side_tables(system, scenario_from(scenario, others))
    flags = [
        word
        for flag, classes in (
            ("--bank-class", actors.bank_classes),
            ("--market-class", [actors.market_class]),
            ("--agent-class", actors.agents),
        )
        for cls in filter(None, classes)
        for word in (flag, _named(cls))
    ]
    if isinstance(actors.bank_class, Mapping):
        flags = ["--bank-class", "(it differs by bank, so repeat this run in Python)"]
    for behaviour, banks in (scoped for scoped in actors.behaviours if scoped.behaviour in actors.code):
        for scope in [f"{bank}=" for bank in banks] if banks else [""]:
            flags += ["--behaviour", scope + _named(behaviour)]
    inputs, _ = read_back(tables_of(system), private=True, seed=scenario.seed)
    return Case(inputs, system, scenario, "", actors, tuple(flags))
