"""A case as a link can carry it, and back. What comes back passes the checks of any other input."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from abm.actors import BUNDLED, Actors, columns_read
from abm.errors import InputError, option_error, quoted
from abm.io import layouts
from abm.io.inputs import Inputs
from abm.io.scenario_file import FIELDS, bundled_only, is_file
from abm.io.writing import jsonable
from abm.options import EVERY
from abm.options.networks import Generation
from abm.scenario import BY_ASSET, BY_NAME, WEIGHTED_LINES, Scenario
from abm.system import BankingSystem
from visualization.app.addresses.address import LONGEST, MOST_UNPACKED, Recipe, packed
from visualization.app.addresses.privacy import example_of, is_public
from visualization.app.case import Case, build
from visualization.app.state import Offer
from visualization.app.tables.rewriting import BY_HAND, read_back, tables_of

_THIS_SERVER = secrets.token_hex(4)
_MOST_ROWS = 1_000
_LAYOUTS = {layout.name: layout for layout in (layouts.BANKS, layouts.EXPOSURES, layouts.HOLDINGS)}


def recipe_of(case: Case, offer: Offer) -> Recipe:
    """A recipe with nothing from a user's files in it. If there is none, or none short enough, it is ``kept``."""
    system, start, settings = case.system, offer.start, _settings(case)
    parts: dict[str, Any] = {}
    if is_public(case, offer):
        if name := example_of(case, offer):
            parts = {"example": name}
        elif case.inputs.network:
            parts = {"generated": Generation.pick(case.inputs.given()).given()}
        elif len(system) + system.exposures.nnz + system.holdings.nnz <= _MOST_ROWS:
            parts = {"tables": {name: jsonable(table.to_dict("list")) for name, table in tables_of(system).items()}}
    elif system is start.system and _filed(case) == _filed(start):
        parts, first = {"start": _THIS_SERVER}, _settings(start)
        settings = {key: settings.get(key) for key in first | settings if settings.get(key) != first.get(key)}
    base = start if "start" in parts else offer.examples.get(parts.get("example", ""))
    behaviours = case.actors.named.get("behaviours", [])
    if parts and behaviours != (base.actors.named.get("behaviours", []) if base else []):
        names_own = "start" in parts and any("=" in name for name in behaviours)
        parts = {} if names_own else parts | {"behaviours": behaviours}
    if parts:
        params = jsonable(case.actors.params) if case.actors.code else None
        recipe = Recipe(**parts, settings=settings, params=params, tuning=jsonable(case.actors.named.get("params", {})))
        if len(recipe.text().encode()) <= MOST_UNPACKED / 2 and len(packed(recipe)) <= LONGEST / 2:
            return recipe
    return Recipe(kept=secrets.token_hex(4))


def case_of(recipe: Recipe, offer: Offer) -> Case:
    """The case, under the classes that this app was started with."""
    if sum(source is not None for source in (recipe.example, recipe.generated, recipe.tables, recipe.start)) != 1:
        raise InputError("It must name one set of banks.")
    for key in recipe.settings:
        _check_option(key.partition(".")[0], Scenario)
    case = _banks(recipe, offer)
    behaviours = case.actors.named.get("behaviours", []) if recipe.behaviours is None else recipe.behaviours
    tuning: dict[str, Any] = recipe.tuning
    if (named := Actors.of(behaviours=bundled_only(behaviours), params=tuning)).named != case.actors.named:
        case = replace(case, actors=named)
    case = case.with_code_of(offer.start) if case is not offer.start else case
    settings = (_settings(case) if recipe.start else {}) | recipe.settings
    path = {"periods": case.scenario.periods} if case.scenario.periods else {}
    scenario = Scenario(**_options(settings, case.system) | path)
    if scenario.seed != case.inputs.seed and (case.inputs.network or case.inputs.estimate):
        raise option_error("seed", "the banks and the shock must have the same one.")
    if _settings(replace(case, scenario=scenario)) != _settings(case):
        inputs = case.inputs.replace(seed=scenario.seed) if scenario.seed != case.inputs.seed else case.inputs
        case = replace(case, inputs=inputs, scenario=scenario, description="")
    if recipe.params is not None and not case.actors.code:
        raise InputError("It was made with a user's own agent classes, and this app was started without any.")
    if recipe.params is not None and recipe.params != case.actors.params:
        actor_options: dict[str, Any] = case.actor_options | {"params": recipe.params}
        case = replace(case, actors=Actors.of(**actor_options))
    return case


def _filed(case: Case) -> tuple[Any, ...]:
    return case.side_tables, case.scenario.losses, case.scenario.periods


def _banks(recipe: Recipe, offer: Offer) -> Case:
    if recipe.example is not None:
        if recipe.example not in offer.examples:
            raise InputError(f"There is no example {quoted(recipe.example)}.")
        return offer.examples[recipe.example]
    if recipe.start is not None:
        if recipe.start != _THIS_SERVER:
            raise InputError("It is for the files that another run of knockon app was started with.")
        return offer.start
    if recipe.generated is not None:
        for option in recipe.generated:
            _check_option(option, Generation)
        inputs = Inputs.pick(recipe.generated)
        return Case(inputs, build(inputs), Scenario(seed=inputs.seed))
    tables = {str(name): _table(name, columns) for name, columns in (recipe.tables or {}).items()}
    if "banks" not in tables:
        raise InputError("It has no table of banks.")
    inputs, system = read_back(tables, private=False, seed=0)
    return Case(inputs, replace(system, _assumed=(BY_HAND,)), Scenario())


def _table(name: str, columns: Mapping[str, list[Any]]) -> pd.DataFrame:
    own = columns_read(BUNDLED) if name == "banks" else ()
    for column in columns.keys() - {*_LAYOUTS[name].fields.keys() - {"date"}, *own}:
        raise InputError(f"Its table of {name} cannot have a column {quoted(column)}.")
    if len({len(cells) for cells in columns.values()}) != 1 or len(next(iter(columns.values()))) > _MOST_ROWS:
        raise InputError(f"Its table of {name} must have columns of one length, at most {_MOST_ROWS:,}.")
    return pd.DataFrame(dict(columns), dtype=object)


def _check_option(option: str, group: type[Scenario | Generation]) -> None:
    if option in FIELDS and is_file(option, ""):
        raise InputError(f"A link cannot name a file, as {quoted(option)} would.")
    if option not in group.model_fields:
        raise InputError(f"A link cannot set {quoted(option)}. It holds settings, and no code.")


def _entries(option: str, system: BankingSystem) -> pd.Index:
    return pd.Index([*system.assets, *WEIGHTED_LINES]) if option in BY_ASSET else system.names


def _settings(case: Case) -> dict[str, Any]:
    """The shock and rules, one value a key, with positions in place of names. No link carries a path of periods."""
    settings: dict[str, Any] = {}
    for option, value in case.scenario.given().items():
        if option == "periods":
            continue
        if isinstance(value, Mapping | tuple):
            entries = dict(value) if isinstance(value, Mapping) else dict.fromkeys(value, True)
            positions = {name: k for k, name in enumerate(_entries(option, case.system).tolist())} | {EVERY: EVERY}
            settings |= {f"{option}.{positions[name]}": entry for name, entry in entries.items() if name in positions}
        elif value is not None:
            settings[option] = value
    return settings


def _options(settings: Mapping[str, Any], system: BankingSystem) -> dict[str, Any]:
    options = {key: value for key, value in settings.items() if "." not in key and value is not None}
    by_name: dict[str, dict[str, Any]] = {}
    for key, value in settings.items():
        option, dot, position = key.partition(".")
        if not dot or value is None:
            continue
        names = _entries(option, system)
        if option not in ("fail", *BY_NAME) or option in options:
            raise option_error(option, "it takes one value.")
        if position != EVERY and not (position.isdecimal() and int(position) < len(names)):
            raise option_error(option, f"there is no bank or asset number {quoted(position)}.")
        by_name.setdefault(option, {})[EVERY if position == EVERY else names[int(position)]] = value
    return options | {option: [*entries] if option == "fail" else entries for option, entries in by_name.items()}
