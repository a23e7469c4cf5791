"""The tables that Knockon reads, and what each column may hold."""

from __future__ import annotations

from typing import Literal, NamedTuple


class Field(NamedTuple):
    """A column. An ``amount`` or a ``rate`` is zero or more, a ``balance`` any number, a ``share`` 0 to 1, and a
    ``change`` -1 to 1.

    A ``number`` is a column of the user's own: any number, of money or in per cent, which need not add up to a total.
    One that is read ``on_request`` is left alone unless ``column`` names it. ``label`` is what the app calls it,
    if not by its name.
    """

    kind: Literal["name", "amount", "balance", "share", "change", "rate", "number", "flag", "date"]
    may_be_empty: bool = False
    aliases: tuple[str, ...] = ()
    on_request: bool = False
    label: str = ""


class Layout(NamedTuple):
    """A table. ``titles`` are the names by which its sheet is known in a workbook."""

    titles: tuple[str, ...]
    required: tuple[str, ...]
    fields: dict[str, Field]
    expected: tuple[str, ...] = ()
    """Columns that are not used, but are no surprise."""
    partial: bool = False
    """Whether, in a matrix, 0 is a figure to keep and an empty cell is not known."""

    @property
    def name(self) -> str:
        """The table's usual name."""
        return self.titles[0]

    @property
    def is_of_pairs(self) -> bool:
        """Whether it has a figure for each pair of banks, and so may be a matrix."""
        return "lender" in self.fields or "other" in self.fields


_BANK = Field("name", aliases=("bank_name", "name"), label="Bank")
_AMOUNT = Field("amount")
_DATE = Field("date")
_CLAIMS = {
    "lender": Field("name", aliases=("creditor",)),
    "borrower": Field("name", aliases=("debtor",)),
    "amount": Field("balance", aliases=("exposure", "weight")),
    "date": _DATE,
}

RATIOS = ("min_ratio", "target_ratio", "fail_ratio")
SHOCKS = {
    "withdrawal": Field("share", may_be_empty=True, on_request=True, label="Deposits withdrawn"),
    "losses": Field("balance", may_be_empty=True, on_request=True, label="Stress losses"),
}
"""Bank columns that give the shock of the same name."""
ON_DEMAND = dict.fromkeys(("asset_volatility", "equity_volatility"), Field("rate", may_be_empty=True))
"""Bank columns that pass as text with the rest of the table, so that a fault in one stops only what needs it."""

BANKS = Layout(
    ("banks", "balance sheets", "balance sheet", "bank"),
    ("bank",),
    {
        "bank": _BANK,
        "liquid": Field("amount", label="Liquid assets"),
        "illiquid": Field("amount", label="Illiquid assets"),
        "other_assets": Field("amount", aliases=("external_asset", "external_assets")),
        "external_liabilities": _AMOUNT,
        "capital": Field("balance"),
        "total_assets": _AMOUNT,
        "interbank_assets": Field("amount", may_be_empty=True),
        "interbank_liabilities": Field("amount", may_be_empty=True),
        "group": Field("name", may_be_empty=True),
        "pd": Field("share", may_be_empty=True),
        "rwa": Field("amount", may_be_empty=True, label="Risk-weighted assets"),
        "lgd": Field("share", may_be_empty=True),
        "can_fail": Field("flag", may_be_empty=True),
        **dict.fromkeys(RATIOS, Field("share", may_be_empty=True, on_request=True)),
        **SHOCKS,
        **dict.fromkeys(ON_DEMAND, Field("name", may_be_empty=True)),
        "date": _DATE,
    },
)
EXPOSURES = Layout(("exposures", "exposure", "matrix", "claims"), ("lender", "borrower", "amount"), _CLAIMS)
PRIOR = EXPOSURES._replace(titles=("prior",))
LARGE_EXPOSURES = EXPOSURES._replace(titles=("large_exposures",))
SURVEY = EXPOSURES._replace(titles=("survey",))
KNOWN = EXPOSURES._replace(titles=("known",), partial=True)
HOLDINGS = Layout(
    ("holdings", "portfolios"),
    ("bank", "asset", "amount"),
    {"bank": _BANK, "asset": Field("name"), "amount": _AMOUNT, "date": _DATE},
)
LOSSES = Layout(("losses",), ("bank", "loss"), {"bank": _BANK, "loss": Field("balance")})
ASSETS = Layout(
    ("assets",),
    ("asset",),
    {
        "asset": Field("name"),
        "price_floor": Field("share", may_be_empty=True),
        "depth": Field("amount", may_be_empty=True),
        "price_shock": Field("change", may_be_empty=True),
        "risk_weight": Field("rate", may_be_empty=True),
    },
)
LOSSES_BY_PERIOD = LOSSES._replace(fields=LOSSES.fields | {"period": Field("name")})
LOSSES_WITH_RWA = LOSSES._replace(fields=LOSSES_BY_PERIOD.fields | {"rwa": _AMOUNT})
ASSETS_BY_PERIOD = ASSETS._replace(fields=ASSETS.fields | {"period": Field("name")})
PDS = Layout(
    ("pds", "merton"),
    ("bank", "pd"),
    {"bank": _BANK, "pd": Field("share", may_be_empty=True), "date": _DATE},
    ("asset_value", "asset_volatility", "distance_to_default"),
)
VOLATILITIES = Layout(
    ("volatilities", "merton"),
    ("bank", "asset_volatility"),
    {"bank": _BANK, "asset_volatility": Field("rate", may_be_empty=True), "date": _DATE},
    ("asset_value", "distance_to_default", "pd"),
)
PD_COVARIANCE = Layout(
    ("pd_covariance",),
    ("bank", "other", "covariance"),
    {"bank": _BANK, "other": Field("name"), "covariance": Field("balance")},
)
MARKET_DATA = Layout(
    ("market_data", "banks"),
    ("bank", "equity_value", "equity_volatility"),
    {
        "bank": _BANK,
        "equity_value": Field("amount", may_be_empty=True),
        "equity_volatility": Field("rate", may_be_empty=True),
        "short_term_debt": _AMOUNT,
        "long_term_debt": _AMOUNT,
        "debt": Field("amount", aliases=("total_debt",)),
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
    KNOWN,
    HOLDINGS,
    LOSSES,
    ASSETS,
    PDS,
    VOLATILITIES,
    PD_COVARIANCE,
    MARKET_DATA,
    TRADES,
    LIQUIDITY,
)
_WITH_PERIODS = (*ALL, LOSSES_WITH_RWA, ASSETS_BY_PERIOD)
KNOWN_FIELDS = tuple(
    key for table in _WITH_PERIODS for field in table.fields for key in (field, f"{table.name}.{field}")
)
