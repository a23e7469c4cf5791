"""What the app calls options and columns, on its controls and in the library's notes and errors."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from abm.errors import InputError, Problem
from abm.io import layouts
from abm.io.scenario_file import FIELDS
from abm.messages import IfTyped, Mention, spelt
from abm.options import EVERY, declared
from visualization.text.words import printable

_LINES = {"liquid": "liquid assets", "claims": "interbank claims", "other_assets": "other assets"}


def label(name: str) -> str:
    """What a control is called: that of an option, a column, "OPTION.BANK", "OPTION.ASSET" or "param.NAME"."""
    option, _, entry = name.partition(".")
    if option == "param":
        return printable(entry, 40)
    own = declared(FIELDS[option]) if option in FIELDS else layouts.BANKS.fields.get(option)
    whole = own.label if own and own.label else option.replace("_", " ").capitalize()
    if entry == EVERY:
        return f"{whole}: every asset"
    part = _LINES.get(entry, entry) if option == "risk_weight" else entry
    return f"{whole}: {printable(part, 24)}" if entry else whole


def column_label(name: str) -> str:
    """What a column is called, even where an option has the same name."""
    own = layouts.BANKS.fields.get(name)
    return own.label if own and own.label else label(name)


def as_controls(part: Mention | IfTyped) -> str:
    """The spelling for the app, where an option is a control."""
    if isinstance(part, IfTyped):
        return ""
    control, value = f"“{label(part.option)}”", part.value
    own = declared(FIELDS[part.option]) if part.option in FIELDS else None
    if part.form == "give" and own and own.app_advice:
        return own.app_advice
    if isinstance(value, bool):
        state = "on" if value else "off"
        return f"turn {state} {control}" if part.form == "give" else f"{control} {state}"
    if value is None:
        return "set " * (part.form == "give") + control
    choices = own.choices if own else {}
    shown = " or ".join(choices.get(each, each) for each in map(str, value if isinstance(value, tuple) else [value]))
    return f"set {control} to {shown}" if part.form == "give" else f"{control} at {shown}"


def with_controls(text: str) -> str:
    """A note of the library's, with controls for the options that it names."""
    return spelt(text, as_controls)


def error_lines(error: Exception) -> list[str]:
    """An error's lines. One about an option begins with the name of its control."""
    return with_controls(str(_at_controls(error) if isinstance(error, InputError) else error)).splitlines()


@contextmanager
def blaming_controls() -> Iterator[None]:
    """Within this, an error about an option is placed at its control."""
    try:
        yield
    except InputError as error:
        raise _at_controls(error) from None


def _at_controls(error: InputError) -> InputError:
    return InputError(*(Problem(label(p.place), p.cause) if p.is_option else p for p in error.problems))
