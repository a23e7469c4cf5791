"""What reading turns up: faults, which are reported together, and notes."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.errors import InputError, Problem

_MOST_OF_A_KIND = 500


@dataclass
class ReadingLog:
    """Shared by all the tables of one reading."""

    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    conventions: dict[str, tuple[str, str]] = field(default_factory=dict)
    """The decimal mark, scale and currency that the tables so far have shown, and where."""
    headers: dict[str, list[str]] = field(default_factory=dict)
    """The header of each table that has been read as a list, by the table's name."""
    wanted: set[str] = field(default_factory=set)
    """The columns of the banks table that the job's bundled behaviours will read."""

    def note(self, text: str) -> None:
        """Record something that the user should know, once."""
        if text not in self.notes:
            self.notes.append(text)

    def check(self) -> None:
        """Raise every fault found so far, in the order of the files' lines."""
        if self.problems:
            files: dict[str, int] = {}

            def position(problem: Problem) -> tuple[int, int]:
                name, _, line = problem.place.rpartition(" ")
                return files.setdefault(name, len(files)), int(line) if line.isdecimal() else 0

            raise InputError(*sorted(dict.fromkeys(self.problems), key=position))


class Origin(str):
    """The name of a system's banks table. It keeps the ``units`` that were stated, which side tables must share."""

    units: dict[str, tuple[str, str]]

    @classmethod
    def of(cls, name: str, log: ReadingLog) -> str:
        """The name, with the scale and currency that this reading found, if any."""
        origin = cls(name)
        origin.units = {kind: said for kind, said in log.conventions.items() if kind != "decimal"}
        return origin if origin.units else name


@dataclass(frozen=True)
class Places:
    """Where the rows of a table stand in the user's file."""

    name: str
    unit: str
    lines: NDArray[Any]
    log: ReadingLog

    def __getitem__(self, rows: Any) -> Places:
        return Places(self.name, self.unit, self.lines[rows], self.log)

    def of(self, row: int) -> str:
        """For instance "banks.csv, line 3"."""
        return f"{self.name}, {self.line(row)}"

    def line(self, row: int) -> str:
        """For instance "line 3"."""
        return f"{self.unit} {self.lines[row]}"

    def refuse(self, faulty: NDArray[np.bool_], cause: Callable[[int], str]) -> None:
        """Record a fault for each flagged row."""
        rows = np.flatnonzero(faulty)
        problems = self.log.problems
        problems.extend(Problem(self.of(row), cause(row)) for row in rows[:_MOST_OF_A_KIND].tolist())
        if len(rows) > _MOST_OF_A_KIND:
            more = f"{len(rows) - _MOST_OF_A_KIND:,} more {self.unit}s from here on have the same fault."
            problems.append(Problem(self.of(rows[_MOST_OF_A_KIND]), more))


def file_error(place: object, cause: str) -> InputError:
    """A fault that stops a file being read any further."""
    return InputError(Problem(str(place), cause))


def fingerprint(path: Path) -> str | None:
    """The SHA-256 of a file; None for a pipe, which cannot be read twice."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
