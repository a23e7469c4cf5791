"""Notes and errors that name options. Each place that shows one spells the options in its own way.

A ``Message`` is a ``str``, which reads as Python would have it: ``give decimal="comma"``. The command line shows
``give --decimal comma``, and the app ``set “Decimal mark” to comma``. Build one with ``+``, ``joined`` or ``message``::

    f"{place}: read with a decimal point. If not, " + give("decimal", "comma") + "."

An f-string or ``str.join`` makes plain text of it, which is then shown everywhere as Python has it. Plain text is never
searched for options, so a user's own text stays as it is.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from string import Formatter
from typing import Any, Literal, NamedTuple, Self, TypeAlias


class Mention(NamedTuple):
    """An option in a message: as a noun (``name``), with a value (``setting``), or as advice (``give``)."""

    form: Literal["name", "setting", "give"]
    option: str
    value: Any = None


class IfTyped(NamedTuple):
    """Words that help only where options are typed."""

    text: str


Spelling: TypeAlias = Callable[[Mention | IfTyped], str]


def as_keywords(part: Mention | IfTyped) -> str:
    """The spelling for Python, where an option is a keyword argument."""
    if isinstance(part, IfTyped):
        return part.text
    if part.form == "name":
        return part.option
    values = part.value if isinstance(part.value, tuple) else [part.value]
    return "give " * (part.form == "give") + f"{part.option}={' or '.join(map(_literal, values))}"


def _literal(value: Any) -> str:
    if isinstance(value, str | Mapping):
        return json.dumps(value, ensure_ascii=False)
    return "..." if value is None else repr(value)


class Message(str):
    """Text whose ``parts`` are plain text and the options that it names."""

    parts: tuple[str | Mention | IfTyped, ...]

    def __new__(cls, *pieces: str | Mention | IfTyped) -> Self:
        parts = tuple(part for piece in pieces for part in (piece.parts if isinstance(piece, Message) else [piece]))
        made = super().__new__(cls, _spelt(parts, as_keywords))
        made.parts = parts
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.parts

    def __str__(self) -> str:
        return self  # so that str(warning) and str(error) keep the parts

    def __add__(self, other: str) -> Message:
        return Message(self, other) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> Message:
        return Message(other, self) if isinstance(other, str) else NotImplemented


def spelt(text: str, spelling: Spelling) -> str:
    """A message as plain text, with its options in this spelling. Any other text is returned as it is."""
    return _spelt(text.parts, spelling) if isinstance(text, Message) else text


def _spelt(parts: Iterable[str | Mention | IfTyped], spelling: Spelling) -> str:
    pieces: list[str] = []
    for part in parts:
        piece = part if isinstance(part, str) else spelling(part)
        if isinstance(part, Mention) and part.form == "give" and pieces and pieces[-1].endswith((". ", "? ")):
            piece = piece[0].upper() + piece[1:]
        pieces += [piece] if piece else []
    return "".join(["", *pieces])


def named(option: str) -> Message:
    """An option as a noun, as in "no min_ratio is set"."""
    return Message(Mention("name", option))


def setting(option: str, value: Any = None) -> Message:
    """An option as it is typed.

    ``value`` is True or False for a switch, a mapping for NAME=VALUE, a tuple of alternatives, or None for any.
    """
    return Message(Mention("setting", option, value))


def give(option: str, value: Any = None) -> Message:
    """The advice to set an option, with its verb, which takes a capital after a full stop. See ``setting``."""
    return Message(Mention("give", option, value))


def if_typed(text: str) -> Message:
    """Words for Python and the command line, which the app leaves out."""
    return Message(IfTyped(text))


def message(template: str, /, **values: object) -> Message:
    """A template filled in. A name in braces that is not among the ``values`` is an option, as ``named`` has it.

    The template is the programmer's own text. A user's goes in ``values``.
    """
    pieces: list[str] = []
    for text, name, _, _ in Formatter().parse(template):
        pieces += [text] if name is None else [text, str(values[name]) if name in values else named(name)]
    return Message(*pieces)


def joined(separator: str, texts: Iterable[str]) -> Message:
    """As ``separator.join(texts)``, but the options in them are kept."""
    return Message(*[piece for text in texts for piece in (separator, text)][1:])
