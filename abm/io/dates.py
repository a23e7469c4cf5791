"""Dates as people write them, turned into ISO text: 2024-03-31, or 2024-03, 2024Q1 or 2024 for a period."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Sequence

from abm.messages import give

# English, then what German, French, Spanish, Portuguese, Italian and Dutch spell differently.
_MONTHS = (
    "jan ene gen",
    "feb fev",
    "mar mrz mrt maa",
    "apr avr abr",
    "may mai mei mag",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt out ott",
    "nov",
    "dec dez dic",
)
_TIME = r"(?<=\d)(t|,? +)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? *([ap]\.?m\.?)? *(z|utc|gmt|[+-]\d\d:?\d\d)?$"
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


class AmbiguousDateError(ValueError):
    """Day and month cannot be told apart. The arguments are a position and the reason."""


def parse_dates(texts: Sequence[str], order: str | None) -> list[str | None]:
    """Each text as ISO, or None if it is no date. Whether day or month comes first is decided for all together."""
    readings = [{first: _parse(text, first) for first in ("dmy", "mdy")} for text in texts]
    if order is None:
        proof = {
            first: k for k, both in enumerate(readings) for first in both if both[first] and not all(both.values())
        }
        doubts = [k for k, both in enumerate(readings) if all(both.values()) and both["dmy"] != both["mdy"]]
        if len(proof) == 2:
            reason = f'"{texts[proof["dmy"]]}" has the day first, but "{texts[proof["mdy"]]}" has the month first.'
            raise AmbiguousDateError(max(proof.values()), reason)
        if doubts and not proof:
            both = readings[doubts[0]]
            reason = (
                f'"{texts[doubts[0]]}" could be {both["dmy"]} or {both["mdy"]}. '
                + give("date_order", ("dmy", "mdy"))
                + "."
            )
            raise AmbiguousDateError(doubts[0], reason)
        order = next(iter(proof), "dmy")
    return [both[order] for both in readings]


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    return int(digits) if len(digits) == 4 else int(digits) + (2000 if int(digits) < 69 else 1900)


def _parse(text: str, order: str) -> str | None:
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower().lstrip("'")
    text = re.sub(_WEEKDAY, "", re.sub(_TIME, "", text)).strip()
    if quarter := re.fullmatch(r"(\d{4})\W?q([1-4])", text):
        return f"{quarter[1]}Q{quarter[2]}"
    if quarter := re.fullmatch(r"(?:q([1-4])|([1-4])q)\W?(\d\d|\d{4})", text):
        return f"{_year(quarter[3])}Q{quarter[1] or quarter[2]}"
    text = re.sub(r"^(\d{4})m(\d\d?)$", r"\1-\2", text)
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return (_SPREADSHEET_EPOCH + datetime.timedelta(int(text[:5]))).isoformat()
    if re.fullmatch(r"[12]\d{3}", text):
        return text
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?(t?\d{6}z?)?", text):
        text = "-".join(filter(None, compact.groups()[:3]))
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[a-z]+", text) if word not in ("st", "nd", "rd", "th", "of", "de", "er")]
    try:
        if words:
            (word,) = words
            (month,) = (str(k + 1) for k, stems in enumerate(_MONTHS) if word.startswith(tuple(stems.split())))
            numbers = (
                [numbers[0], month, *numbers[1:]]
                if len(numbers) > 1 or len(numbers[0]) == 4
                else [month, f"{_year(numbers[0])}"]
            )
        if len(numbers) == 2:
            month, year = sorted(numbers, key=len)
            return datetime.date(_year(year), int(month), 1).isoformat()[:7] if len(year) == 4 else None
        first, second, third = numbers
        if len(first) == 4:
            return datetime.date(int(first), int(second), int(third)).isoformat()
        day, month = (first, second) if order == "dmy" or words or "." in text else (second, first)
        return datetime.date(_year(third), int(month), int(day)).isoformat()
    except (ValueError, IndexError, OverflowError):
        return None
