"""The shocks and the rules of a run."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self, Unpack

from pydantic import PlainValidator

from abm.errors import option_error
from abm.messages import if_typed, message, setting
from abm.options import EVERY, Names, Number, Options, Seeded, Severity, Source, Whole, by_name, option, refuse_others
from abm.options.needs import (
    ALWAYS,
    ASSETS,
    CAN_FAIL,
    CLEARING,
    CREDITORS,
    DUE,
    HELD,
    IMPACT,
    LOANS,
    OWES,
    RATIOS,
    STANDS,
    VOLATILITY,
    Need,
)
from abm.options.typed import ScenarioOptions
from abm.options.valuations import VALUATIONS, Valuation

MOST_VOLATILE = 5
"""A volatility above this can only be a percentage."""

_amounts = by_name("bank", lambda x: x >= 0, "zero or more")
_gains_too = by_name("bank", lambda x: True, "a finite number")
_price_changes = by_name("asset", lambda x: -1 <= x <= 1, "between -1 and 1")


def _periods(value: Any) -> Any:
    """True, for the tables to be read; or what they hold, a period at a time."""
    if value is None or isinstance(value, bool):
        return value or None
    parts = {"losses": _gains_too, "price_shock": _price_changes, "rwa": _amounts}
    if (
        not isinstance(value, list | tuple)
        or not value
        or not all(isinstance(each, Mapping) and each.keys() - parts.keys() == {"period"} for each in value)
    ):
        raise ValueError("takes true, or a list in which each has its period, and any of losses, price_shock and rwa.")
    if len({str(each["period"]) for each in value}) < len(value):
        raise ValueError("has the same period twice.")
    return tuple({k: parts[k](entry) if k in parts else str(entry) for k, entry in each.items()} for each in value)


def _losses(value: Any) -> Any:
    # A DataFrame or an upload is read like a file, once the banks are known.
    if value is None or hasattr(value, "columns") or isinstance(getattr(value, "data", None), bytes):
        return value
    return Path(value) if isinstance(value, str | os.PathLike) else _gains_too(value)


def _is_share(number: float) -> bool:
    return 0 <= number <= 1


_WipeOuts = Annotated[dict[str, float], PlainValidator(_amounts)]
_Losses = Annotated[Any, PlainValidator(_losses)]
_PriceShocks = Annotated[dict[str, float], PlainValidator(_price_changes)]
_Periods = Annotated[Any, PlainValidator(_periods)]
_LossRates = Annotated[
    float | dict[str, float],
    PlainValidator(
        by_name(
            "bank",
            _is_share,
            "between 0 and 1",
            bare=True,
            several=if_typed(" To try several, rank with " + setting("loss_rates") + ", or use a grid."),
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

WEIGHTED_LINES = ("liquid", "claims", "other_assets")
"""What has a risk weight besides the marketable assets."""


class Shocks(Seeded):
    """What hits the system in round 0. Shocks combine."""

    fail: Names = option(
        (),
        "A bank that fails whatever its equity; its creditors recover 1 - lgd.",
        "BANK",
        many=True,
        needs=ALWAYS,
        label="Trigger",
        app_help="The bank that goes first. You can also click one in the network.",
    )
    wipe_out: _WipeOuts = option(
        {},
        "Sudden death: the bank's debts come to exceed its assets by L times its size.",
        "BANK=L",
        many=True,
        needs=ALWAYS,
        label="Size of the hole",
        unit="share",
        app_help="Its debts less its assets, as a share of its former size.",
    )
    losses: _Losses = option(
        None,
        "Table of amounts written off (bank, loss). A negative one is a profit.",
        "FILE",
        needs=ALWAYS,
        label="Stress losses",
    )
    price_shock: _PriceShocks = option(
        {},
        "Share by which the asset's price falls at the start. A negative one is a rise.",
        "ASSET=F",
        many=True,
        needs=(ASSETS, HELD),
        unset=0.0,
        severity=Severity(0.0, 1.0, "a fall of {} in the price of {}", "every marketable asset"),
        label="Price fall",
        unit="share",
        slider=(0, 0.3, 0.005),
        panel="Shocks",
    )
    uniform_loss: Number = option(
        0.0,
        "Share of its total assets that every bank writes off.",
        "F",
        ge=0,
        le=1,
        needs=ALWAYS,
        severity=Severity(0.0, 1.0, "a loss of {} of every bank's assets"),
        label="Common loss",
        unit="share",
        slider=(0, 0.1, 0.001),
        panel="Shocks",
    )
    random_loss: Number = option(
        0.0,
        "Each bank writes off a random share of its total assets, uniform up to this.",
        "F",
        ge=0,
        le=1,
        needs=ALWAYS,
        random=True,
        severity=Severity(0.0, 1.0, "a random loss of up to {} of each bank's assets"),
        unit="share",
        slider=(0, 0.2, 0.002),
        panel="Random shocks",
    )
    random_fail: Whole = option(
        0,
        "Number of further banks, drawn at random, that fail.",
        "N",
        ge=0,
        needs=ALWAYS,
        random=True,
        label="Random failures",
        unit="count",
        slider=(0, 10, 1),
        panel="Random shocks",
    )
    withdrawal: _Withdrawals | None = option(
        None,
        "Ledger: share of its deposits that the bank must pay out at once.",
        "[BANK=]F",
        many=True,
        needs=(Need(lambda f: f.deposits, "there are no deposits to withdraw"), STANDS),
        unset=0.0,
        ledger=True,
        severity=Severity(0.0, 1.0, "a run on {} of the deposits of {}"),
        label="Deposits withdrawn",
        unit="share",
        panel="Bank run",
        app_help="The share of its deposits that must be paid out at once.",
    )
    periods: _Periods = option(
        None,
        "Ledger: read a period column in the losses and assets tables, and play one period after another.",
        needs=ALWAYS,
        ledger=True,
        switch=True,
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
        "fixed",
        "How claims on a bank in trouble are valued.",
        needs=(CREDITORS,),
        label="Valuation rule",
        choices={
            "fixed": "Fixed loss rate",
            "clearing": "Clearing",
            "debtrank": "DebtRank",
            "merton": "Merton",
            "merton-clearing": "Merton, clearing",
            "black-cox": "Black-Cox",
        },
        panel="Rules",
    )
    lgd: _LossRates = option(
        1.0,
        "Loss given default: the share of a claim on a failed bank that is lost.",
        "[BANK=]F",
        many=True,
        needs=(
            CREDITORS,
            Need(
                lambda f: f.triggers | f.scenario._valuation.takes_lgd,
                "under the {rule} rule it applies only to banks that are made to fail",
            ),
            OWES,
            Need(lambda f: f.system.can_fail | f.triggers | f.shocked, "can_fail is false"),
        ),
        severity=Severity(0.0, 1.0, "a loss given default of {} on loans to {}", "failed banks"),
        label="Loss given default",
        unit="share",
        panel="Rules",
        position=1,
        app_help="The share of a claim on a failed bank that is lost.",
    )
    external_recovery: Number = option(
        1.0,
        "Clearing: share of an insolvent bank's outside assets left after bankruptcy costs.",
        "F",
        ge=0,
        le=1,
        needs=(CLEARING, CREDITORS),
        severity=Severity(1.0, 0.0, "a bankruptcy cost of {} of a failed bank's outside assets"),
        label="Recovery on outside assets",
        unit="share",
        panel="Default and recovery",
    )
    interbank_recovery: Number = option(
        1.0,
        "Clearing: share of an insolvent bank's claims left after bankruptcy costs.",
        "F",
        ge=0,
        le=1,
        needs=(
            CLEARING,
            CREDITORS,
            Need(lambda f: (f.system.claims * f.system.debts).any(), "no bank that owes other banks has claims on any"),
        ),
        severity=Severity(1.0, 0.0, "a bankruptcy cost of {} of a failed bank's loans to banks"),
        label="Recovery on interbank claims",
        unit="share",
        panel="Default and recovery",
    )
    deposits_first: bool = option(
        False,
        "Clearing: an insolvent bank pays its depositors before other banks.",
        needs=(
            CLEARING,
            CREDITORS,
            Need(lambda f: f.deposits[f.system.debts > 0].any(), "no bank that owes other banks has deposits"),
        ),
        full_book=True,
        label="Depositors rank first",
        panel="Default and recovery",
    )
    single_hit: bool = option(
        False,
        "DebtRank: a bank passes on only its first loss, as in the original.",
        needs=(Need(lambda f: f.scenario.rule == "debtrank", "it needs the debtrank rule"), CREDITORS),
        panel="Default and recovery",
    )
    asset_volatility: _Volatilities | None = option(
        None,
        "Merton and Black-Cox rules: volatility of non-interbank assets over the horizon.",
        "[BANK=]F",
        many=True,
        needs=(VOLATILITY, CREDITORS, OWES, CAN_FAIL),
        unit="share",
        slider=(0, 0.2, 0.002),
        panel="Rules",
        app_help="Of a bank's non-interbank assets, over the horizon of its debts.",
    )
    equity_volatility: _Volatilities | None = option(
        None,
        "The same rules: volatility of equity, for a bank with no asset volatility.",
        "[BANK=]F",
        many=True,
        needs=(
            VOLATILITY,
            CREDITORS,
            OWES,
            CAN_FAIL,
            Need(lambda f: f.lacks_volatility, "an {asset_volatility} is given too"),
        ),
        unit="share",
        panel="Default and recovery",
        app_help="Give this in place of the asset volatility, which then follows from leverage.",
    )
    volatilities: Source = option(
        None,
        "Table of bank and asset_volatility, such as merton.csv.",
        "FILE",
        needs=ALWAYS,  # judged as the asset_volatility that it sets
    )
    min_ratio: _Ratios = option(
        0.0,
        "Least equity over assets: a bank below it sells assets, or fails if that cannot help.",
        "[BANK=]F",
        many=True,
        needs=(
            STANDS,
            Need(lambda f: f.system.can_fail | f.saleable | f.ledger, "can_fail is false and there is nothing to sell"),
        ),
        full_book=True,
        severity=Severity(0.0, 1 - 1e-9, "a required capital ratio of {} for {}"),
        label="Capital ratio required",
        unit="share",
        slider=(0, 0.15, 0.001),
        panel="Rules",
        position=1,
    )
    risk_weight: _Weights = option(
        {},
        "Weight in every ratio (1) of an asset, or of liquid, claims or other_assets.",
        "NAME=W",
        many=True,
        needs=(
            RATIOS,
            Need(lambda f: [*f.held, *(line != "claims" or f.loans for line in WEIGHTED_LINES)], "no bank holds any"),
        ),
        unset=1.0,
        full_book=True,
        unit="share",
        slider=(0, 1.5, 0.05),
        panel="Risk weights",
        app_help="How much it counts in every capital ratio.",
    )
    match_rwa: bool = option(
        False,
        "Weight each bank's other assets so that its weighted assets equal its rwa.",
        needs=(RATIOS,),
        full_book=True,
        label="Match reported RWA",
        panel="Risk weights",
        app_help="Weight each bank's other assets so that its risk-weighted assets are as reported.",
    )
    price_floor: _Floors = option(
        1.0,
        "Share of its price an asset keeps if every bank sells it; 1 means no fire sales.",
        "[ASSET=]F",
        many=True,
        needs=(ASSETS, HELD),
        full_book=True,
        severity=Severity(
            1.0, 1e-9, "a market in which selling in full takes {} off the price of {}", "each marketable asset"
        ),
        unit="share",
        slider=(0.05, 1, 0.01),
        panel="Rules",
        position=1,
    )
    demand: Literal["exponential", "linear", "square-root"] = option(
        "exponential",
        "How prices fall as banks sell.",
        needs=(ASSETS, IMPACT),
        full_book=True,
        label="Demand curve",
        panel="Markets",
    )
    depth: _Depths | None = option(
        None,
        "Sales that take the price to its floor (all that the banks hold).",
        "[ASSET=]UNITS",
        many=True,
        needs=(ASSETS, HELD, IMPACT, Need(lambda f: f.impact, "the {price_floor} there is 1")),
        full_book=True,
        label="Market depth",
        unit="amount",
        slider=None,
        panel="Markets",
        app_help="Sales that take the price to its floor. Empty means all that the banks hold.",
    )
    assets: Source = option(
        None,
        "Table of assets with any of price_floor, depth, price_shock, risk_weight.",
        "FILE",
        needs=ALWAYS,  # its columns are judged as the options that they set
    )
    write_off: Literal["other-assets", "pro-rata"] = option(
        "other-assets",
        "Whether a loss comes off other assets, or off all non-interbank assets in proportion.",
        needs=(
            Need(
                lambda f: f.loses.any(),
                "nothing is written off: it applies to losses, {uniform_loss} and {random_loss}",
            ),
            Need(lambda f: f.saleable[f.loses].any(), "the banks with a loss have no liquid or marketable assets"),
        ),
        full_book=True,
        label="Losses come off",
        choices={"other-assets": "other assets", "pro-rata": "all, pro rata"},
        panel="Default and recovery",
    )
    default_at_zero: bool = option(
        False,
        "A bank exactly on the line fails instead of surviving.",
        needs=ALWAYS,
        label="Fail on the line",
        panel="Default and recovery",
        position=1,
    )
    net: bool = option(
        False,
        "Offset what each pair of banks owe one another.",
        needs=(Need(lambda f: f.mutual, "no two banks lend to each other"),),
        label="Net the claims",
        panel="Default and recovery",
    )
    max_rounds: Whole | None = option(
        None,
        "Rounds after which an unsettled cascade is an error (100,000 plus two a bank).",
        "N",
        ge=1,
        le=10**9,
        needs=ALWAYS,
    )
    dynamics: Literal["equilibrium", "ledger"] | None = option(
        None,
        "Revalue the books (equilibrium), or really trade and pay. Any ledger option selects the ledger.",
        needs=ALWAYS,
        panel="Funding and the ledger",
        app_help="An equilibrium revalues the books; on the ledger banks really trade and pay. A bank run or any "
        "control below selects the ledger, and leaving it clears them.",
    )
    target_ratio: _Ratios | None = option(
        None,
        "Ledger: the ratio that a bank below min_ratio resizes to (min_ratio).",
        "[BANK=]F",
        many=True,
        needs=(Need(lambda f: f.resizes, "a bank resizes only once it is below {min_ratio}, which is 0"), STANDS),
        unset=0.0,
        ledger=True,
        label="Target capital ratio",
        unit="share",
        slider=(0, 0.25, 0.001),
        panel="Funding and the ledger",
        position=1,
        app_help="A bank that falls below the required ratio shrinks until it has this one.",
    )
    fail_ratio: _Ratios | None = option(
        None,
        "Ledger: a bank below this ratio is closed.",
        "[BANK=]F",
        many=True,
        needs=(CAN_FAIL, STANDS),
        ledger=True,
        severity=Severity(0.0, 1 - 1e-9, "a closure ratio of {} for {}"),
        label="Closure ratio",
        unit="share",
        slider=(0, 0.15, 0.001),
        panel="Funding and the ledger",
        position=1,
        app_help="A bank below this capital ratio is closed. Empty means none.",
    )
    run_off: Number | None = option(
        None,
        "Ledger: share of its loans that a failed bank calls in (0).",
        "F",
        ge=0,
        le=1,
        needs=(LOANS,),
        unset=0.0,
        ledger=True,
        severity=Severity(0.0, 1.0, "a recall of {} of every failed bank's loans"),
        label="Run-off",
        unit="share",
        panel="Funding and the ledger",
        app_help="Share of its loans that a failed bank calls in.",
    )
    hoarding: Number | None = option(
        None,
        "Ledger: share of its loans that a bank calls in once it is short of cash (0).",
        "F",
        ge=0,
        le=1,
        needs=(LOANS, DUE),
        unset=0.0,
        ledger=True,
        severity=Severity(0.0, 1.0, "a recall of {} of the loans of every bank that is short of cash"),
        label="Liquidity hoarding",
        unit="share",
        panel="Funding and the ledger",
        app_help="Share of its loans that a bank calls in once it is short of cash.",
    )
    haircut: Number | None = option(
        None,
        "Ledger: discount at which other assets are sold to meet a payment (0).",
        "F",
        ge=0,
        lt=1,
        needs=(DUE,),
        unset=0.0,
        ledger=True,
        severity=Severity(0.0, 1 - 1e-9, "a discount of {} on other assets that are sold for cash"),
        unit="share",
        slider=(0, 0.9, 0.01),
        panel="Funding and the ledger",
        app_help="Discount at which other assets are sold to meet a payment.",
    )
    fail_illiquid: bool | None = option(
        None,
        "Ledger: whether a bank that cannot meet a payment fails (it does).",
        needs=(DUE,),
        unset=True,
        ledger=True,
        label="Illiquid banks fail",
        panel="Funding and the ledger",
        app_help="A bank that cannot meet a payment fails, even if it is solvent.",
    )


class Scenario(Rules, Shocks):
    """Shocks and rules together: all that a run needs besides the banks. See docs/model.md."""

    def __init__(self, **values: Unpack[ScenarioOptions]) -> None:
        Options.__init__(self, **values)
        if self.dynamics == "equilibrium" and (given := [n for n in LEDGER_OPTIONS if getattr(self, n) is not None]):
            raise option_error(
                given[0], message("this needs the ledger, but {dynamics} is equilibrium. Leave one of them out.")
            )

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


class WithBehaviours(Scenario):
    """The scenario of a file that names bundled behaviours. An analysis takes them up, and goes on with the rest."""

    behaviours: Names = option((), "Bundled behaviours, each as NAME, BANK=NAME or group:GROUP=NAME.")
    params: dict[str, Any] = option({}, "Their parameters.")


class Engine(Options):
    """Which of the two engines runs a cascade."""

    engine: Literal["agents", "kernel"] | None = option(
        None, "Mesa agents, or the compiled kernel (the default without agent classes of your own)."
    )


class Replication(Options):
    """How often a sweep repeats each cell of its grid."""

    replicates: Whole = option(1, "Runs of each cell, each with its own random network and shocks.", "N", ge=1)


DECLARED = Scenario._declarations()
"""What each option of a scenario was declared with."""

LEDGER_OPTIONS = tuple(name for name, each in DECLARED.items() if each.ledger)
FULL_BOOK_OPTIONS = (*(name for name, each in DECLARED.items() if each.full_book), *LEDGER_OPTIONS)
RANDOM_SHOCKS = tuple(name for name, each in DECLARED.items() if each.random)
SEVERITIES = {name: each.severity for name, each in DECLARED.items() if each.severity}


def written_as(*forms: str) -> tuple[str, ...]:
    """The scenario's options whose value is declared to begin in one of these ways, such as ``[BANK=]``."""
    return tuple(name for name, each in DECLARED.items() if (each.metavar or "").startswith(forms))


BY_ASSET = written_as("ASSET=", "[ASSET=]", "NAME=")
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
        if not entry and isinstance(merged.get(name), Mapping) and (isinstance(value, float) or hasattr(value, "ndim")):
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
    return (Scenario.pick(scenario.given()) if isinstance(scenario, WithBehaviours) else scenario).replace(**options)


def rules_from(scenario: Scenario | None, options: dict[str, Any], own: type[Options]) -> Scenario:
    """The rules for an analysis that brings its own shocks and has its ``own`` options. Other shocks are left aside."""
    refuse_others(options, Rules, own)
    rules = Rules.pick((scenario.given() if scenario else {}) | options)
    return Scenario(**rules.given())
