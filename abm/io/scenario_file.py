"""Scenario files: any options, in TOML, with paths relative to the file."""

from __future__ import annotations

import json
import math
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

from pydantic.fields import FieldInfo

from abm.actors import Actors, dotted, over_named
from abm.errors import InputError, Problem, option_error, quoted, suggestion, warn
from abm.io.files import read_bytes
from abm.io.inputs import Files, Inputs, Reading
from abm.io.loading import only, read_systems
from abm.io.reading_log import ReadingLog, file_error
from abm.io.side_tables import read_side_tables
from abm.io.text import decode
from abm.messages import if_typed, setting
from abm.options import Options, as_declared, declared
from abm.options.analyses import GROUPS
from abm.options.needs import not_taken
from abm.options.networks import Estimation, Generation, idle_input_notes
from abm.options.sweeps import Repetition, Sobol
from abm.options.typed import SetupOptions
from abm.scenario import Engine, Replication, Scenario, WithBehaviours
from abm.system import BankingSystem

FORMAT = 1
"""The version of the scenario format. A file may state it as ``format``; one that does not is version 1."""

_GROUPS: tuple[type[Options], ...] = (Inputs, Scenario, Engine, Replication, Repetition, Sobol, *GROUPS)
FIELDS: dict[str, FieldInfo] = {name: field for group in _GROUPS for name, field in group.model_fields.items()}

_EXAMPLES = Path(__file__).resolve().parents[2] / "model_runs" / "examples"

_CODE = (
    "bank_class",
    "market_class",
    "agent_class",
    "agents",
    "system",
    "measure",
    "measures",
)

NAMED = ("behaviours", "params")
"""The keys that name bundled behaviours and set parameters."""

# A flag that names another source of banks or exposures puts the file's own source aside.
_PUT_ASIDE = {
    "banks": {*Generation.model_fields},
    "network": {*Files.model_fields, *Estimation.model_fields},
    "exposures": {*Estimation.model_fields},
    "estimate": {"exposures"},
}


@dataclass(frozen=True)
class Setup:
    """The options of a job as the user gave them, and the place where each was set."""

    values: dict[str, Any] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)
    grid: dict[str, Any] = field(default_factory=dict)
    description: str = ""
    path: Path | None = None
    ranges: dict[str, Any] = field(default_factory=dict)
    variants: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, value in self.values.items():
            self.values[name] = as_declared(FIELDS.get(name), value)
        for name, axis in self.grid.items():
            if isinstance(axis, list | tuple):
                self.grid[name] = [as_declared(FIELDS.get(name), value) for value in axis]

    def overridden(self, values: Mapping[str, Any], places: Mapping[str, str] | None = None) -> Setup:
        """With these options on top. An option that is set this way is no longer an axis of the grid, nor a range."""
        aside = {name for key in values for name in _PUT_ASIDE.get(key, ())} - {"seed"} | set(values)
        return Setup(
            {**{name: value for name, value in self.values.items() if name not in aside}, **values},
            {**{name: place for name, place in self.places.items() if name not in aside}, **(places or {})},
            {name: axis for name, axis in self.grid.items() if name.partition(".")[0] not in aside},
            self.description,
            self.path,
            {name: ends for name, ends in self.ranges.items() if name.partition(".")[0] not in aside},
            self.variants,
        )

    @property
    def tables(self) -> list[str]:
        """The headings of those tables of the file's that only some commands use."""
        return [f"[{name}]" for name in ("grid", "ranges", "variants") if getattr(self, name)]

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Within this, an error about an option names the file and line, or the flag, that set it."""
        try:
            yield
        except InputError as error:
            raise error.located(self.places) from None

    def users_own(self, names: Iterable[str]) -> list[str]:
        """Those of the options that a user gave. A bundled example serves several commands, so its own are left out."""
        if not self.path or self.path.resolve().parent != _EXAMPLES:
            return list(names)
        return [
            name for name in names if name in self.values and not self.places.get(name, "").startswith(str(self.path))
        ]

    def named(self) -> dict[str, Any]:
        """The bundled ``behaviours`` and the ``params`` among the options."""
        named: dict[str, Any] = {}
        if "behaviours" in self.values:
            named["behaviours"] = bundled_only(self.values["behaviours"])
        if "params" in self.values:
            if not isinstance(self.values["params"], Mapping):
                raise option_error("params", "this must be a table, such as { run_share = 0.6 }.")
            named["params"] = dotted(self.values["params"])
        return named

    def over_named(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Arguments of ``Actors.of`` on top of ``named``, without parameters that only the variants can use."""
        named = self.named()
        if self.variants and named.get("params") and given.get("behaviours") is None:
            given = {**given, "behaviours": named.get("behaviours", [])}
        return over_named(named, given)

    def files(self) -> dict[str, Path]:
        """The files that the options name."""
        named = {name: Path(value) for name, value in self.values.items() if is_file(name, value)}
        return named | ({"scenario": self.path} if self.path else {})

    def series(self) -> dict[str | None, BankingSystem]:
        """The system of each date; the only key is None if there are no dates."""
        return read_systems(Inputs.pick(self.values), self.values)

    def scenario(self, system: BankingSystem, log: ReadingLog) -> Scenario:
        """The shocks and rules, with a losses file read the way the other tables are."""
        return read_side_tables(system, Scenario.pick(self.values), Reading.pick(self.values), log)


def bundled_only(given: Any) -> list[str]:
    """The behaviours that a file or a link names, each as NAME or SCOPE=NAME. None of them may be code."""

    def check(value: Any) -> None:
        if isinstance(value, Mapping | list | tuple):
            for each in value.values() if isinstance(value, Mapping) else value:
                check(each)
        elif not isinstance(value, str):
            raise option_error("behaviours", 'this takes names of bundled behaviours, such as ["bail-in"].')
        elif ":" in value.rpartition("=")[2]:
            advice = if_typed(" Give " + setting("behaviours") + ".")
            raise option_error(
                "behaviours", "a file is data, and runs no code: it can name bundled behaviours." + advice
            )

    check(given)
    return list(Actors.of(behaviours=given).named.get("behaviours", ()))


def is_file(name: str, value: Any) -> bool:
    """Whether this value of an option is the path of a file."""
    return name in FIELDS and declared(FIELDS[name]).metavar == "FILE" and isinstance(value, str | os.PathLike)


def read_scenario(path: str | os.PathLike[str], **overrides: Unpack[SetupOptions]) -> tuple[BankingSystem, Scenario]:
    """The system and the scenario that a scenario file describes: ``abm.run(*abm.read_scenario("stress.toml"))``."""
    refuse_unknown(overrides, {})
    filed, log = read_setup(Path(path)), ReadingLog()
    setup = filed.overridden(overrides)
    with setup.blamed():
        named = Actors.of(**filed.over_named(Setup(dict(overrides)).named())).named
        system = only(setup.series())
        scenario = setup.scenario(system, log)
    others = [name for name in setup.values if name not in (*Inputs.model_fields, *Scenario.model_fields, *NAMED)]
    unused = not_taken("read_scenario", setup.users_own([*others, *setup.tables]))
    warn([*system.notes, *log.notes, *idle_input_notes(setup.values), *unused])
    return system, WithBehaviours.pick(scenario.given() | named) if named else scenario


def read_setup(path: Path, own_axes: bool = False, data: bytes | None = None) -> Setup:
    """The options in a scenario file. A key that is no option is an error, whichever command is run.

    With ``own_axes``, a function builds the systems, and the grid may have axes that only it knows. With ``data``
    as the content, the disk is not touched, and paths stay as they are written.
    """
    text = decode(read_bytes(path) if data is None else data, str(path), None, ReadingLog())
    values = parsed_toml(text, path)
    grid_start = found.start() if (found := re.search(r"(?m)^\s*\[\s*grid\b", text)) else 0
    grid = values.pop("grid", {})
    if not isinstance(grid, dict):
        raise file_error(_place(path, text, "grid"), "grid must be a table: a line [grid], then one option a line.")
    ranges, variants, places = _experiments(values, path, text)
    places |= {key: _place(path, text, key) for key in values}
    places |= {key.partition(".")[0]: _place(path, text, key, grid_start) for key in grid}
    version, description = values.pop("format", FORMAT), values.pop("description", "")
    if version != FORMAT:
        raise file_error(
            places["format"], f"this Knockon reads scenario format {FORMAT}, not {quoted(version)}. Upgrade it."
        )
    axes = [name for key in grid if (name := key.partition(".")[0]) != "params" and (name in _CODE or not own_axes)]
    refuse_unknown([*values, *axes], places)
    for variant, changes in variants.items():
        heads = [name for key in changes if (name := key.partition(".")[0]) in _CODE or not own_axes]
        refuse_unknown(heads, dict.fromkeys(heads, place := places[f"variants.{variant}"]))
        with Setup(places=dict.fromkeys(NAMED, place)).blamed():
            Setup(dict(changes)).named()

    def resolved(name: str, value: Any) -> Any:
        if data is not None or not is_file(name, value):
            return value
        if not value.isprintable() and not (path.parent / value.replace("\0", "")).exists():
            cause = "in double quotes a backslash starts an escape. Use single quotes, or forward slashes."
            raise file_error(places.get(name, path), f"{quoted(value)} is no path: {cause}")
        return path.parent / Path(value if (path.parent / value).exists() else value.replace("\\", "/")).expanduser()

    grid = {name: [resolved(name, v) for v in axis] if isinstance(axis, list) else axis for name, axis in grid.items()}
    variants = {variant: {k: resolved(k, v) for k, v in changes.items()} for variant, changes in variants.items()}
    values = {name: resolved(name, value) for name, value in values.items()}
    setup = Setup(values, places, grid, str(description), path, ranges, variants)
    with setup.blamed():
        setup.named()
        bundled_only(grid.get("behaviours", ()))
    return setup


def _experiments(
    values: dict[str, Any], path: Path, text: str
) -> tuple[dict[str, Any], dict[str, Any], dict[str, str]]:
    """Take the ranges and the variants out of a file's values, with the place of each."""
    ranges, variants = values.pop("ranges", {}), values.pop("variants", {})
    if not isinstance(ranges, dict):
        raise file_error(_place(path, text, "ranges"), "write a line [ranges], then lines such as lgd = [0.2, 0.8].")
    if not isinstance(variants, dict) or not all(isinstance(each, dict) for each in variants.values()):
        raise file_error(_place(path, text, "variants"), "write a line [variants.NAME] for each, then its options.")
    ranges, start = dotted(dotted(ranges)), found.start() if (found := re.search(r"(?m)^\s*\[\s*ranges\b", text)) else 0
    places = {f"ranges.{name}": _place(path, text, name, start) for name in ranges}
    for name in variants:
        found = re.search(rf"""(?m)^[ \t]*\[\s*variants\.["']?{re.escape(name)}["']?\s*[.\]]""", text)
        line = f", line {text.count(chr(10), 0, found.start()) + 1}" if found else ""
        places[f"variants.{name}"] = f"{path}{line}: variant {quoted(name)}"
    return ranges, variants, places


def parsed_toml(text: str, path: Path) -> dict[str, Any]:
    """The values in a file's text, or an error with the line and the likely remedy."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, line = str(error).partition(" (at ")
        hint = ""
        if "Invalid" in cause or "scape" in cause:
            hint = " Text needs quotes, and a path with backslashes needs single quotes."
            hint += " Curly quotes will not do." * any(quote in text for quote in "“”‘’")
        elif "Illegal character" in cause or "Expected newline" in cause:
            hint = ' Text with several lines, or with quotes of its own, needs """ around it.'
        place = f"{path}, {line.split(',')[0].rstrip(')')}"
        raise file_error(place, f"this is not valid TOML: {cause}.{hint}") from None


def refuse_unknown(names: Any, places: Mapping[str, str]) -> None:
    """Raise for each name that is no option."""
    problems = []
    for name in dict.fromkeys(names):
        if name in _CODE:
            advice = " Give " + setting({"agent_class": "agents", "measure": "measures"}.get(name, name)) + "."
            problems.append(
                Problem(places.get(name, name), "a scenario file is data, and runs no code." + if_typed(advice))
            )
        elif name not in FIELDS and name not in NAMED:
            cause = f"there is no option {quoted(name)}.{suggestion(name.replace('-', '_'), [*FIELDS, *NAMED])}"
            problems.append(Problem(places.get(name, name), cause))
    if problems:
        raise InputError(*problems)


def _place(path: Path, text: str, key: str, start: int = 0) -> str:
    found = re.compile(rf"""(?m)^[ \t]*(\[+\s*)?(grid\.)?["']?{re.escape(key)}["']?\s*[=.\]]""").search(text, start)
    return f"{path}, line {text.count(chr(10), 0, found.start()) + 1}: {key}" if found else f"{path}: {key}"


def scenario_text(values: Mapping[str, Any]) -> str:
    """The options as a scenario file."""
    return "".join(
        f"{name} = {_toml(value)}\n" for name, value in {"format": FORMAT, **values}.items() if value is not None
    )


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_toml(str(key))} = {_toml(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
