"""Numbers and names as a reader wants to see them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from decimal import ROUND_CEILING, Decimal
from typing import Any

import numpy as np
import pandas as pd


def amount(value: float) -> str:
    """At least three significant digits, with thousands marked."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.3g}"
    text = f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def rounded_up(value: float) -> float:
    """The least figure that ``amount`` writes in full and that is enough, floating-point noise apart."""
    if not 0 < value < math.inf:
        return value
    exact = Decimal(f"{value:.13g}")
    places = exact.adjusted() - 2
    return float(exact.quantize(Decimal(1).scaleb(places if value >= 1e15 else min(places, 0)), ROUND_CEILING))


def percent(share: float) -> str:
    """A share as a percentage."""
    return f"{amount(100 * share)}%"


def printable(text: object, most: int = 60) -> str:
    """A user's text on one line, with nothing in it that a terminal would act on."""
    if not (shown := str(text)).isprintable():
        shown = "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in shown)
    return shown if len(shown) <= most else shown[: most - 1] + "…"


def cell(value: Any) -> str:
    """Any value of a result table."""
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    return amount(value) if isinstance(value, float) else printable(value, 300)


def is_number(name: str) -> bool:
    """Whether a name would be taken for a figure, as "17" or "4-021" would."""
    return any(map(str.isdigit, name)) and not any(map(str.isalpha, name))


def bank_name(name: object, most: int = 60) -> str:
    """A bank's name in a sentence: "Alder", but "bank 17"."""
    return "bank " * is_number(str(name)) + printable(name, most)


def start(sentence: str) -> str:
    """With a capital letter, unless it begins with a bank's own name."""
    return sentence[0].upper() + sentence[1:] if re.match(r"(all|bank) \W*\d", sentence) else sentence


def names(banks: Iterable[str], most: int = 4) -> str:
    """As in "A, B and C", or "A, B, C and 7 other banks"."""
    banks = list(banks)
    shown = [printable(bank) for bank in banks[: most if len(banks) <= most else most - 1]]
    if len(banks) > most:
        shown.append(f"{len(banks) - most + 1:,} other banks")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def period_name(period: object) -> str:
    """A period as it stands in a sentence: a bare count needs the word before it."""
    return f"period {period}" if str(period).isdigit() and len(str(period)) < 4 else printable(str(period))
