"""One system under one scenario, with the options that would make it again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from abm.actors import KEYWORDS, STANDARD, Actors, is_bundled
from abm.analysis.single_run import run_within, set_against_no_shock
from abm.analysis.supply import supply_and_demand
from abm.engines.choice import cascades_of
from abm.engines.interface import Cascades
from abm.errors import InputError, NotSettledError
from abm.io.files import Upload, read_bytes
from abm.io.inputs import Inputs
from abm.io.layouts import SHOCKS
from abm.io.loading import only, read_systems
from abm.io.reading_log import ReadingLog
from abm.io.scenario_file import Setup, is_file
from abm.listening import listening
from abm.networks.generation import checked_links
from abm.options.networks import Generation
from abm.results import Result
from abm.scenario import Scenario
from abm.shocks import Opening, apply_shocks
from abm.system import BankingSystem
from visualization.answers import Subject
from visualization.app.own_code import blaming

MOST_BANKS, MOST_CLAIMS = 20_000, 1_000_000


@dataclass(frozen=True, eq=False)
class Case:
    """It never changes, so browser tabs can share one. Files are held in memory, as they were when read."""

    inputs: Inputs
    system: BankingSystem
    scenario: Scenario
    description: str = ""
    actors: Actors = STANDARD
    class_flags: tuple[str, ...] = ()
    """The words that name the user's own classes on a command line."""
    side_tables: tuple[Upload, ...] = ()
    """The user's files whose figures are in the scenario."""

    @classmethod
    def of(cls, values: Mapping[str, Any], description: str = "") -> Case:
        """The case that these options describe. Options of other commands are left aside."""
        held = {
            name: Upload(Path(value).name, read_bytes(Path(value))) if is_file(name, value) else value
            for name, value in values.items()
            if name in Inputs.model_fields or name in Scenario.model_fields
        }
        inputs = Inputs.pick(held)
        system = build(inputs, values if "behaviours" in values else None)
        side_tables = tuple(v for name, v in held.items() if name in Scenario.model_fields and isinstance(v, Upload))
        actors = Actors.of(**named) if (named := Setup(dict(values)).named()) else STANDARD
        return cls(inputs, system, Setup(held).scenario(system, ReadingLog()), description, actors, (), side_tables)

    @property
    def values(self) -> dict[str, Any]:
        """The options that were set. The shocks of any columns are in the scenario, where they may have changed."""
        inputs = self.inputs.given()
        if "column" in inputs:
            inputs["column"] = {k: v for k, v in inputs["column"].items() if k.removeprefix("banks.") not in SHOCKS}
        return inputs | self.scenario.given()

    @property
    def actor_options(self) -> dict[str, Any]:
        """The user's classes and parameters, as keyword arguments for any analysis of the library."""
        given = {name: getattr(self.actors, "asked" if name == "engine" else name) for name in KEYWORDS}
        return {name: value for name, value in given.items() if value}

    @property
    def subject(self) -> Subject:
        """What to ask an analysis about."""
        return Subject(self.system._without_shocks(), self.scenario, self.actor_options)

    @property
    def replay_flags(self) -> list[str]:
        """What ``knockon run`` needs besides the scenario file, which can name no code."""
        if not self.actors.code:
            return []
        # One --behaviour replaces all of the file's.
        names = self.actors.named.get("behaviours", ()) if "--behaviour" in self.class_flags else ()
        params = (word for name, value in self.actors.params.items() for word in ("--param", f"{name}={value}"))
        return [*self.class_flags, *(word for name in names for word in ("--behaviour", name)), *params]

    def with_code_of(self, other: Case) -> Case:
        """This case, with its own bundled behaviours, under the user's classes of another."""
        if not (self.actors.named or other.actors.named):
            return self.with_actors_of(other)
        named, given = self.actors.named, other.actor_options
        own = [scoped for scoped in other.actors.behaviours if not is_bundled(scoped.behaviour)]
        known = Actors(agents=tuple(other.actors.code)).defaults
        params = {name: value for name, value in other.actors.params.items() if name in known}
        given |= {"behaviours": [*own, *named.get("behaviours", ())], "params": params | named.get("params", {})}
        return replace(self, actors=Actors.of(**given), class_flags=other.class_flags)

    def with_actors_of(self, other: Case) -> Case:
        """This case under the classes and parameters of another."""
        if other.actors is self.actors:
            return self
        return replace(self, actors=other.actors, class_flags=other.class_flags)

    def cascades(self) -> Cascades:
        """The door to this case's cascades, under the user's classes if there are any."""
        return cascades_of(self.system, self.scenario, self.actors)

    @property
    def notes(self) -> list[str]:
        """What a user should know about the data, the run, and options that have no effect on it."""
        return list(dict.fromkeys([*self.system.notes, *self._run[1]]))

    @cached_property
    def opening(self) -> Opening:
        """The position just after the shock."""
        return apply_shocks(self.system, self.actors.under(self.scenario))

    @property
    def final(self) -> Result:
        """The whole cascade with its history, as ``knockon run`` would have it."""
        return self._run[0]

    @property
    def prices_move(self) -> bool:
        """Whether selling would move a price, or a shock or a user's market has."""
        return bool(self.opening.alpha.any() or (self.final.prices["price"].to_numpy() != 1).any())

    @cached_property
    def _run(self) -> tuple[Result, list[str]]:
        actors = replace(self.actors, asked=self.actors.engine)
        with blaming(actors), listening() as notes:
            result = run_within(self.system, self.scenario, actors, history=True)
            return set_against_no_shock(result, self.system, actors, again=not actors.code), notes

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Supply and demand in the fire sale. A user's classes may fail at prices that the run never reaches."""
        points = 11 if self.actors.own else 101 if len(self.system) <= 50 else 21
        try:
            with blaming(self.actors), listening():
                return supply_and_demand(self.subject.system, self.scenario, points, **self.actor_options)
        except (InputError, NotSettledError):
            return pd.DataFrame(columns=["price", "supply", "demand"], dtype=float)


def build(inputs: Inputs, later: Mapping[str, Any] | None = None) -> BankingSystem:
    """The system, unless it has more agents and claims than can be stepped while someone waits."""
    if inputs.network:
        links = checked_links(Generation.pick(inputs.given()))
        _check_size(inputs.size, 0 if inputs.network == "money-centre" else int(inputs.size * links))
    system = only(read_systems(inputs, later))
    _check_size(len(system), system.exposures.nnz)
    return system


def _check_size(banks: int, claims: int) -> None:
    if banks > MOST_BANKS or claims > MOST_CLAIMS:
        raise InputError(
            f"The app takes up to {MOST_BANKS:,} banks and {MOST_CLAIMS:,} claims, and this system has "
            f"{f'{banks:,} banks' if banks > MOST_BANKS else f'{claims:,} claims'}. Use knockon run for it."
        )
