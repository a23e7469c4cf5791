"""Numbers as people write them. One decimal mark holds for a whole table, and is told from its cells."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm.errors import Problem, quoted
from abm.io.grids import Cells, as_flags
from abm.io.reading_log import Places
from abm.messages import give
from abm.system import Flags, Floats

_EXPONENT = r"([eE][+-]?\d+)?$"
_SPELLINGS = {
    "point": r"^[+-]?((\d+|[1-9]\d{0,2}(,\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?|\.\d+)" + _EXPONENT,
    "comma": r"^[+-]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)" + _EXPONENT,
}
_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)" + _EXPONENT
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_GAP = "[ '’\u00a0\u2009\u202f]"
CURRENCY = "R\\$|US\\$|[$€£¥₹]|EUR|USD|GBP|CHF|BRL"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0xFFE5: ord("¥")}
_REWRITES = (
    ("^'", ""),
    ("[−–]", "-"),
    (f"{_GAP}*(?:{CURRENCY}){_GAP}*", ""),
    (r"^\((.+)\)$", r"-\1"),
    (r"^([\d.,][^-]*)-$", r"-\1"),
    (r"^-$", "0"),  # the accountant's zero
)


class _Column(NamedTuple):
    text: Any
    written: Flags
    percent: Flags


def matches(text: Any, pattern: str) -> Flags:
    """Which cells the regular expression is found in."""
    return as_flags(pc.match_substring_regex(text, pattern))


def parse_numbers(
    columns: Mapping[str, Cells], shares: set[str], places: Places, decimal: str | None, delimiter: str | None
) -> dict[str, Floats]:
    """Each column as floats, with NaN where a cell is empty or not a number. ``shares`` may be written with %."""
    numbers = {name: cells.values.cast(pa.float64(), safe=False) for name, cells in columns.items() if cells.is_numeric}
    written = {name: cells for name, cells in columns.items() if name not in numbers}
    if delimiter == "," and decimal != "comma":
        try:  # the usual file needs none of what follows
            numbers |= {name: cells.values.cast(pa.float64()) for name, cells in written.items()}
            written = {}
        except pa.ArrowInvalid:
            pass
    cleaned = {name: _clean(cells, name in shares) for name, cells in written.items()}
    decimal = decimal or _decimal_mark(cleaned, places, delimiter)
    parsed = {name: _parse(column, decimal) for name, column in cleaned.items()}
    return {
        name: parsed[name] if name in parsed else np.array(numbers[name].to_numpy(zero_copy_only=False))
        for name in columns
    }


def _clean(cells: Cells, is_share: bool) -> _Column:
    text = cells.values
    if matches(text, "[！-～]").any():
        text = pa.array([cell.translate(_FULL_WIDTH) for cell in text.to_pylist()], pa.large_string())
    percent = matches(text, "%$") & is_share
    if matches(text, r"[^\d.,eE+-]|-$").any():
        for pattern, replacement in (*_REWRITES, *([(f"{_GAP}*%$", "")] if is_share else [])):
            text = pc.replace_substring_regex(text, pattern, replacement)
        grouped = pc.match_substring_regex(text, f"^[+-]?\\d{{1,3}}({_GAP}\\d{{3}})+([.,]\\d*)?$")
        text = pc.if_else(grouped, pc.replace_substring_regex(text, _GAP, ""), text)
    return _Column(text, np.ones(len(text), dtype=bool) if cells.typed is None else ~cells.typed, percent)


def _decimal_mark(columns: Mapping[str, _Column], places: Places, delimiter: str | None) -> str:
    """The mark that the cells prove; failing that, the one that is usual for such a file, if there is one."""
    proof: dict[str, tuple[int, str]] = {}
    doubt: dict[str, tuple[int, str]] = {}
    for text, written, _ in columns.values():
        fits = {mark: matches(text, pattern) & written for mark, pattern in _SPELLINGS.items()}
        either = matches(text, _EITHER) & written
        for found, key, flags in (
            (proof, "point", fits["point"] & ~fits["comma"]),
            (proof, "comma", fits["comma"] & ~fits["point"]),
            (doubt, ".", either & matches(text, r"\.")),
            (doubt, ",", either & matches(text, ",")),
        ):
            if flags.any():
                found.setdefault(key, (int(flags.argmax()), text[int(flags.argmax())].as_py()))

    def refuse(row: int, cause: str) -> None:
        places.log.problems.append(Problem(places.of(row), cause))

    if len(proof) == 2:
        (row, comma), (other, point) = proof["comma"], proof["point"]
        refuse(
            row,
            f"{quoted(comma)} has a decimal comma, but {quoted(point)} on {places.line(other)} has a decimal point.",
        )
    elif proof:
        mark = next(iter(proof))
        if delimiter != ",":
            places.log.conventions.setdefault("decimal", (mark, places.of(proof[mark][0])))
        if mark == "comma" and delimiter == "," and "." in doubt:
            (row, comma), (other, point) = proof["comma"], doubt["."]
            cause = (
                f"{quoted(comma)} has a decimal comma, "
                f"which would make {quoted(point)} on {places.line(other)} thousands."
            )
            refuse(row, f"{cause} If that is right, " + give("decimal", "comma") + ".")
        return mark
    elif doubt:
        sign = min(doubt)
        row, cell = doubt[sign]
        usual = {(",", ","): "point", (",", ";"): "comma"}.get((sign, delimiter or "")) if len(doubt) == 1 else None
        readings = f"{quoted(cell)} could be {cell.replace(sign, '')} or {cell.replace(sign, '.')}"
        shown, where = places.log.conventions.get("decimal", (None, ""))
        if shown and delimiter != "," and len(doubt) == 1:
            if (shown, sign) != ("point", "."):
                places.log.note(
                    f"{places.of(row)}: {readings}; read with a decimal {shown}, as on {where}. If not, "
                    + give("decimal")
                    + "."
                )
            return shown
        if sign == "." and delimiter not in (",", ";") and len(doubt) == 1:
            usual = "point"
        if usual:
            other_mark = "comma" if usual == "point" else "point"
            places.log.note(
                f"{places.of(row)}: {readings}; read with a decimal {usual}. If not, "
                + give("decimal", other_mark)
                + "."
            )
            return usual
        if sign == "," or delimiter == ";":
            refuse(row, f"{readings}, and no other number settles it. " + give("decimal", ("point", "comma")) + ".")
    return "point"


def _parse(column: _Column, decimal: str) -> Floats:
    group, mark = (",", ".") if decimal == "point" else (".", ",")
    standard = pc.replace_substring(pc.replace_substring(column.text, group, ""), mark, ".")
    valid = np.where(column.written, matches(column.text, _SPELLINGS[decimal]), matches(column.text, _PLAIN))
    text = pc.if_else(valid, pc.if_else(column.written, standard, column.text), None)
    values = np.array(text.cast(pa.float64()).to_numpy(zero_copy_only=False))
    return np.where(column.percent, values / 100, values)
