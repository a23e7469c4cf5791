"""Lesson files: TOML, with paths relative to the file. They are data, and run no code."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from abm.actors import over_named
from abm.errors import InputError, Problem, listed, quoted, suggestion
from abm.io.files import Upload, read_bytes
from abm.io.inputs import Inputs
from abm.io.reading_log import ReadingLog, file_error
from abm.io.scenario_file import FIELDS, NAMED, Setup, is_file, parsed_toml, refuse_unknown
from abm.io.text import decode
from abm.options import Options
from abm.scenario import BY_NAME, Scenario
from visualization.lessons.lesson import Capital, Label, Lesson, Slider, Words
from visualization.lessons.places import Places
from visualization.text.words import printable

G = TypeVar("G", bound=Options)

FORMAT = 1
"""The version of the lesson format, which a file states as ``format``."""

_PARTS = ("format", "scenario", "run", "slider", "capital")
_OPTIONS = (*Inputs.model_fields, *Scenario.model_fields, "replicates", "threshold", *NAMED)
_MOST_STEPS = 1000


def read_lesson(path: Path) -> Lesson:
    """The lesson in a file. The faults of all its parts are reported together, each with its line."""
    log = ReadingLog()
    data = read_bytes(path)
    try:
        text = decode(data, str(path), None, log)
    except InputError as error:  # its advice is a flag that a lesson does not have
        raise file_error(error.problems[0].place, "this is not UTF-8 text. Save the file as UTF-8.") from None
    return _Reader(Places(path, text), log).lesson(parsed_toml(text, path))


class _Reader:
    def __init__(self, places: Places, log: ReadingLog) -> None:
        self.places, self.log = places, log
        self.tables: dict[Path, Upload] = {}

    def lesson(self, values: dict[str, Any]) -> Lesson:
        version = values.get("format", FORMAT)
        if version != FORMAT or isinstance(version, bool):
            cause = f"this Knockon reads lesson format {FORMAT}, not {printable(repr(version))}."
            raise self.fault("", "format", cause)
        if not values.keys() & {*Words.model_fields, "run"}:
            raise file_error(self.places.path, "this is not a lesson. To see one, run: knockon lessons loss-rates")
        runs: dict[str, Setup] = {}
        slider = capital = None
        with self.noted():
            words = self.words({key: value for key, value in values.items() if key not in _PARTS})
        with self.noted():
            runs = self.runs(values.get("scenario", {}), values.get("run"))
        if "slider" in values:
            with self.noted():
                slider = self.slider(values["slider"], list(runs))
        if "capital" in values:
            with self.noted():
                capital = self.capital(values["capital"])
        if self.log.problems:
            raise InputError(*dict.fromkeys(self.log.problems))
        groups: dict[str, type[Options]] = {"slider": Slider, "capital": Capital}
        places = {f"{part}.{key}": self.places.of(part, key) for part in groups for key in groups[part].model_fields}
        return Lesson(self.places.path, words, runs, slider, capital, places, tuple(self.tables))

    def words(self, values: dict[str, Any]) -> Words:
        if options := [key for key in values if key in _OPTIONS]:
            raise self.fault("", options[0], "options go under [scenario], or under one [[run]].")
        words = self.group(Words, "", values)
        if words.answer not in words.choices:
            hint = suggestion(words.answer, words.choices)
            raise self.fault("", "answer", f"{quoted(words.answer)} is not one of the choices.{hint}")
        return words

    def runs(self, scenario: Any, entries: Any) -> dict[str, Setup]:
        if not isinstance(entries, list) or not entries:
            raise self.fault("", "run", "a lesson needs one or more runs, each under a line [[run]].")
        shared, runs = Setup(), {}
        with self.noted():
            shared = self.options("scenario", self.table("scenario", scenario))
        for number, entry in enumerate(entries):
            with self.noted():
                table = f"run.{number}"
                values = dict(self.table(table, entry))
                label = self.group(Label, table, {"label": values.pop("label")} if "label" in values else {}).label
                if label in runs:
                    raise self.fault(table, "label", f"another run is called {quoted(label)}.")
                runs[label] = shared
                own = self.options(table, values)
                named = over_named(shared.named(), own.named())
                runs[label] = shared.overridden(
                    own.values | {"params": {}} | named if named else own.values,
                    own.places | {"": self.places.of(table)},
                )
        return runs

    def options(self, table: str, values: Mapping[str, Any]) -> Setup:
        places = {name: self.places.of(table, name) for name in values}
        for name in values:
            if name in Words.model_fields or name == "format":
                raise self.fault(table, name, "this belongs at the top of the file, above the first [table].")
            if name in FIELDS and name not in _OPTIONS:
                raise self.fault(table, name, "a lesson runs cascades, and has no use for this option.")
        try:
            refuse_unknown(values, places)
        except InputError as error:
            code = "a lesson is data, and runs no code."
            raise InputError(*(p._replace(cause=code) if "no code" in p.cause else p for p in error.problems)) from None
        held = {name: self.held(places[name], value) for name, value in values.items() if is_file(name, value)}
        with (setup := Setup({**values, **held}, places)).blamed():
            return Setup(setup.values | setup.named(), places)

    def held(self, place: str, name: str) -> Upload:
        """A table, read now so that a class is not left without it."""
        if not name.isprintable():
            raise file_error(place, f"{quoted(name)} is no path. Write it with forward slashes.")
        path = self.places.path.parent / name.replace("\\", "/")
        if path not in self.tables:
            try:
                self.tables[path] = Upload(path.name, read_bytes(path))
            except InputError as error:
                raise file_error(place, str(error)) from None
        return self.tables[path]

    def slider(self, values: Any, runs: list[str]) -> Slider:
        slider = self.group(Slider, "slider", values)
        option, dot, _ = slider.option.partition(".")
        if option not in _OPTIONS:
            raise self.fault("slider", "option", f"there is no option {quoted(option)}.{suggestion(option, _OPTIONS)}")
        if dot and option not in (*BY_NAME, "params"):
            raise self.fault("slider", "option", f"{option} cannot be given by bank or by asset.")
        if is_file(option, "") or slider.option in ("replicates", "threshold", *NAMED):
            raise self.fault("slider", "option", f"a slider cannot vary {option}.")
        if slider.max <= slider.min:
            raise self.fault("slider", "max", "this must be more than min.")
        self.check_step("slider", slider.step, slider.max - slider.min)
        if slider.run and runs and slider.run not in runs:
            raise self.fault("slider", "run", f"there is no run {quoted(slider.run)}. The runs are {listed(runs)}.")
        return slider

    def capital(self, values: Any) -> Capital:
        capital = self.group(Capital, "capital", values)
        if capital.budget <= 0:
            raise self.fault("capital", "budget", "this must be more than 0.")
        self.check_step("capital", capital.step, capital.budget)
        return capital

    def check_step(self, table: str, step: float, length: float) -> None:
        count = length / step if step > 0 else 0
        if not 0.5 < count < _MOST_STEPS + 0.5 or abs(count - round(count)) > 1e-9:
            raise self.fault(table, "step", f"this must divide {length:g} into whole steps, {_MOST_STEPS:,} at most.")

    def group(self, group: type[G], table: str, values: Any) -> G:
        fields, values = group.model_fields, self.table(table, values)
        known = [*fields, *(() if table else _PARTS)]
        problems = [
            Problem(self.places.of(table, key), f"there is no such key here.{suggestion(key, known)}")
            for key in values
            if key not in fields
        ]
        missing = [key for key, field in fields.items() if field.is_required() and key not in values]
        if problems := problems or [Problem(self.places.of(table, key), "this is missing.") for key in missing]:
            raise InputError(*problems)
        try:
            return group(**values)
        except InputError as error:
            raise error.located({key: self.places.of(table, key) for key in fields}) from None

    def table(self, table: str, values: Any) -> dict[str, Any]:
        if not isinstance(values, dict):
            header = "[[run]]" if table.startswith("run") else f"[{table}]"
            raise self.fault(table, "", f"write this as a line {header}, then one key a line.")
        return values

    def fault(self, table: str, key: str, cause: str) -> InputError:
        return file_error(self.places.of(table, key), cause)

    @contextmanager
    def noted(self) -> Iterator[None]:
        """A fault ends this part, and the others are still read."""
        try:
            yield
        except InputError as error:
            self.log.problems += error.problems
