"""A breaking point in plain words, rounded so that what is said of it stays true."""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Any, NamedTuple

import pandas as pd

from abm.analysis.breaking_point import RANGES
from abm.errors import counted
from abm.options import EVERY
from visualization.words import bank_name, percent, printable

# With a size, and a bank or an asset. An option that is severer when lower is told by what it takes away.
_PHRASES = {
    "price_shock": "a fall of {} in the price of {}",
    "uniform_loss": "a loss of {} of every bank's assets",
    "random_loss": "a random loss of up to {} of each bank's assets",
    "lgd": "a loss given default of {} on loans to {}",
    "price_floor": "a market in which selling in full takes {} off the price of {}",
    "min_ratio": "a required capital ratio of {} for {}",
    "external_recovery": "a bankruptcy cost of {} of a failed bank's outside assets",
    "interbank_recovery": "a bankruptcy cost of {} of a failed bank's loans to banks",
    "withdrawal": "a run on {} of the deposits of {}",
    "run_off": "a recall of {} of every failed bank's loans",
    "hoarding": "a recall of {} of the loans of every bank that is short of cash",
    "haircut": "a discount of {} on other assets that are sold for cash",
    "fail_ratio": "a closure ratio of {} for {}",
}
_WHOM = {"price_shock": "every marketable asset", "price_floor": "each marketable asset", "lgd": "failed banks"}
_SCANNED = "Values were scanned for the breaking point, since here a larger shock need not do more harm."
_PLACES = 12


class Varied(NamedTuple):
    """An option, and the bank or asset whose value of it is varied, if any."""

    option: str
    entry: str

    @classmethod
    def of(cls, parameter: str) -> Varied:
        """From what was given as ``vary``."""
        option, _, entry = parameter.partition(".")
        return cls(option.replace("-", "_"), "" if entry == EVERY else entry)

    @property
    def falls(self) -> bool:
        """Whether a lower value is the severer."""
        return RANGES[self.option][0] > RANGES[self.option][1]

    def size(self, value: Any) -> Any:
        """How severe a value is, from 0 to 1."""
        return 1 - value if self.falls else value

    def phrase(self, size: str) -> str:
        """As in "a fall of 5% in the price of bonds"."""
        if not self.entry:
            whom = _WHOM.get(self.option, "all banks")
        elif self.option.startswith("price"):
            whom = "illiquid assets" if self.entry == "illiquid" else printable(self.entry).replace("_", " ")
        else:
            whom = bank_name(self.entry)
        return _PHRASES[self.option].format(size, whom)


def edge(table: pd.DataFrame, curve: pd.DataFrame | None = None) -> str:
    """The breaking point, with its exact value and its caveat. The ``curve`` lets it say a number more exactly."""
    return " ".join(filter(None, [headline(table, curve), _exactly(table), scan_caveat(table)]))


def headline(table: pd.DataFrame, curve: pd.DataFrame | None = None) -> str:
    """What would bring down how many banks."""
    row: Any = table.to_dict("records")[0]
    varied, scanned = Varied.of(row["parameter"]), row.get("search") == "scan"
    if row["status"] == "no value":
        worst, wanted = (
            varied.phrase(percent(round(varied.size(row["milder_value"]), 8))),
            counted(row["wanted"], "bank"),
        )
        count = f"{row['defaults_at_milder_value']:,}" if row["defaults_at_milder_value"] else "none"
        if scanned:
            return (
                f"No value that was tried, up to {worst}, would bring down {wanted}. At that end, {count} would fail."
            )
        return f"Not even {worst} would bring down {wanted}: {count} would fail."
    count = counted(row["defaults_at_threshold"], "bank")
    if row["status"] == "every value":
        return f"{count} would fail even with {varied.phrase(percent(varied.size(row['threshold'])))}."
    size, exact = rounded(table, curve)
    said = varied.phrase(size)
    return f"A{said[1:]} would bring down {'at least ' * (not exact)}{count}, with all else as in the scenario."


def rounded(table: pd.DataFrame, curve: pd.DataFrame | None = None) -> tuple[str, bool]:
    """The size of a threshold that was found, and whether the failures at that size are known to be the threshold's.

    It is rounded up, since less would not be enough. Where more need not be enough either, or a round figure just
    fails to be, it is "just over" the figure below.
    """
    row: Any = table.to_dict("records")[0]
    varied = Varied.of(row["parameter"])
    size = _decimal(varied.size(row["threshold"]))
    step = Decimal(1).scaleb(max(min(size.adjusted() - 2, (1 - size).adjusted()), -7))
    below, above = size.quantize(step, ROUND_FLOOR), size.quantize(step, ROUND_CEILING)
    if below == above:
        return _percent(above), True
    if row.get("search") == "scan" or size - below < Decimal("2e-8"):
        return f"just over {_percent(below)}", True
    if curve is None:
        return _percent(above), False
    beyond = curve["defaults"][varied.size(curve["value"]) >= float(above)]
    return _percent(above), bool(len(beyond) and beyond.min() == row["defaults_at_threshold"])


def scan_caveat(table: pd.DataFrame) -> str:
    """What a scan leaves open, if the search was one."""
    row = table.to_dict("records")[0]
    if row.get("search") != "scan":
        return ""
    return (
        f"{_SCANNED} A scan is no proof: "
        + {
            "found": "this is the first crossing found, and a severer value may bring down fewer.",
            "no value": "one between them might be enough.",
            "every value": "a severer value may bring down fewer.",
        }[row["status"]]
    )


def _exactly(table: pd.DataFrame) -> str:
    """The option's own value, to run it with."""
    row: Any = table.to_dict("records")[0]
    if row["status"] != "found":
        return ""
    value, gap = _decimal(row["threshold"]), abs(row["threshold"] - row["milder_value"])
    severer = ROUND_FLOOR if Varied.of(row["parameter"]).falls else ROUND_CEILING
    value = value.quantize(Decimal(1).scaleb(min(value.adjusted(), (1 - value).adjusted(), -1) - 5), severer)
    short = "just short of it" if gap < 1e-7 else f"with a value milder by {gap:.1g}"
    fewer = f"only {row['defaults_at_milder_value']:,}" if row["defaults_at_milder_value"] else "none"
    return f"The breaking point is {printable(row['parameter'])} = {value.normalize():f}; {short}, {fewer} would fail."


def _decimal(value: float) -> Decimal:
    return Decimal(f"{value:.{_PLACES}f}")


def _percent(share: Decimal) -> str:
    return f"{(100 * share).normalize():f}%"
