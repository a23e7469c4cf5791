"""The scale and currency that a piece of text states, told from words that only look like them."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

SCALES = {
    0: "single units",
    3: "thousands",
    4: "ten thousands",
    5: "lakhs",
    6: "millions",
    7: "crores",
    8: "hundred millions",
    9: "billions",
    12: "trillions",
}
"""By their power of ten."""

_SURE = {
    3: "thousands?|thous|thsd|ths|tsd|tausend|milliers?|miles|milhares|migliaia|duizend|tys|тыс|тысяч\\w*|千|000s?",
    4: "万|萬",
    5: "lakhs?|lacs",
    6: "millions?|millionen|millones|milh[õo]es|milioni|miljoen(en)?|mio|mln|mn|mill|млн|миллион\\w*|百万|百萬",
    7: "crores?",
    8: "億|亿",
    9: "billions?|bn|bln|mrd|mld|milliards?|milliarden|miliardi|miljard(en)?|bilh[õo]es|млрд|十億|十亿",
    12: "trillions?|trn|трлн|兆",
}
# These are units only beside a currency, after "in", or alone.
_DOUBTFUL = {3: "k|th|t", 5: "lac", 6: "m|mm|mil", 7: "cr", 9: "b|bil|bio|mds?", 12: "tn"}
_CODES = (
    "EUR USD GBP CHF JPY BRL INR CNY AUD NZD HKD SGD SEK NOK DKK PLN CZK HUF RUB ZAR MXN KRW IDR MYR THB NGN KES "
    "UAH BGN ISK CLP TWD PKR BDT LKR EGP AED ILS VND KZT CAD"
)
_CODES_IN_CAPITALS = ("TRY", "RON", "COP", "PEN", "SAR", "ARS", "PHP")
_CURRENCIES = {code.lower(): code for code in _CODES.split()} | {
    word: currency
    for currency, words in {
        "EUR": "€ euro euros евро",
        "USD": "us$",
        "USD or other dollars": "$ dollar dollars",
        "GBP": "£ sterling pounds",
        "BRL": "r$ reais",
        "INR": "₹",
        "rupees": "rs rupee rupees",
        "yen or yuan": "¥",
        "JPY": "yen 円",
        "CNY": "rmb yuan 元",
        "RUB": "₽ руб рублей",
        "KRW": "₩",
        "PLN": "zł",
        "CZK": "kč",
        "AUD": "a$ au$",
        "CAD": "c$ ca$",
        "HKD": "hk$",
        "NZD": "nz$",
        "SGD": "s$",
    }.items()
    for word in words.split()
}
_SHARED_SIGNS = {
    "USD or other dollars": ("USD", "AUD", "CAD", "HKD", "NZD", "SGD", "TWD", "MXN", "CLP", "COP", "ARS"),
    "rupees": ("INR", "PKR", "LKR"),
    "yen or yuan": ("JPY", "CNY"),
}
_ANY_SCALE = "|".join([*_SURE.values(), *_DOUBTFUL.values()])
_ANY_CODE = "|".join(word for word in _CURRENCIES if word.isalpha() and len(word) > 2)
_JOINED = re.compile(f"(?i)(?P<a>{_ANY_CODE})(?P<b>{_ANY_SCALE})|(?P<c>{_ANY_SCALE})(?P<d>{_ANY_CODE})")
_WORD = re.compile(
    r"(?i)(?<![a-z])(?:us|au|ca|hk|nz|[racs])\$|[€$£¥₹₽₩%()\[\]]|百[万萬]|十[億亿]|[千万萬億亿兆](?=[円元)])|[円元]"
    r"|(?<![^\W\d_])(?<!\d)000s?\b|\d+[a-z]*|[^\W\d_千万萬億亿兆百十円元]+"
)
_NOT_UNITS = re.compile(
    r"(?i)euro[ -]?(area|zone|system|stoxx)|(zone|non)[ -]euro|(?<!\w)\d\d+([.,]\d+)? ?%"
    r"|\b(schedule|form|class|type|series|annex|table|part|group|column|panel|template|bank|model) [a-z]\b"
    rf"|(\b(over|above|below|under|than|least|exceeding|up to)|[<>≥≤]=?) *([a-z]{{3}}|\W)? ?\d[\d.,]* ?"
    rf"(({_ANY_SCALE})\b)? ?(({_ANY_CODE})\b|[€$£])?"
    rf"|(\b({_ANY_CODE})|[€$£]) ?(?!1[ ,.]|0|(19|20)\d\d)\d[\d.,]* ?({_ANY_SCALE})\b"
    r"|\b\d{1,2}[ -](m|th)\b(?! ?(eur|usd|gbp|chf|[€$£]))"
)
_FILLERS = {"in", "en", "em", "of", "de", "di", "в", "x", "(", ")", "[", "]"}


class Unit(NamedTuple):
    """``scale`` is a power of ten. It is 0 where a currency is given as the whole unit, as in "Amount (EUR)"."""

    scale: int | None = None
    currency: str | None = None
    percent: bool = False


def same_currency(one: str, other: str) -> bool:
    """Whether both could be the same money: $ agrees with USD, and with CAD."""
    return one == other or one in _SHARED_SIGNS.get(other, ()) or other in _SHARED_SIGNS.get(one, ())


def _words(text: str) -> list[str]:
    text = _NOT_UNITS.sub(" other ", unicodedata.normalize("NFKC", text).replace("_", " "))
    text = re.sub(r"(?i)\b(per ?cent(ages?)?|pct|prozent)\b", "%", text)
    text = re.sub(r"(?i)(?<![\d.,])\b(x ?)?(1[,. ']?)?000[,. ']?000s?\b|\bmillions? of\b", " million ", text)
    text = re.sub(r"(?i)\b(miles de millones|thousand millions?)\b", " billion ", text)
    text = re.sub(r"(?i)(\bx|\bin|[(×€$£]|\b(?-i:[A-Z]{3})) ?1[,. ']?000s?\b", r"\1 000", text)
    text = re.sub(r"(?<=[A-Za-z]{3})(?=000s?\b)|(?<=[a-z]{4})(?=[A-Z])", " ", text)
    return [part for word in _WORD.findall(text) for part in _parts(word)]


def _parts(word: str) -> list[str]:
    """EURm and TEUR are two words each."""
    joined = _JOINED.fullmatch(word)
    return list(filter(None, joined.group("a", "b", "c", "d"))) if joined else [word]


def _currency(word: str) -> str | None:
    return word if word in _CODES_IN_CAPITALS else _CURRENCIES.get(word.lower())


def _scale(word: str, among: dict[int, str]) -> int | None:
    return next((power for power, pattern in among.items() if re.fullmatch(pattern, word.lower())), None)


@lru_cache(maxsize=4096)
def _read(text: str, is_prose: bool) -> tuple[Unit, str]:
    words = _words(text[:500])
    padded = ["(", *(word.lower() for word in words), ")"]
    currencies = {k: currency for k, word in enumerate(words) if (currency := _currency(word))}
    scales = {k: scale for k, word in enumerate(words) if (scale := _scale(word, _SURE))}
    alone = {k for k in range(len(words)) if padded[k] in ("(", "[", "in", "en") and padded[k + 2] in (")", "]")}
    for k, word in enumerate(words):
        ends_header = not is_prose and k == len(words) - 1 and word.lower() in ("m", "k", "th", "mm")
        beside = k - 1 in currencies or k + 1 in currencies
        if (scale := _scale(word, _DOUBTFUL)) and (beside or ends_header or (k in alone and word.lower() != "t")):
            scales[k] = 3 if word.lower() == "mil" and "BRL" in currencies.values() else scale
    rest = [w for k, w in enumerate(words) if k not in scales and k not in currencies and w.lower() not in _FILLERS]

    # In "USD loans (EUR m)", the unit is the currency that stands with the scale.
    chosen = [c for k, c in currencies.items() if k in alone or {k - 2, k - 1, k + 1} & scales.keys()]
    chosen = chosen or [c for k, c in currencies.items() if not is_prose or padded[k] in _FILLERS - {"("}]
    currency = max(chosen, key=str.isupper) if chosen and all(same_currency(chosen[0], c) for c in chosen) else None
    powers = set(scales.values()) or ({0} if alone & currencies.keys() else set())
    if powers == {5, 7}:  # a lakh crore
        powers = {12}
    unit = Unit(powers.pop() if len(powers) == 1 else None, currency, "%" in words)
    return unit, " ".join(word for word in rest if word != "%")


def stated(text: str, is_prose: bool = False) -> Unit:
    """The unit in a header or, with more caution, in a title. What is stated in two ways is left open."""
    return _read(text, is_prose)[0]


def without_unit(text: str) -> str:
    """The words of a header that are not its unit."""
    return _read(text, False)[1]
