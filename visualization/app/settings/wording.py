"""The library's notes and errors in the app's words: where they name a flag, this names the control."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from abm.errors import InputError, Problem
from abm.io.scenario_file import FIELDS

LABELS = {
    "banks": "Banks",
    "exposures": "Exposures",
    "holdings": "Holdings",
    "losses": "Stress losses",
    "assets": "Assets",
    "known": "Known exposures",
    "pds": "Default probabilities",
    "estimate": "Estimate from totals",
    "balance": "If the totals differ",
    "decimal": "Decimal mark",
    "stretch": "Enlarge total assets",
    "pd": "Default probability",
    "rwa": "Risk-weighted assets",
    "lgd": "Loss given default",
    "min_ratio": "Capital ratio required",
    "liquid": "Liquid assets",
    "illiquid": "Illiquid assets",
    "uniform_loss": "Common loss",
    "price_shock": "Price fall",
    "fail": "Trigger",
    "wipe_out": "Size of the hole",
    "vary": "What to vary",
    "defaults": "Banks that fail",
    "samples": "Networks",
    "rho": "Common factor",
    "cascade": "Cascades counted",
    "ranking": "Rank the banks",
}

_PHRASES = {
    r"give --column [\w.]+=(HEADER|id|[^.]*)": "choose it among the table's columns, under Data",
    r"name it with --column \w+=HEADER": "choose it among the table's columns, under Data",
    r"give --sheet \w+=(SHEET|NAME)": "pick it under “Sheet”",
    r"with --sheet \w+=(SHEET|NAME)": "under “Sheet”",
    r"give --pds FILE \(such as merton.csv\), or one --pd": "upload a table of them under Data, or set one --pd",
    r" \(--write-off pro-rata\)| \(rank --no-shocks, or shocks=False\)|, or dynamics=\"ledger\"": "",
    r"runs no code\. Give --[\w-]+\.": "runs no code. Classes are named when the app is started.",
    r"; try --gibbs-steps \d+": "; try another sampler",
    r", which a run keeps\. To reproduce it, run with .*": ".",
}
# A user's text stands in straight quotes, and is passed over.
_FLAG = re.compile(
    r'"[^"]*"|(?:\b([Gg])ive )?(?<![\w-])--([a-z][a-z-]+)(?: (?!too\b|to\b|or\b|if\b|for\b|and\b)([\w-]+))?'
)


def called(name: str) -> str:
    """What a table, a column or an option is called on the pages of tables and analyses."""
    return LABELS.get(name, name.replace("_", " ").capitalize())


def worded(text: str) -> str:
    """A note or an error without the command line's flags."""
    if "--" not in text:
        return text
    for pattern, words in _PHRASES.items():
        text = re.sub(pattern, words, text)
    return _FLAG.sub(_control, text)


@contextmanager
def in_words() -> Iterator[None]:
    """Within this, an error names controls instead of options and flags."""
    try:
        yield
    except InputError as error:
        raise InputError(
            *(Problem(called(p.place) if p.is_option else p.place, worded(p.cause)) for p in error.problems)
        ) from None


def _control(found: re.Match[str]) -> str:
    verb, name, value = found[1], (found[2] or "").replace("-", "_"), found[3]
    if name not in FIELDS:
        return found[0]
    said = f"“{called(name)}”" + f" to {value}" * bool(value)
    return f"{'S' if verb == 'G' else 's'}et {said}" if verb else said
