"""A model's keyword arguments, as Mesa's sliders and ``batch_run`` give them."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.actors import Actors
from abm.scenario import RANDOM_SHOCKS, Scenario, scenario_from, with_settings

UNSEEDED = (
    "This model draws at random and has no seed, so it draws the same every time. Give seed=None for a fresh draw, "
    'a number for one that you can repeat, or in batch_run "seed": range(30).'
)


def split_parameters(keywords: Mapping[str, Any], classes: Actors) -> tuple[dict[str, Any], dict[str, Any]]:
    """The scenario's options and the classes' parameters. A name that could be either needs ``params.`` before it."""
    bare = set(classes.defaults) - set(Scenario.model_fields)
    params = {name: value for name, value in keywords.items() if name in bare or name.startswith("params.")}
    options = {name: value for name, value in keywords.items() if name not in params}
    return options, {name.removeprefix("params."): value for name, value in params.items()}


def seeded(scenario: Scenario | None, options: Mapping[str, Any], rng: Any) -> tuple[Scenario, Any]:
    """The scenario, with the seed that its shocks come from, and what seeds Mesa's generators."""
    entries = {name: value for name, value in options.items() if "." in name}
    plain = {name: value for name, value in options.items() if name not in entries}
    fresh = plain.get("seed", 0) is None
    if fresh:
        del plain["seed"]
    if isinstance(rng, int | np.integer):
        plain, rng = {"seed": rng} | plain, None
    elif fresh and rng is None:
        plain["seed"] = secrets.randbits(53)  # a table of floats still holds it exactly
    scenario = scenario_from(scenario, plain)
    if entries:
        scenario = Scenario(**with_settings(scenario.given(), entries))
    if rng is not None and "seed" not in plain and draws(scenario):
        scenario = scenario.replace(seed=int(np.random.default_rng(rng).integers(2**53)))
    return scenario, scenario.seed if rng is None else rng


def draws(scenario: Scenario) -> bool:
    """Whether any shock is random."""
    return any(getattr(scenario, name) for name in RANDOM_SHOCKS)
