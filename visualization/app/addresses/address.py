"""What an address holds after its #: a version, a dot, and deflated JSON in URL-safe base 64."""

from __future__ import annotations

import base64
import re
import zlib
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from abm.errors import InputError, quoted

VERSION = "1"
LONGEST, MOST_UNPACKED = 8_000, 100_000

Word = Annotated[str, Field(max_length=300)]
Value = bool | int | float | Word | None
Count = Annotated[int, Field(ge=0, le=10**9)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    def text(self) -> str:
        """As JSON, without what is left at its default."""
        return self.model_dump_json(exclude_defaults=True)


class Recipe(_Part):
    """How to make a case. Its banks are an ``example``, ``generated``, in ``tables``, or those at the ``start`` of one
    server. Or the whole case is ``kept`` by its tab, and this is only a random label for it.

    ``settings`` name a bank or an asset by its position: ``fail.0``. ``params`` is None without a user's classes.
    ``behaviours`` are bundled ones, if they are not those that come with the banks, and ``tuning`` their parameters.
    """

    example: Word | None = None
    generated: dict[Word, Value] | None = None
    tables: dict[Literal["banks", "exposures", "holdings"], dict[Word, list[Value]]] | None = None
    start: Word | None = None
    kept: Word | None = None
    settings: dict[Word, Value] = {}
    params: dict[Word, bool | int | float | Literal["inf"]] | None = None
    behaviours: list[Word] | None = None
    tuning: dict[Word, float | Literal["inf"]] = {}


class Link(_Part):
    """A screen of the app. ``moves`` has, for each view, the position, x and y of each bank that was dragged."""

    case: Recipe
    page: Word = "Watch"
    lesson: dict[Word, Word] = {}
    question: Word = ""
    view: Word = "Loans"
    round: Count | None = None
    moves: dict[Word, list[tuple[Count, Count, Count]]] = {}


def packed(part: _Part) -> str:
    """The text for the address."""
    deflated = zlib.compress(part.text().encode(), 9)
    return f"{VERSION}.{base64.urlsafe_b64encode(deflated).decode().rstrip('=')}"


def unpacked(address: str) -> Link:
    """What an address holds, if it has the right shape. The checksum tells one that was cut short or mistyped."""
    if len(address) > LONGEST:
        raise InputError(f"It is longer than {LONGEST:,} characters.")
    if not (found := re.match(r"([0-9]{1,6})\.(.*)", address)):
        raise InputError("What follows the # is not from Knockon.")
    if found[1] != VERSION:
        raise InputError(f"It is in format {found[1]}, and this Knockon reads format {VERSION}. Upgrade it.")
    damaged, stream = InputError("It is cut short or damaged. Copy the whole of it again."), zlib.decompressobj()
    try:
        text = stream.decompress(base64.urlsafe_b64decode(found[2] + "=="), MOST_UNPACKED + 1)
    except (ValueError, zlib.error):
        raise damaged from None
    if len(text) > MOST_UNPACKED:
        raise InputError(f"It unpacks to more than {MOST_UNPACKED:,} characters.")
    if not stream.eof:
        raise damaged
    try:
        return Link.model_validate_json(text)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"][:3]))
        raise InputError(f"Its {quoted(place)} is not what a link holds.") if place else damaged from None
