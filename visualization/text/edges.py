"""A breaking point in plain words, rounded so that what is said of it stays true."""

from __future__ import annotations

import math
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from abm.errors import counted
from abm.messages import give, if_typed
from abm.options import EVERY
from abm.scenario import SEVERITIES
from visualization.text.words import amount, bank_name, names, percent, printable, start

if TYPE_CHECKING:
    from abm.analysis.breaking_point import BreakingPointTables, Search

_SCANNED = "Values were scanned for the breaking point, since here a larger shock need not do more harm."
_PLACES = 12


class Varied(NamedTuple):
    """An option, and the bank or asset whose value of it is varied, if any; or "params" and a parameter."""

    option: str
    entry: str

    @classmethod
    def of(cls, parameter: str) -> Varied:
        """From what was given as ``vary``."""
        option, _, entry = parameter.partition(".")
        return cls(option.replace("-", "_"), "" if entry == EVERY else entry)

    @property
    def is_parameter(self) -> bool:
        """Whether it belongs to a class or a behaviour, so that it has no unit and its size is its value."""
        return self.option == "params"

    @property
    def label(self) -> str:
        """Its name, for a column."""
        return printable(self.entry) if self.is_parameter else self.option.replace("_", " ")

    @property
    def falls(self) -> bool:
        """Whether it is an option whose lower values are the severer."""
        return not self.is_parameter and SEVERITIES[self.option].mildest > SEVERITIES[self.option].severest

    def size(self, value: Any) -> Any:
        """How severe a value is, from 0 to 1."""
        return 1 - value if self.falls else value

    def figure(self, value: float) -> str:
        """The size of a value, to three digits."""
        return amount(value) if self.is_parameter else percent(round(self.size(value), 8))

    def gap(self, width: float) -> str:
        """The distance between two values."""
        size = _decimal(width if self.is_parameter else 100 * width) or Decimal(width)
        size = size.quantize(Decimal(1).scaleb(size.adjusted() - 1), ROUND_CEILING)
        return f"{size.normalize():f}" + " percentage points" * (not self.is_parameter)

    def phrase(self, size: str) -> str:
        """As in "a fall of 5% in the price of bonds"."""
        if self.is_parameter:
            return f"a value of {size} for {self.label}"
        if not self.entry:
            whom = SEVERITIES[self.option].whom
        elif self.option.startswith("price"):
            whom = "illiquid assets" if self.entry == "illiquid" else printable(self.entry).replace("_", " ")
        else:
            whom = bank_name(self.entry)
        return SEVERITIES[self.option].phrase.format(size, whom)


def headline(table: pd.DataFrame, curve: pd.DataFrame | None = None) -> str:
    """What would bring down how many banks, or the bank that was asked about."""
    row: Any = table.to_dict("records")[0]
    varied, scanned = Varied.of(row["parameter"]), row.get("search") == "scan"
    bank = bank_name(row["bank"]) if "bank" in row else ""
    if row["status"] == "no value":
        worst, wanted = varied.phrase(varied.figure(row["milder_value"])), bank or counted(row["wanted"], "bank")
        count = f"{row['defaults_at_milder_value']:,}" if row["defaults_at_milder_value"] else "none"
        count = counted(row["defaults_at_milder_value"], "other bank") if bank and count != "none" else count
        if scanned:
            return (
                f"No value that was tried, up to {worst}, would bring down {wanted}. At that end, {count} would fail."
            )
        return f"Not even {worst} would bring down {wanted}: {count} would fail."
    count = bank or counted(row["defaults_at_threshold"], "bank")
    if row["status"] == "every value":
        return start(f"{count} would fail even with {varied.phrase(varied.figure(row['threshold']))}.")
    size, exact = rounded(table, curve)
    said, least = varied.phrase(size), "at least " * (not (exact or bank))
    return f"A{said[1:]} would bring down {least}{count}, with all else as in the scenario."


def who_fails(found: BreakingPointTables, said_elsewhere: bool = False) -> str:
    """The banks that the breaking point adds to those that fail short of it, and any that need no shock,
    unless that is ``said_elsewhere``.
    """
    failing, said = found.failing, []
    if len(new := failing["bank"][failing["new"] & ~failing["without_shock"]]):
        some = "banks that fail there are" if len(new) > 1 else "bank that fails there is"
        goes_without_saying = new.tolist() == [found.breaking_point.iloc[0].get("bank")]
        said += [f"The {'further ' * (len(new) < len(failing))}{some} {_named(new)}."] * (not goes_without_saying)
    if len(calm := failing["bank"][failing["without_shock"]]) and not said_elsewhere:
        said.append(f"With no shock at all, {_named(calm)} would fail.")
    return " ".join(said)


def _named(banks: pd.Series) -> str:
    return names([bank_name(bank) for bank in banks], 5)


def each_bank(found: BreakingPointTables) -> list[str]:
    """Who fails first and how the thresholds spread; then who fails whatever the value, and who never does."""
    from abm.analysis.breaking_point import FOUND, MILDEST, NEVER, NO_SHOCK

    varied, table, search = _varied(found), in_order(found), found.search
    crossing = table[table["status"] == FOUND]
    mildest, severest = (varied.phrase(varied.figure(end)) for end in (search.mildest, search.severest))
    said = f"No bank goes from standing to failing between {mildest} and one of {varied.figure(search.severest)}."
    if len(crossing):
        values = crossing["threshold"].tolist()
        first, middle, last = (varied.figure(values[k]) for k in (0, (len(values) - 1) // 2, -1))
        who = crossing["bank"][crossing["threshold"] == values[0]]
        apart = "Of the banks that stand at the mildest value, the" if table["status"].iloc[0] != FOUND else "The"
        said = f"{apart} first to fail {'are' if len(who) > 1 else 'is'} {_named(who)}, at "
        said += varied.phrase(f"about {first}") + "."
        if first != last:
            half = f"half of them by {middle} and " * (len(values) > 3 and middle not in (first, last))
            said += f" {len(values):,} of {len(table):,} banks fail on the way, {half}the last at {last}."
    rest = {
        NO_SHOCK: "with no shock at all",
        MILDEST: f"under the scenario's shocks even with {mildest}",
        NEVER: f"at {'any value that was tried' if search.scanned else 'any value'}, as far as {severest}",
    }
    others = [
        f"{counted(len(banks), 'bank')} would {'not ' * (status == NEVER)}fail {when}: {_named(banks)}."
        for status, when in rest.items()
        if len(banks := table["bank"][table["status"] == status])
    ]
    return [said, " ".join(others)]


def _varied(found: BreakingPointTables) -> Varied:
    return Varied.of(found.breaking_point["parameter"].iloc[0])


def in_order(found: BreakingPointTables) -> pd.DataFrame:
    """The thresholds from the mildest to the severest, after the banks that need no shock."""
    assert found.thresholds is not None
    rising = found.search.mildest < found.search.severest
    return found.thresholds.sort_values(["threshold", "status"], ascending=[rising, False], kind="stable")


def thresholds_table(found: BreakingPointTables) -> pd.DataFrame:
    """Each bank's threshold, or why it has none. Those that have one come first."""
    from abm.analysis.breaking_point import FOUND

    varied, table = _varied(found), in_order(found)
    table = table.sort_values("status", key=lambda status: status != FOUND, kind="stable")
    show = amount if varied.falls else varied.figure
    cells = [
        show(x) if status == FOUND else status for x, status in zip(table["threshold"], table["status"], strict=True)
    ]
    return pd.DataFrame({"bank": table["bank"].to_numpy(), f"threshold of {varied.label}": cells})


def accuracy(found: BreakingPointTables) -> str:
    """How the banks' thresholds were looked for, and how closely they are known."""
    if found.thresholds is None:
        return ""
    varied, search = _varied(found), found.search
    said = f"The thresholds come from {search.runs:,} runs, which all banks share."
    if search.accuracy:
        said += f" Each is at most {varied.gap(search.accuracy)} beyond a value at which its bank stands."
        if search.accuracy > search.step / 1000:
            said += if_typed(" To narrow that, " + give("accuracy") + ".")
    if search.scanned:
        said += (
            f" A severer value need not do more harm here, so values {varied.gap(search.step)} apart were scanned "
            "first. A bank that fails only between two of them can be missed."
        )
    return said


def rounded(table: pd.DataFrame, curve: pd.DataFrame | None = None) -> tuple[str, bool]:
    """The size of a threshold that was found, and whether the failures at that size are known to be the threshold's.

    It is rounded up, since less would not be enough. Where more need not be enough either, or a round figure just
    fails to be, it is "just over" the figure below.
    """
    row: Any = table.to_dict("records")[0]
    varied = Varied.of(row["parameter"])
    if varied.is_parameter:
        value, rising = _decimal(row["threshold"]), row["threshold"] > row["milder_value"]
        step = Decimal(1).scaleb(max(value.adjusted() - 4, -7))
        short = value.quantize(step, ROUND_FLOOR if rising else ROUND_CEILING)
        return f"just {'over' if rising else 'under'} " * (short != value) + f"{short.normalize():f}", True
    above, over = _figure(row)
    if over or above == _decimal(varied.size(row["threshold"])):
        return "just over " * over + _percent(above), True
    if curve is None:
        return _percent(above), False
    beyond = curve["defaults"][varied.size(curve["value"]) >= float(above)]
    return _percent(above), bool(len(beyond) and beyond.min() == row["defaults_at_threshold"])


def scan_caveat(table: pd.DataFrame, search: Search | None = None) -> str:
    """What a scan leaves open, if the search was one."""
    row = table.to_dict("records")[0]
    if row.get("search") != "scan":
        return ""
    fine = f" They were {Varied.of(row['parameter']).gap(search.step)} apart." if search else ""
    return (
        f"{_SCANNED}{fine} A scan is no proof: "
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


def steps(table: pd.DataFrame, curve: pd.DataFrame, failures: Callable[[float], int], search: Search) -> pd.DataFrame:
    """The round values tried at which the number of failures changes. One that is off by a hair is run as shown."""
    varied, rows = Varied.of(table["parameter"].iloc[0]), list[tuple[str, int]]()
    reach = abs(search.severest - search.mildest)
    places = 3 - math.floor(math.log10(reach) + 1e-6)
    falls = search.mildest > search.severest
    for value, count in sorted(zip(curve["value"], curve["defaults"], strict=True), reverse=falls):
        shown = round(value, places)
        if abs(shown - value) > 2e-9 * reach or (shown != value and shown in (0, 1)):
            continue  # a point of the bisection, or an end that the option cannot reach
        if not rows or count != rows[-1][1]:
            count = count if shown == value else failures(shown)
        if not rows or count != rows[-1][1]:
            rows.append((f"{shown:g}" if varied.falls or varied.is_parameter else _percent(_decimal(shown)), count))
    return pd.DataFrame(rows, columns=[varied.label, "banks that fail"])


def _decimal(value: float) -> Decimal:
    return Decimal(f"{value:.{_PLACES}f}")


def _percent(share: Decimal) -> str:
    return f"{(100 * share).normalize():f}%"
