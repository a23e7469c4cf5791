"""A breaking point in plain words, rounded so that what is said of it stays true."""

from __future__ import annotations

from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Any, NamedTuple

import pandas as pd

from abm.errors import counted
from abm.options import EVERY
from abm.scenario import SEVERITIES
from visualization.text.words import bank_name, percent, printable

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
        return SEVERITIES[self.option].mildest > SEVERITIES[self.option].severest

    def size(self, value: Any) -> Any:
        """How severe a value is, from 0 to 1."""
        return 1 - value if self.falls else value

    def phrase(self, size: str) -> str:
        """As in "a fall of 5% in the price of bonds"."""
        if not self.entry:
            whom = SEVERITIES[self.option].whom
        elif self.option.startswith("price"):
            whom = "illiquid assets" if self.entry == "illiquid" else printable(self.entry).replace("_", " ")
        else:
            whom = bank_name(self.entry)
        return SEVERITIES[self.option].phrase.format(size, whom)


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
    above, over = _figure(row)
    if over or above == _decimal(varied.size(row["threshold"])):
        return "just over " * over + _percent(above), True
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


def just_short(table: pd.DataFrame) -> str:
    """What happens just short of a threshold, after the option's own value if the size is not that."""
    row: Any = table.to_dict("records")[0]
    if row["status"] != "found":
        return ""
    varied, gap = Varied.of(row["parameter"]), abs(row["threshold"] - row["milder_value"])
    short = "Just short of the breaking point" if gap < 1e-7 else f"With a value milder by {gap:.1g}"
    fewer = f"only {row['defaults_at_milder_value']:,}" if row["defaults_at_milder_value"] else "none"
    size, over = _figure(row)
    own = f"The {varied.option.replace('_', ' ')} is then {'just under ' * over}{(1 - size).normalize():f}. "
    return f"{own * varied.falls}{short}, {fewer} would fail."


def _figure(row: Any) -> tuple[Decimal, bool]:
    """The one figure that stands for a threshold's size, and whether the threshold is just over it."""
    size = _decimal(Varied.of(row["parameter"]).size(row["threshold"]))
    step = Decimal(1).scaleb(max(min(size.adjusted() - 2, (1 - size).adjusted()), -7))
    below = size.quantize(step, ROUND_FLOOR)
    if size - below < Decimal("2e-8"):
        return below, size != below
    if row.get("search") == "scan":
        below = size.quantize(step / 100, ROUND_FLOOR)
        return below, size != below
    return size.quantize(step, ROUND_CEILING), False


def steps(table: pd.DataFrame, curve: pd.DataFrame, failures: Callable[[float], int]) -> pd.DataFrame:
    """The round values tried at which the number of failures changes. One that is off by a hair is run as shown."""
    varied, rows = Varied.of(table["parameter"].iloc[0]), list[tuple[str, int]]()
    for value, count in sorted(zip(curve["value"], curve["defaults"], strict=True), reverse=varied.falls):
        shown = round(value, 3)
        if abs(shown - value) > 2e-9 or (shown != value and shown in (0, 1)):
            continue  # a point of the bisection, or an end that the option cannot reach
        if not rows or count != rows[-1][1]:
            count = count if shown == value else failures(shown)
        if not rows or count != rows[-1][1]:
            rows.append((f"{shown:g}" if varied.falls else _percent(_decimal(shown)), count))
    return pd.DataFrame(rows, columns=[varied.option.replace("_", " "), "banks that fail"])


def _decimal(value: float) -> Decimal:
    return Decimal(f"{value:.{_PLACES}f}")


def _percent(share: Decimal) -> str:
    return f"{(100 * share).normalize():f}%"
