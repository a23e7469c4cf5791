"""The shocks and the rules of a run."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import PlainValidator

from abm.options import EVERY, Names, Number, Options, Seeded, Whole, by_name, option, refuse_others

_amounts = by_name("bank", lambda x: x >= 0, "zero or more")


def _losses(value: Any) -> Any:
    # A DataFrame or an upload is read like a file, once the banks are known.
    if value is None or hasattr(value, "columns") or isinstance(getattr(value, "data", None), bytes):
        return value
    return Path(value) if isinstance(value, str | os.PathLike) else _amounts(value)


def _is_share(number: float) -> bool:
    return 0 <= number <= 1


_WipeOuts = Annotated[dict[str, float], PlainValidator(_amounts)]
_Losses = Annotated[Any, PlainValidator(_losses)]
_PriceShocks = Annotated[dict[str, float], PlainValidator(by_name("asset", _is_share, "between 0 and 1"))]
_LossRates = Annotated[
    float | dict[str, float],
    PlainValidator(
        by_name(
            "bank",
            _is_share,
            "between 0 and 1",
            bare=True,
            several=" To try several, use rank --loss-rates, or a grid.",
        )
    ),
]
_Floors = Annotated[
    float | dict[str, float], PlainValidator(by_name("asset", lambda x: 0 < x <= 1, "above 0, at most 1", bare=True))
]


class Shocks(Seeded):
    """What hits the system in round 0. Shocks combine."""

    fail: Names = option((), "A bank that fails whatever its equity; its creditors recover 1 - lgd.", "BANK", many=True)
    wipe_out: _WipeOuts = option(
        {}, "Sudden death: the bank's debts come to exceed its assets by L times its size.", "BANK=L", many=True
    )
    losses: _Losses = option(None, "Table of amounts written off (bank, loss).", "FILE")
    price_shock: _PriceShocks = option({}, "Share by which the asset's price falls at the start.", "ASSET=F", many=True)
    uniform_loss: Number = option(0.0, "Share of its total assets that every bank writes off.", "F", ge=0, le=1)
    random_loss: Number = option(
        0.0, "Each bank writes off a random share of its total assets, uniform up to this.", "F", ge=0, le=1
    )
    random_fail: Whole = option(0, "Number of further banks, drawn at random, that fail.", "N", ge=0)

    def _strikes(self) -> bool:
        """Whether there is any shock at all."""
        return any(
            not isinstance(value, int | float | tuple | dict | None) or value
            for name, value in vars(self).items()
            if name in Shocks.model_fields and name != "seed"
        )


class Rules(Options):
    """How losses travel."""

    rule: Literal["fixed", "clearing", "debtrank"] = option("fixed", "How claims on a bank in trouble are valued.")
    lgd: _LossRates = option(
        1.0, "Loss given default: the share of a claim on a failed bank that is lost.", "[BANK=]F", many=True
    )
    external_recovery: Number = option(
        1.0, "Clearing: share of an insolvent bank's outside assets left after bankruptcy costs.", "F", ge=0, le=1
    )
    interbank_recovery: Number = option(
        1.0, "Clearing: share of an insolvent bank's claims left after bankruptcy costs.", "F", ge=0, le=1
    )
    min_ratio: Number = option(
        0.0, "Least equity over assets: a bank below it sells assets, or fails if that cannot help.", "F", ge=0, lt=1
    )
    price_floor: _Floors = option(
        1.0, "Share of its price an asset keeps if every bank sells it; 1 means no fire sales.", "[ASSET=]F", many=True
    )
    default_at_zero: bool = option(False, "A bank exactly on the line fails instead of surviving.")
    net: bool = option(False, "Offset what each pair of banks owe one another.")
    max_rounds: Whole | None = option(
        None, "Rounds after which an unsettled cascade is an error (100,000 plus two a bank).", "N", ge=1, le=10**9
    )


class Scenario(Rules, Shocks):
    """Shocks and rules together: all that a run needs besides the banks. See docs/model.md."""


class Engine(Options):
    """Which of the two engines runs a cascade."""

    engine: Literal["agents", "kernel"] | None = option(
        None, "Mesa agents, or the compiled kernel (the default without agent classes of your own)."
    )


class Replication(Options):
    """How often a sweep repeats each cell of its grid."""

    replicates: Whole = option(1, "Runs of each cell, each with its own random network and shocks.", "N", ge=1)


BY_NAME = ("wipe_out", "losses", "price_shock", "price_floor", "lgd")
"""The options that can be given by bank or by asset."""


def with_settings(values: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """The options with these values on top. ``price_shock.bonds`` sets one entry and leaves the others; so does a
    general ``lgd`` or ``price_floor``, where some banks or assets have their own.
    """
    merged = dict(values)
    for key, value in sorted(settings.items(), key=lambda setting: "." in setting[0]):
        name, _, entry = key.partition(".")
        if not entry and isinstance(merged.get(name), Mapping) and isinstance(value, float):
            entry = EVERY
        if entry:
            others = {} if merged.get(name) is None else merged[name]
            value = {**(others if isinstance(others, Mapping) else {EVERY: others}), entry: value}
        merged[name] = value
    return merged


@cache
def _unshocked() -> Scenario:
    return Scenario()


def scenario_from(scenario: Scenario | None, options: dict[str, Any]) -> Scenario:
    """The scenario that a function was given, with its keyword arguments on top."""
    if scenario is None:
        return Scenario(**options) if options else _unshocked()
    if not isinstance(scenario, Scenario):
        raise TypeError(f"expected a Scenario, got {type(scenario).__name__}; give options by keyword")
    return scenario.replace(**options)


def rules_from(scenario: Scenario | None, options: dict[str, Any], own: type[Options]) -> Scenario:
    """The rules for an analysis that brings its own shocks and has its ``own`` options. Other shocks are left aside."""
    refuse_others(options, Rules, own)
    rules = Rules.pick((scenario.given() if scenario else {}) | options)
    return Scenario(**rules.given())
