"""How an option is declared.

An option is a field of an ``Options`` class, declared with ``option``. The command line, scenario files, grids,
warnings, searches and the app all take what they know of it from there. This module imports nothing heavy, so
``--help`` stays quick.
"""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, NoReturn, Self, TypeAlias, TypeVar, cast, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError
from pydantic.fields import FieldInfo

from abm.errors import InputError, Problem, quoted, suggestion
from abm.options.needs import ALWAYS, Need

A = TypeVar("A", bound="Options")
B = TypeVar("B", bound="Options")

EVERY = "*"
"""The key that holds the value for everything not named, in a value given by bank or by asset."""


Unit: TypeAlias = Literal["share", "percent", "count", "amount", "any"]
"""How a typed number is read: "7%" is 0.07 as a share and 7 as a percent, and is neither a count nor an amount."""

Panel: TypeAlias = Literal[
    "Banks",
    "Shocks",
    "Bank run",
    "Random shocks",
    "Rules",
    "Funding and the ledger",
    "Default and recovery",
    "Markets",
    "Risk weights",
]
"""The groups of the app's controls."""


class Severity(NamedTuple):
    """How a breaking point varies an option, and how a value of it is put in words."""

    mildest: float
    severest: float
    phrase: str
    """With {} for a size, and then for a bank or an asset. If lower is severer, the size is what is taken away."""
    whom: str = "all banks"
    """What stands for the bank or the asset when none is named."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Declaration:
    """All that is known of an option besides its type, default, limits and help."""

    metavar: str | None = None
    """How its value is written. One such as ``[BANK=]F`` or ``ASSET=F`` says that it is given by name."""
    many: bool = False
    """Whether its flag can be repeated."""
    switch: bool = False
    """Its flag takes no value, though it may hold more than true or false."""
    needs: tuple[Need, ...] | None = None
    """When it can matter. Every option of a scenario or a network says so, if only with ``ALWAYS``."""
    unset: Any = None
    """The value that it has in effect where none is given, if that is not its default."""
    ledger: bool = False
    """Giving it, even as 0, selects the ledger: so an axis that starts at 0 keeps to one dynamics."""
    random: bool = False
    """The seed changes what it does."""
    full_book: bool = False
    """It acts on more of a balance sheet than capital and interbank claims, as all the ledger's options do."""
    severity: Severity | None = None
    """Given if a breaking point can vary it."""
    label: str = ""
    """What its control is called, if not by its name."""
    unit: Unit | None = None
    """Given if it is a number."""
    slider: tuple[float, float, float] | None = (0, 1, 0.01)
    """The ends and the step of the range that is worth sliding over; None for a box alone."""
    choices: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """What its choices are called, if not by their names."""
    panel: Panel | None = None
    position: int = 0
    """Controls stand in a panel by position, then as declared. One comes after those that make it matter."""
    app_help: str = ""
    """Help in place of its own, where that speaks of other options by their names in a file."""
    app_advice: str = ""
    """What the app says in place of "set" and its label, where no such control would do."""


def option(default: Any, help: str, metavar: str | None = None, **more: Any) -> Any:
    """Declare an option. ``more`` are fields of ``Declaration``, and pydantic's limits, such as ``ge`` and ``lt``."""
    limits = {name: more.pop(name) for name in ("ge", "gt", "le", "lt", "min_length") if name in more}
    extra: dict[str, Any] = {"declaration": Declaration(metavar=metavar, **{"unset": default, **more})}
    return Field(default, description=help, json_schema_extra=extra, **limits)


def declared(field: FieldInfo) -> Declaration:
    """What an option was declared with."""
    return cast(dict[str, Declaration], field.json_schema_extra)["declaration"]


def choices_of(field: FieldInfo) -> list[str]:
    """The values that an option can take, if it is a choice."""
    kinds = (field.annotation, *get_args(field.annotation))
    return [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]


def as_declared(field: FieldInfo | None, value: Any) -> Any:
    """One of an option's choices, however it is capitalised. Any other value stays as it is."""
    if field is None or not isinstance(value, str) or value.islower():
        return value
    return value.lower() if value.lower() in choices_of(field) else value


class Options(BaseModel):
    """A frozen, validated group of options. A bad value raises ``InputError``, naming the option."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, **values: Any) -> None:
        fields = type(self).model_fields
        try:
            super().__init__(**{name: as_declared(fields.get(name), value) for name, value in values.items()})
        except ValidationError as error:
            raise InputError(*(self._problem(detail) for detail in error.errors())) from None

    def __iter__(self) -> NoReturn:
        # mesa.batch_run takes anything iterable for a list of values to try.
        raise TypeError(f"{type(self).__name__} is one value, not a collection")

    def replace(self, **changes: Any) -> Self:
        """A copy with some options changed."""
        return type(self)(**{**self.given(), **changes}) if changes else self

    def given(self) -> dict[str, Any]:
        """The options that were set, as opposed to left at their defaults."""
        return {name: getattr(self, name) for name in type(self).model_fields if name in self.model_fields_set}

    @classmethod
    def pick(cls, values: Mapping[str, Any]) -> Self:
        """This group's options out of a mapping that holds other groups' too."""
        return cls(**{name: value for name, value in values.items() if name in cls.model_fields})

    @classmethod
    def _declarations(cls) -> dict[str, Declaration]:
        return {name: declared(field) for name, field in cls.model_fields.items()}

    @classmethod
    def _problem(cls, detail: Mapping[str, Any]) -> Problem:
        name = str(detail["loc"][0]) if detail["loc"] else ""
        if detail["type"] == "extra_forbidden":
            cause = "there is no such option." + suggestion(name, cls.model_fields)
        elif detail["type"] == "value_error":
            cause = str(detail["ctx"]["error"])
        else:
            wanted = detail["msg"].replace("Input should be", "it must be").split(", unable")[0]
            cause = f"{quoted(detail['input'])} is not allowed: {wanted}."
        return Problem(name, cause, is_option=True)


def refuse_others(values: Mapping[str, Any], *groups: type[Options]) -> None:
    """Raise for keyword arguments that belong to none of the groups."""
    known = [name for group in groups for name in group.model_fields]
    if unknown := [name for name in values if name not in known]:
        raise InputError(
            *(Problem(name, f"there is no such option here.{suggestion(name, known)}", True) for name in unknown)
        )


def split(values: Mapping[str, Any], first: type[A], second: type[B]) -> tuple[A, B]:
    """Keyword arguments as two groups of options."""
    refuse_others(values, first, second)
    return first.pick(values), second.pick(values)


def _one_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number.")
    if isinstance(value, list | tuple):
        raise ValueError(
            "takes one value, not a list. To run several, put the list under [grid] and use knockon sweep."
        )
    return value.item() if hasattr(value, "item") else value


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | Mapping) else [value]


def _names(value: Any) -> tuple[str, ...]:
    names = _several(value)
    if any(isinstance(name, bool | float | Mapping | list) or name is None for name in names):
        raise ValueError('takes bank names as text, such as ["A", "B"].')
    return tuple(dict.fromkeys(str(name) for name in names))


def _numbers(value: Any) -> list[Any]:
    return [part for item in _several(value) for part in (item.split(",") if isinstance(item, str) else [item])]


def _pairs(value: Any, *, split_last: bool) -> list[tuple[str | None, Any]]:
    """Entries of a mapping, or of "NAME=VALUE" texts. A bare value has no name."""
    if hasattr(value, "items"):
        return [(str(name), entry) for name, entry in value.items()]
    pairs: list[tuple[str | None, Any]] = []
    for item in _several(value):
        if isinstance(item, str) and "=" in item:
            name, entry = item.rsplit("=", 1) if split_last else item.split("=", 1)
            pairs.append((name.strip(), entry))
        else:
            pairs.append((None, item))
    return pairs


def _number(value: Any, allowed: Callable[[float], bool], limits: str) -> float:
    value = _one_value(value)
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{quoted(value)} is not a number.") from None
    if not (math.isfinite(number) and allowed(number)):
        raise ValueError(f"{quoted(value)} is out of range: it must be {limits}.")
    return number


def by_name(
    kind: str, allowed: Callable[[float], bool], limits: str, *, bare: bool = False, several: str | None = ""
) -> Callable[[Any], Any]:
    """A parser for numbers given by bank or by asset. With ``bare``, a number without a name stands for all.

    ``several`` is advice for a value given twice; if it is None, the last of a repeated flag counts.
    """

    advice = " To run several, put the list under [grid] and use knockon sweep." if several is None else several

    def parse(value: Any) -> float | dict[str, float]:
        values: dict[str, float] = {}
        for name, entry in _pairs(value, split_last=True):
            if name is None and not bare:
                raise ValueError(f"{quoted(entry)} does not name its {kind}: write {kind.upper()}=NUMBER.")
            key = EVERY if name is None else name
            if key in values and not (several is None and name is None and isinstance(entry, str)):
                raise ValueError(f"has two values for {f'every {kind}' if name is None else quoted(name)}." + advice)
            values[key] = _number(entry, allowed, limits)
        return values[EVERY] if bare and list(values) == [EVERY] else values

    return parse


def _texts_by_name(value: Any) -> dict[str, str]:
    texts: dict[str, str] = {}
    for name, entry in _pairs(value, split_last=False):
        if name is None:
            raise ValueError(f"{quoted(entry)} must be written NAME=VALUE.")
        if texts.setdefault(name, str(entry)) != str(entry):
            raise ValueError(f"has two values for {quoted(name)}.")
    return texts


def _source(value: Any) -> Any:
    if isinstance(value, bool | int | float):
        raise ValueError(f"{quoted(value)} is not the name of a file.")
    return Path(value) if isinstance(value, str | os.PathLike) else value


Source = Annotated[Any, PlainValidator(_source)]
"""A path, or in Python a DataFrame, matrix or graph."""

Number = Annotated[float, BeforeValidator(_one_value)]
Whole = Annotated[int, BeforeValidator(_one_value)]
Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
Numbers = Annotated[tuple[Number, ...], BeforeValidator(_numbers)]
Shares = Annotated[tuple[Annotated[Number, Field(ge=0, le=1)], ...], BeforeValidator(_numbers)]
Positives = Annotated[tuple[Annotated[Number, Field(gt=0)], ...], BeforeValidator(_numbers)]
TextsByName = Annotated[dict[str, str], BeforeValidator(_texts_by_name)]


class Seeded(Options):
    """The one seed that every random choice comes from."""

    seed: Whole = option(
        0,
        "Seed of every random choice.",
        "N",
        ge=0,
        lt=2**63,
        needs=ALWAYS,  # it may have drawn the system, which a scenario cannot know
        unit="count",
        slider=None,
        panel="Random shocks",
        position=1,
    )
