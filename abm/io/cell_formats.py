"""What a spreadsheet's number format says about the number under it."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from abm.io.unit_words import Unit, stated

_LITERAL = r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].'


class Format(NamedTuple):
    """``percent`` shows 0.45 as 45%, whereas a % in ``unit`` is only a label. 1,000 ** ``commas`` is shown as 1."""

    percent: bool = False
    commas: int = 0
    unit: Unit = Unit()


PLAIN = Format()


@lru_cache(maxsize=1024)
def meaning(code: str) -> Format:
    """The meaning of a format such as ``#,##0.0,, "m €"``, from its section for positive numbers."""
    words, bare = "", ""
    for token in re.finditer(f"{_LITERAL}|(.)", code):
        if token[4] == ";":
            break
        bare += token[4] or ""
        words += token[1] or token[2] or token[3] or (token[4] if token[4] and token[4] not in "0#?.,%" else " ")
    if not re.search("[0#?]|General", bare):
        return PLAIN
    commas = re.search(r"[0#?]\.?(,+)(?![,0#?])", bare)
    return Format("%" in bare, len(commas[1]) if commas else 0, stated(words.replace("General", " ")))
