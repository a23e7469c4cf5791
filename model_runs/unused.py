"""The keys of a scenario file that the command at hand does not take."""

from __future__ import annotations

from collections.abc import Iterable

from abm.io.scenario_file import Setup
from model_runs.examples import examples


def users_own(setup: Setup, names: Iterable[str]) -> list[str]:
    """Those of the options that a user gave. A bundled example serves several commands, so its own are left out."""
    if setup.path not in examples().values():
        return list(names)
    return [name for name in names if not setup.places.get(name, "").startswith(str(setup.path))]
