"""What the controls and their choices are called."""

from __future__ import annotations

import re

from abm.errors import InputError, Problem
from abm.io.scenario_file import FIELDS
from abm.options import EVERY
from visualization.app.settings.wording import called, worded
from visualization.text.words import printable

_LABELS = {
    "network": "Shape",
    "size": "Banks",
    "links": "Borrowers per bank",
    "core": "Core banks",
    "equity": "Capital, % of assets",
    "interbank": "Interbank loans, % of assets",
    "liquidity_ratio": "Liquid share",
    "manner": "How it fails",
    "wipe_out": "Size of the hole",
    "random_fail": "Random failures",
    "withdrawal": "Deposits withdrawn",
    "rule": "Valuation rule",
    "external_recovery": "Recovery on outside assets",
    "interbank_recovery": "Recovery on interbank claims",
    "deposits_first": "Depositors rank first",
    "target_ratio": "Target capital ratio",
    "fail_ratio": "Closure ratio",
    "match_rwa": "Match reported RWA",
    "demand": "Demand curve",
    "depth": "Market depth",
    "write_off": "Losses come off",
    "default_at_zero": "Fail on the line",
    "net": "Net the claims",
    "run_off": "Run-off",
    "hoarding": "Liquidity hoarding",
    "fail_illiquid": "Illiquid banks fail",
    "column": "Columns",
}
_LINES = {"liquid": "liquid assets", "claims": "interbank claims", "other_assets": "other assets"}
# A user's text stands in straight quotes, and is passed over; so is the name of a file or of a column.
_OPTION = re.compile(r'"[^"]*"|(?<![\w./-])(?:lgd|[a-z]+(?:_[a-z]+)+|^[a-z]+(?= has no effect))(?![\w/-]|\.\w| column)')

CHOICES = {
    "rule": {
        "fixed": "Fixed loss rate",
        "clearing": "Clearing",
        "debtrank": "DebtRank",
        "merton": "Merton",
        "merton-clearing": "Merton, clearing",
        "black-cox": "Black-Cox",
    },
    "write_off": {"other-assets": "other assets", "pro-rata": "all, pro rata"},
    "run_on": {"": "every bank"},
}

HELP = {
    "trigger": "The bank that goes first. You can also click one in the network.",
    "wipe_out": "Its debts less its assets, as a share of its former size.",
    "withdrawal": "The share of its deposits that must be paid out at once.",
    "lgd": "The share of a claim on a failed bank that is lost.",
    "run_on": "Whose depositors run.",
    "price_floor": "Share of its price that an asset keeps if every bank sells it; 1 means no fire sales.",
    "depth": "Sales that take the price to its floor. Empty means all that the banks hold.",
    "risk_weight": "How much it counts in every capital ratio.",
    "match_rwa": "Weight each bank's other assets so that its risk-weighted assets are as reported.",
    "dynamics": "An equilibrium revalues the books; on the ledger banks really trade and pay. A bank run or any "
    "control below selects the ledger, and leaving it clears them.",
    "target_ratio": "A bank that falls below the required ratio shrinks until it has this one.",
    "fail_ratio": "A bank below this capital ratio is closed. Empty means none.",
    "run_off": "Share of its loans that a failed bank calls in.",
    "hoarding": "Share of its loans that a bank calls in once it is short of cash.",
    "haircut": "Discount at which other assets are sold to meet a payment.",
    "fail_illiquid": "A bank that cannot meet a payment fails, even if it is solvent.",
    "asset_volatility": "Of a bank's non-interbank assets, over the horizon of its debts.",
    "equity_volatility": "Give this in place of the asset volatility, which then follows from leverage.",
}
"""Help in place of an option's own, where that speaks of other options by their names in a file."""


def label(name: str) -> str:
    """What a control is called: that of an option, "OPTION.BANK", "OPTION.ASSET" or "param.NAME"."""
    option, _, entry = name.partition(".")
    if option == "param":
        return printable(entry, 40)
    whole = _LABELS.get(option) or called(option)
    if entry == EVERY:
        return f"{whole}: every asset"
    part = _LINES.get(entry, entry) if option == "risk_weight" else entry
    return f"{whole}: {printable(part, 24)}" if entry else whole


def spelled_out(text: str) -> str:
    """A note of the library's, with the names of controls for those of options and flags."""
    return _OPTION.sub(lambda found: f"“{label(found[0])}”" if found[0] in FIELDS else found[0], worded(text))


def told(error: InputError) -> list[str]:
    """An error's lines. One about an option names its control."""
    problems = (
        Problem(label(place), spelled_out(cause)) if is_option else Problem(place, worded(cause))
        for place, cause, is_option in error.problems
    )
    return str(InputError(*problems)).splitlines()
