"""What a lesson is made of. Each group is one part of a lesson file; see docs/teaching.md."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from abm.io.scenario_file import Setup
from abm.options import Number, Options
from visualization.text.words import percent


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("this takes text, in quotes.")
    if not value.strip():
        raise ValueError("this is empty.")
    return " ".join(value.split())


def _paragraphs(value: Any) -> list[str]:
    return [_text(part) for part in (re.split(r"\n\s*\n", value.strip()) if isinstance(value, str) else _listed(value))]


def _choices(value: Any) -> list[str]:
    choices = [_text(choice) for choice in _listed(value)]
    if len(set(choices)) < max(len(choices), 2):
        raise ValueError("give two or more choices, all different.")
    return choices


def _listed(value: Any) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise ValueError('this takes a list of texts, such as ["Yes", "No"].')
    return value


Text = Annotated[str, BeforeValidator(_text)]


class Words(Options):
    """What the student reads. ``answer`` is the one of ``choices`` that the runs show."""

    title: Text
    setting: Text
    question: Text
    choices: Annotated[tuple[str, ...], BeforeValidator(_choices)]
    answer: Text
    explanation: Annotated[tuple[str, ...], BeforeValidator(_paragraphs)]


class Label(Options):
    """What a run has besides its options."""

    label: Text


class Slider(Options):
    """Varies one option of the run with the label ``run``, by default the last."""

    label: Text
    option: Text
    min: Number
    max: Number
    step: Number
    percent: bool = False
    run: Text | None = None

    @property
    def stops(self) -> list[float]:
        """The values that it can take."""
        return [float(f"{self.min + k * self.step:.12g}") for k in range(steps(self.max - self.min, self.step) + 1)]

    def nearest(self, value: float) -> float:
        """The stop that is closest to a value."""
        return min(self.stops, key=lambda stop: abs(stop - value))

    def shown(self, value: float) -> str:
        """A value, as the student reads it."""
        return percent(value) if self.percent else f"{value:,.12g}"


class Capital(Options):
    """New capital for the student to place in the banks of the last run."""

    budget: Number
    step: Number


@dataclass(frozen=True, eq=False)
class Lesson:
    """``runs`` holds the options of each run by its label. Their ``tables`` were read with the lesson."""

    path: Path
    words: Words
    runs: Mapping[str, Setup]
    slider: Slider | None
    capital: Capital | None
    places: Mapping[str, str]
    """Where ``slider.min``, ``capital.budget`` and the like stand in the file."""
    tables: tuple[Path, ...]

    @property
    def name(self) -> str:
        """What links call it."""
        return self.path.stem


def steps(length: float, step: float) -> int:
    """How many whole steps fit in a length."""
    return math.floor(length / step + 1e-9)
