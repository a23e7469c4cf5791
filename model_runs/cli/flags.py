"""An option as a flag: how it is written, described and grouped."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple, get_args, get_origin

from abm.options import Options, marks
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
    "Engine": "Your own classes",
    "Agents": "Your own classes",
    "Output": OUTPUT,
    "Threads": OUTPUT,
    "Export": OUTPUT,
}
"""By the class that declares an option, the ledger's set apart. Those of any other class come first."""

HEADINGS = (OWN, *dict.fromkeys(_HEADINGS.values()))


def flag(name: str) -> str:
    """An option's name on the command line."""
    return "--" + name.replace("_", "-")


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
    declared = {name: group for group in groups for name in group.model_fields}
    return [_declared(name, group) for name, group in declared.items()]


def _declared(name: str, group: type[Options]) -> Flag:
    field = group.model_fields[name]
    home = next(cls for cls in group.__mro__ if name in vars(cls).get("__annotations__", ()))
    heading = _HEADINGS.get("Ledger" if name in ("dynamics", *LEDGER_OPTIONS) else home.__name__, OWN)
    kinds = (field.annotation, *get_args(field.annotation))
    choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    about = f"{field.description} One of: {', '.join(choices)}." if choices else str(field.description)
    if field.annotation in (bool, bool | None):
        return Flag(name, None, about, heading, field.default, negatable=True)
    metavar = "NAME" if choices else marks(field)["metavar"] or "VALUE"
    return Flag(name, metavar, about, heading, field.default, marks(field)["many"])
