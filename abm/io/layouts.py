"""The tables that Knockon reads, and what each column may hold."""

from __future__ import annotations

from typing import Literal, NamedTuple


class Field(NamedTuple):
    """A column. An ``amount`` or a ``rate`` is zero or more, a ``balance`` any number, a ``share`` 0 to 1.

    One that is read ``on_request`` is left alone unless ``column`` names it.
    """

    kind: Literal["name", "amount", "balance", "share", "rate", "flag", "date"]
    may_be_empty: bool = False
    aliases: tuple[str, ...] = ()
    on_request: bool = False


class Layout(NamedTuple):
    """A table. ``titles`` are the names by which its sheet is known in a workbook."""

    titles: tuple[str, ...]
    required: tuple[str, ...]
    fields: dict[str, Field]
    expected: tuple[str, ...] = ()
    """Columns that are not used, but are no surprise."""

    @property
    def name(self) -> str:
        """The table's usual name."""
        return self.titles[0]


_BANK = Field("name", aliases=("bank_name", "name"))
_AMOUNT = Field("amount")
_DATE = Field("date")
_CLAIMS = {
    "lender": Field("name", aliases=("creditor",)),
    "borrower": Field("name", aliases=("debtor",)),
    "amount": Field("balance", aliases=("exposure", "weight")),
    "date": _DATE,
}

RATIOS = ("min_ratio", "target_ratio", "fail_ratio")

BANKS = Layout(
    ("banks", "balance sheets", "balance sheet", "bank"),
    ("bank",),
    {
        "bank": _BANK,
        "liquid": _AMOUNT,
        "illiquid": _AMOUNT,
        "other_assets": Field("amount", aliases=("external_asset", "external_assets")),
        "external_liabilities": _AMOUNT,
        "capital": Field("balance"),
        "total_assets": _AMOUNT,
        "interbank_assets": Field("amount", may_be_empty=True),
        "interbank_liabilities": Field("amount", may_be_empty=True),
        "group": Field("name", may_be_empty=True),
        "pd": Field("share", may_be_empty=True),
        "rwa": Field("amount", may_be_empty=True),
        "lgd": Field("share", may_be_empty=True),
        "can_fail": Field("flag", may_be_empty=True),
        **dict.fromkeys(RATIOS, Field("share", may_be_empty=True, on_request=True)),
        "date": _DATE,
    },
)
EXPOSURES = Layout(("exposures", "exposure", "matrix", "claims"), ("lender", "borrower", "amount"), _CLAIMS)
PRIOR = EXPOSURES._replace(titles=("prior",))
LARGE_EXPOSURES = EXPOSURES._replace(titles=("large_exposures",))
SURVEY = EXPOSURES._replace(titles=("survey",))
HOLDINGS = Layout(
    ("holdings", "portfolios"),
    ("bank", "asset", "amount"),
    {"bank": _BANK, "asset": Field("name"), "amount": _AMOUNT, "date": _DATE},
)
LOSSES = Layout(("losses",), ("bank", "loss"), {"bank": _BANK, "loss": _AMOUNT})
ASSETS = Layout(
    ("assets",),
    ("asset",),
    {
        "asset": Field("name"),
        "price_floor": Field("share", may_be_empty=True),
        "depth": Field("amount", may_be_empty=True),
        "price_shock": Field("share", may_be_empty=True),
        "risk_weight": Field("rate", may_be_empty=True),
    },
)
PDS = Layout(
    ("pds", "merton"),
    ("bank", "pd"),
    {"bank": _BANK, "pd": Field("share"), "date": _DATE},
    ("asset_value", "asset_volatility", "distance_to_default"),
)
PD_COVARIANCE = Layout(
    ("pd_covariance",),
    ("bank", "other", "covariance"),
    {"bank": _BANK, "other": Field("name"), "covariance": Field("balance")},
)
MARKET_DATA = Layout(
    ("market_data", "banks"),
    ("bank", "equity_value", "equity_volatility", "short_term_debt", "long_term_debt"),
    {
        "bank": _BANK,
        "equity_value": _AMOUNT,
        "equity_volatility": Field("rate"),
        "short_term_debt": _AMOUNT,
        "long_term_debt": _AMOUNT,
        "date": _DATE,
    },
)
TRADES = Layout(
    ("trades",),
    ("date", "buyer", "seller", "amount"),
    {
        "date": _DATE,
        "buyer": Field("name"),
        "seller": Field("name"),
        "amount": _AMOUNT,
        "pvp": Field("flag", may_be_empty=True),
    },
)
LIQUIDITY = Layout(("liquidity",), ("date", "bank", "liquid"), {"date": _DATE, "bank": _BANK, "liquid": _AMOUNT})

ALL = (
    BANKS,
    EXPOSURES,
    PRIOR,
    LARGE_EXPOSURES,
    SURVEY,
    HOLDINGS,
    LOSSES,
    ASSETS,
    PDS,
    PD_COVARIANCE,
    MARKET_DATA,
    TRADES,
    LIQUIDITY,
)
