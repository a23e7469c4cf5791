"""The options of the analyses."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import PlainValidator

from abm.options import Names, Number, Numbers, Options, Positives, Seeded, Shares, Source, Whole, option


class LossRates(Options):
    """Ranking at several loss rates."""

    loss_rates: Shares = option(
        (), "Rank at each of these loss rates, gross and netted: 0.25,0.5,0.75,1.", "F,F", many=True
    )
    large: Names = option(
        (), "A large bank, for the turning point (those with a tenth of all assets).", "BANK", many=True
    )


class Probabilities(Options):
    """Default probabilities from elsewhere than the banks table's ``pd`` column."""

    pds: Source = option(
        None,
        "Table of default probabilities (bank, pd), such as merton.csv.",
        "FILE",
        label="Default probabilities",
        app_advice="upload a table of them under Data",
    )
    pd: Number | None = option(
        None,
        "Default probability of every bank that has none of its own.",
        "F",
        gt=0,
        lt=1,
        label="Default probability",
        unit="share",
        app_help="Of every bank with none of its own. Upload theirs under Data.",
    )


class Indicators(Probabilities):
    """Souza, Tabak and Guerra's indicators."""

    approach: Literal["solvency", "liquidity"] = option(
        "solvency", "Losses against capital, or the period's payments against cash (liquid)."
    )
    rwa_ratio: Number = option(0.08, "Share of rwa taken off capital to give the buffer.", "F", ge=0, le=1)
    shares: bool = option(False, "Give amounts as shares of all interbank claims.")
    pd_covariance: Source = option(None, "Covariances of the pds: a matrix, or bank, other, covariance.", "FILE")


class Merton(Options):
    """The Merton model."""

    rate: Number | None = option(None, "Risk-free rate a year, continuously compounded; required.", "R", gt=-1, lt=1)
    horizon: Number = option(1.0, "Years to the horizon.", "T", gt=0, le=100)
    long_term_share: Number = option(0.5, "Share of long-term debt counted in the default barrier.", "F", ge=0, le=1)
    drift: Number | None = option(
        None,
        "Expected return on assets a year, for real-world pds; without it they are risk-neutral.",
        "MU",
        gt=-1,
        lt=1,
    )


class Settlement(Seeded):
    """Currency settlement."""

    trades: Source = option(None, "Trades by settlement date (date, buyer, seller, amount, pvp).", "FILE")
    liquidity: Source = option(None, "Each bank's liquid bonds each day (date, bank, liquid).", "FILE")
    clearing_house: Shares = option(
        (0.25, 0.5, 0.75), "Shares of trades to move to the clearing house.", "F,F", many=True
    )


class MarketShocks(Probabilities, Seeded):
    """The correlated shocks behind the Contagion Index."""

    rho: Number = option(
        0.3, "Weight of the factor that all banks share.", "R", ge=0, le=1, label="Common factor", unit="share"
    )
    draws: Whole = option(10_000, "Draws for each bank.", "N", ge=2, le=10**9, unit="count")
    copula: Literal["cauchy", "gaussian"] = option("cauchy", "Law of the factors.")
    cascade: Literal["own", "all"] = option(
        "all",
        "Count only the bank's own cascade, which ranks banks, or those of all that the shock sinks.",
        label="Cascades counted",
        choices={"own": "the bank's own", "all": "all that start"},
    )


class Policy(MarketShocks):
    """Capital requirements to compare."""

    floors: Positives = option((0.25, 0.5, 0.75, 1.0), "Floors on capital over interbank assets.", "F,F", many=True)
    caps: Positives = option((1.0, 0.5, 0.35, 0.25), "Caps on any one claim over capital.", "F,F", many=True)
    systemic: Number = option(0.05, "Share of banks that count as most systemic.", "F", gt=0, le=1)


class Explain(Options):
    """Whose loss to trace."""

    bank: Annotated[str, PlainValidator(str)] | None = option(None, "The bank to explain (the last to fail).", "BANK")


class BreakingPoint(Options):
    """The reverse stress test."""

    vary: str | None = option(
        None,
        "What to vary: price_shock.ASSET, lgd, price_floor, uniform_loss, params.NAME, ...",
        "OPTION",
        label="What to vary",
        app_help="All else stays as in Watch.",
    )
    defaults: Whole | None = option(
        None,
        "How many banks must fail, counting those that a shock names.",
        "N",
        ge=1,
        label="Banks that fail",
        unit="count",
        app_help="At least so many, counting any trigger.",
    )
    bank: Annotated[str, PlainValidator(str)] | None = option(
        None,
        "The bank to ask about.",
        "BANK",
        label="One bank",
        app_help="The name of a bank that must fail, in place of a number of banks.",
    )
    each_bank: bool = option(False, "Find the mildest value at which each bank fails.", label="Each bank")
    between: Numbers = option(
        (),
        "The range to try, mild end first (an option's whole range; for a parameter, 0 to 1).",
        "MILD,SEVERE",
        many=True,
        label="Range",
        app_help="The mild end and the severe end, as in 0, 0.2. Empty means the usual range.",
    )
    accuracy: Number | None = option(
        None, "How closely to find each bank's threshold (as closely as some 3,000 runs allow).", "X", gt=0
    )


class WorstSet(Options):
    """The search for the worst banks to lose together."""

    together: Whole | None = option(None, "Find the K banks whose joint failure does most harm.", "K", ge=1, le=100)
    by: Literal["defaults", "default_impact"] = option("defaults", "The measure of harm; the other breaks ties.")


class Rescue(Options):
    """Capital injections."""

    budget: Number | None = option(
        None,
        "Save as many banks as this much capital can.",
        "X",
        ge=0,
        unit="amount",
        app_help="Save as many banks as this much capital can. Empty: the least that stops it.",
    )
    protect: Literal["contagion", "all"] = option(
        "contagion",
        "Without a budget: save the banks that fail by contagion, or also those that the shock sinks.",
        choices={"contagion": "from contagion", "all": "from the shock too"},
        app_help="Which banks to save, if there is no budget.",
    )


Sampler = Literal["mixture", "fitness", "gibbs"]


class Ensemble(Seeded):
    """Sampled networks."""

    samples: Whole = option(100, "Networks to sample.", "N", ge=2, le=100_000, label="Networks", unit="count")
    interval: Number = option(0.9, "Share of the samples that an interval holds.", "F", gt=0, lt=1, unit="share")
    ranking: bool = option(
        False,
        "Rank the banks on each network (the default if there is no shock).",
        label="Rank the banks",
        app_help="On each network, instead of only running the shock.",
    )
    sampler: Sampler = option("mixture", "How networks are drawn. Only mixture allows for heavy-tailed exposures.")
    keep_networks: bool = option(False, "Also give the sampled networks themselves, as one table.")


GROUPS: tuple[type[Options], ...] = (
    LossRates,
    Indicators,
    Merton,
    Settlement,
    Policy,
    Explain,
    BreakingPoint,
    WorstSet,
    Rescue,
    Ensemble,
)
