"""The shocks and the rules of a run."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self, Unpack

from pydantic import PlainValidator

from abm.errors import option_error
from abm.options import EVERY, Names, Number, Options, Seeded, Source, Whole, by_name, marks, option, refuse_others
from abm.options.typed import ScenarioOptions
from abm.options.valuations import VALUATIONS, Valuation

MOST_VOLATILE = 5
"""A volatility above this can only be a percentage."""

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
_Ratios = Annotated[
    float | dict[str, float],
    PlainValidator(by_name("bank", lambda x: 0 <= x < 1, "at least 0, and less than 1", bare=True, several=None)),
]
_Withdrawals = Annotated[
    float | dict[str, float], PlainValidator(by_name("bank", _is_share, "between 0 and 1", bare=True))
]
_Volatilities = Annotated[
    float | dict[str, float],
    PlainValidator(
        by_name("bank", lambda x: 0 <= x <= MOST_VOLATILE, "a share from 0 to 5, such as 0.05 for 5%", bare=True)
    ),
]
_Depths = Annotated[float | dict[str, float], PlainValidator(by_name("asset", lambda x: x > 0, "above 0", bare=True))]
_Weights = Annotated[dict[str, float], PlainValidator(by_name("name", lambda x: x >= 0, "zero or more"))]

LEDGER_OPTIONS = ("target_ratio", "fail_ratio", "withdrawal", "run_off", "hoarding", "haircut", "fail_illiquid")
"""Giving any of these, even as 0, selects the ledger: so an axis that starts at 0 keeps to one dynamics."""

FULL_BOOK_OPTIONS = (
    *("min_ratio", "price_floor", "demand", "depth", "risk_weight", "match_rwa", "deposits_first", "write_off"),
    *LEDGER_OPTIONS,
)
"""The options that act on more of a balance sheet than capital and interbank claims."""

RANDOM_SHOCKS = ("random_loss", "random_fail")
"""The shocks that the seed changes."""

WEIGHTED_LINES = ("liquid", "claims", "other_assets")
"""What has a risk weight besides the marketable assets."""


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
    withdrawal: _Withdrawals | None = option(
        None, "Ledger: share of its deposits that the bank must pay out at once.", "[BANK=]F", many=True
    )

    def _strikes(self) -> bool:
        """Whether there is any shock at all."""
        return bool(self._shocks())

    def _shocks(self) -> list[str]:
        """The shocks that are in use."""
        return [
            name
            for name, value in vars(self).items()
            if name in Shocks.model_fields and name != "seed"
            if not isinstance(value, int | float | tuple | dict | None) or value
        ]


class Rules(Options):
    """How losses travel."""

    rule: Literal["fixed", "clearing", "debtrank", "merton", "merton-clearing", "black-cox"] = option(
        "fixed", "How claims on a bank in trouble are valued."
    )
    lgd: _LossRates = option(
        1.0, "Loss given default: the share of a claim on a failed bank that is lost.", "[BANK=]F", many=True
    )
    external_recovery: Number = option(
        1.0, "Clearing: share of an insolvent bank's outside assets left after bankruptcy costs.", "F", ge=0, le=1
    )
    interbank_recovery: Number = option(
        1.0, "Clearing: share of an insolvent bank's claims left after bankruptcy costs.", "F", ge=0, le=1
    )
    deposits_first: bool = option(False, "Clearing: an insolvent bank pays its depositors before other banks.")
    single_hit: bool = option(False, "DebtRank: a bank passes on only its first loss, as in the original.")
    asset_volatility: _Volatilities | None = option(
        None, "Merton and Black-Cox rules: volatility of non-interbank assets over the horizon.", "[BANK=]F", many=True
    )
    equity_volatility: _Volatilities | None = option(
        None, "The same rules: volatility of equity, for a bank with no asset volatility.", "[BANK=]F", many=True
    )
    volatilities: Source = option(None, "Table of bank and asset_volatility, such as merton.csv.", "FILE")
    min_ratio: _Ratios = option(
        0.0,
        "Least equity over assets: a bank below it sells assets, or fails if that cannot help.",
        "[BANK=]F",
        many=True,
    )
    risk_weight: _Weights = option(
        {}, "Weight in every ratio (1) of an asset, or of liquid, claims or other_assets.", "NAME=W", many=True
    )
    match_rwa: bool = option(False, "Weight each bank's other assets so that its weighted assets equal its rwa.")
    price_floor: _Floors = option(
        1.0, "Share of its price an asset keeps if every bank sells it; 1 means no fire sales.", "[ASSET=]F", many=True
    )
    demand: Literal["exponential", "linear", "square-root"] = option("exponential", "How prices fall as banks sell.")
    depth: _Depths | None = option(
        None, "Sales that take the price to its floor (all that the banks hold).", "[ASSET=]UNITS", many=True
    )
    assets: Source = option(None, "Table of assets with any of price_floor, depth, price_shock, risk_weight.", "FILE")
    write_off: Literal["other-assets", "pro-rata"] = option(
        "other-assets", "Whether a loss comes off other assets, or off all non-interbank assets in proportion."
    )
    default_at_zero: bool = option(False, "A bank exactly on the line fails instead of surviving.")
    net: bool = option(False, "Offset what each pair of banks owe one another.")
    max_rounds: Whole | None = option(
        None, "Rounds after which an unsettled cascade is an error (100,000 plus two a bank).", "N", ge=1, le=10**9
    )
    dynamics: Literal["equilibrium", "ledger"] | None = option(
        None, "Revalue the books (equilibrium), or really trade and pay. Any ledger option selects the ledger."
    )
    target_ratio: _Ratios | None = option(
        None, "Ledger: the ratio that a bank below min_ratio resizes to (min_ratio).", "[BANK=]F", many=True
    )
    fail_ratio: _Ratios | None = option(None, "Ledger: a bank below this ratio is closed.", "[BANK=]F", many=True)
    run_off: Number | None = option(
        None, "Ledger: share of its loans that a failed bank calls in (0).", "F", ge=0, le=1
    )
    hoarding: Number | None = option(
        None, "Ledger: share of its loans that a bank calls in once it is short of cash (0).", "F", ge=0, le=1
    )
    haircut: Number | None = option(
        None, "Ledger: discount at which other assets are sold to meet a payment (0).", "F", ge=0, lt=1
    )
    fail_illiquid: bool | None = option(None, "Ledger: whether a bank that cannot meet a payment fails (it does).")


class Scenario(Rules, Shocks):
    """Shocks and rules together: all that a run needs besides the banks. See docs/model.md."""

    def __init__(self, **values: Unpack[ScenarioOptions]) -> None:
        Options.__init__(self, **values)
        if self.dynamics == "equilibrium" and (given := [n for n in LEDGER_OPTIONS if getattr(self, n) is not None]):
            raise option_error(given[0], "this needs the ledger, but dynamics is equilibrium. Leave one of them out.")

    def replace(self, **changes: Unpack[ScenarioOptions]) -> Self:  # type: ignore[override]
        """A copy with some options changed."""
        return super().replace(**changes)

    def _without_shocks(self) -> Scenario:
        """The same rules, dynamics and seed. An assets table must have been read, or its price shocks stay."""
        kept = {name: value for name, value in self.given().items() if name in (*Rules.model_fields, "seed")}
        return Scenario.pick(kept | ({"dynamics": "ledger"} if self._ledger else {}))

    @property
    def _valuation(self) -> Valuation:
        return VALUATIONS[self.rule]

    def _volatilities_in_system(self) -> Scenario:
        """For a system whose column already holds the volatilities that these options worked out to."""
        return Scenario.pick({name: value for name, value in self.given().items() if "volatilit" not in name})

    @property
    def _before_default(self) -> bool:
        """Whether a claim can lose value while its borrower stands."""
        return self._valuation.before_default

    @property
    def _by_volatility(self) -> bool:
        """Whether a claim is valued by its borrower's chance of default."""
        return self._valuation.by_volatility

    @property
    def _ledger(self) -> bool:
        """Whether trades and payments really happen."""
        return self.dynamics == "ledger" or any(getattr(self, name) is not None for name in LEDGER_OPTIONS)


class Engine(Options):
    """Which of the two engines runs a cascade."""

    engine: Literal["agents", "kernel"] | None = option(
        None, "Mesa agents, or the compiled kernel (the default without agent classes of your own)."
    )


class Replication(Options):
    """How often a sweep repeats each cell of its grid."""

    replicates: Whole = option(1, "Runs of each cell, each with its own random network and shocks.", "N", ge=1)


def written_as(*forms: str) -> tuple[str, ...]:
    """The scenario's options whose value is declared to begin in one of these ways, such as ``[BANK=]``."""
    fields = Scenario.model_fields
    return tuple(name for name, field in fields.items() if (marks(field)["metavar"] or "").startswith(forms))


GENERAL_OR_BY_NAME = written_as("[BANK=]", "[ASSET=]")
BY_NAME = ("losses", *written_as("BANK=", "ASSET=", "NAME="), *GENERAL_OR_BY_NAME)
"""The options that can be given by bank or by asset."""


def with_settings(values: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """The options with these values on top. ``price_shock.bonds`` sets one entry and leaves the others; so does a
    general value, of ``lgd`` or ``depth`` say, where some banks or assets have their own.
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


def scenario_from(scenario: Scenario | None, options: Mapping[str, Any]) -> Scenario:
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
