"""Numbers as they are typed into a control."""

from __future__ import annotations

import math
import re
from typing import Any

from abm.errors import option_error, quoted
from abm.options import Unit

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def parsed_number(typed: Any, control: str, unit: Unit = "share") -> Any:
    """The number in "0.7", "0,7" or "70%". In a control that is in percent already, "7%" is 7."""
    if not isinstance(typed, str):
        return typed
    text = re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))", "", typed.strip()).replace("−", "-")
    digits = text.removesuffix("%").strip()
    percent = digits != text
    if percent and unit in ("count", "amount"):
        raise option_error(control, f"{quoted(typed)} is a percentage. Give a plain number.")
    if unit in ("count", "amount", "any") and _GROUPED.fullmatch(digits):
        if unit != "count" and digits.count(",") == 1 and "." not in digits:
            either = f"{digits.replace(',', '')} or {digits.replace(',', '.')}"
            raise option_error(control, f"{quoted(typed)} can be read in two ways. Write {either}.")
        digits = digits.replace(",", "")
    try:
        number = float(digits.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise option_error(control, f"{quoted(typed)} is not a number.")
    if unit == "count" and digits.isdecimal():
        return int(digits)  # a seed has more digits than a float
    return float(f"{number / 100:.15g}") if percent and unit != "percent" else number
