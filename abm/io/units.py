"""Units that headers state. Nothing is converted, so amounts in different units must not pass for the same."""

from __future__ import annotations

import re

from abm.errors import Problem, quoted
from abm.io.findings import Findings

_SCALES = {
    "thousands": r"k|tsd|thousands?|'?000s?|teur|keur",
    "millions": r"m|mn|mm|mio|mln|millions?|meur",
    "billions": r"b|bn|mrd|bln|billions?",
}
_CURRENCIES = {"EUR": r"eur|euros?|€", "USD": r"usd|\$", "GBP": r"gbp|£", "CHF": "chf", "JPY": r"jpy|¥", "BRL": "brl"}


def check_unit(header: str, place: str, findings: Findings) -> None:
    """Record a fault if this header of an amount states another scale or currency than one read before it."""
    if "%" in header:
        findings.problems.append(Problem(place, f"{quoted(header)} is a percentage, but an amount of money is needed."))
    stated = re.search(r"[(\[]([^()\[\]]*)[)\]]\s*$", header)
    words = re.findall(r"[€$£¥]|[\w']+", stated[1].lower()) if stated else []
    for kind, units in (("scale", _SCALES), ("currency", _CURRENCIES)):
        for unit, pattern in units.items():
            if any(re.fullmatch(pattern, word) for word in words):
                first, where = findings.conventions.setdefault(kind, (unit, f"{quoted(header)} ({place})"))
                if first != unit:
                    cause = f"{quoted(header)} is in {unit}, but {where} is in {first}. Put all amounts in one unit."
                    findings.problems.append(Problem(place, cause))
