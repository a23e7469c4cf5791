"""An option as a flag: how it is written, described and grouped."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from abm.messages import IfTyped, Mention, spelt
from abm.options import Options, choices_of, declared
from abm.scenario import LEDGER_OPTIONS

OWN, OUTPUT = "General", "Output"

_HEADINGS = {
    "Files": "Data",
    "Reading": "Reading files",
    "Estimation": "Estimating exposures",
    "Generation": "Generating a system",
    "Shocks": "Shocks",
    "Rules": "Rules",
    "Ledger": "The ledger",
    "Engine": "Behaviours and classes",
    "Agents": "Behaviours and classes",
    "Output": OUTPUT,
    "Threads": OUTPUT,
    "Export": OUTPUT,
}
"""By the class that declares an option, the ledger's set apart. Those of any other class come first."""

_SINGULAR = {"agents": "agent_class", "behaviours": "behaviour", "params": "param", "measures": "measure"}
"""Keywords whose flag has another name."""

HEADINGS = (OWN, *dict.fromkeys(_HEADINGS.values()))


def flag(name: str) -> str:
    """An option's name on the command line."""
    return "--" + name.replace("_", "-")


def as_flags(part: Mention | IfTyped) -> str:
    """The spelling for the command line. As a noun an option keeps its name, since a file may have set it."""
    if isinstance(part, IfTyped):
        return with_flags(part.text)
    if part.form == "name":
        return part.option
    name, value = _SINGULAR.get(part.option, part.option), part.value
    if isinstance(value, Mapping):
        typed = " ".join(f"{flag(name)} {_word(f'{key}={entry}')}" for key, entry in value.items())
    elif isinstance(value, bool | None):
        typed = flag("no_" * (value is False) + name)
    else:
        typed = f"{flag(name)} {' or '.join(map(_word, value if isinstance(value, tuple) else [value]))}"
    return "give " * (part.form == "give") + typed


def with_flags(text: str) -> str:
    """A note or an error of the library's, with flags for the options that it says to give."""
    return spelt(text, as_flags)


def _word(value: object) -> str:
    """In double quotes, which every shell takes, if it needs any."""
    return str(value) if shlex.quote(str(value)) == str(value) else f'"{value}"'


class Flag(NamedTuple):
    """One flag of a command. A switch has no ``metavar``; if ``negatable``, it has a ``--no-`` form too."""

    name: str
    metavar: str | None
    about: str
    heading: str
    default: object = None
    many: bool = False
    negatable: bool = False


def flags_of(groups: Iterable[type[Options]]) -> list[Flag]:
    """The flags of these groups' options. Of two declarations of a name, the later counts."""
    homes = {name: group for group in groups for name in group.model_fields}
    return [_declared(name, group) for name, group in homes.items()]


def _declared(name: str, group: type[Options]) -> Flag:
    field = group.model_fields[name]
    home = next(cls for cls in group.__mro__ if name in vars(cls).get("__annotations__", ()))
    heading = _HEADINGS.get("Ledger" if name in ("dynamics", *LEDGER_OPTIONS) else home.__name__, OWN)
    choices, own = choices_of(field), declared(field)
    about = f"{field.description} One of: {', '.join(choices)}." if choices else str(field.description)
    if field.annotation in (bool, bool | None) or own.switch:
        return Flag(name, None, about, heading, field.default, negatable=True)
    metavar = "NAME" if choices else own.metavar or "VALUE"
    return Flag(name, metavar, about, heading, field.default, own.many)
