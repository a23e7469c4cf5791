"""Scenario files that ship with Knockon. All their banks are made up."""

from __future__ import annotations

from pathlib import Path

from abm.errors import InputError, Problem, suggestion

_HERE = Path(__file__).parent


def examples() -> dict[str, Path]:
    """Every bundled scenario file, by name."""
    return {path.stem: path for path in sorted(_HERE.glob("*.toml"))}


def example(name: str) -> Path:
    """The path of a bundled scenario file, for ``abm.read_scenario`` or ``sweep``.

    ``name`` is "dominoes", "fire-sale", "bank-run" or any other that ``knockon examples`` lists.
    """
    known = examples()
    if name not in known:
        hint = suggestion(name, known) or f" The examples are {', '.join(known)}."
        raise InputError(Problem(name, f"there is no such scenario file or example.{hint}"))
    return known[name]


def scenario_path(name: str | Path) -> Path:
    """A file of that name if there is one, else the bundled example."""
    path = Path(name)
    return path if path.is_file() or path.suffix or len(path.parts) > 1 else example(str(name))
