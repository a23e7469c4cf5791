"""What a user's classes contain and reach, and so which parts of them can have no effect."""

from __future__ import annotations

import ast
import dis
import inspect
import os
import random
import sys
import sysconfig
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property, lru_cache, partial
from numbers import Real
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from abm.actors import Actors, is_bundled, own_bases, role_of
from abm.errors import quoted
from abm.messages import give, named
from abm.scenario import Scenario
from abm.system import BankingSystem

_CALLED = {
    "bank_class": ("must_fail", "share_to_sell", "share_to_call", "recovery_rate", "step"),
    "market_class": ("price", "step"),
    "agents": ("step",),
    "behaviours": ("step", "terms"),
}
_STAGES = ("write_down_claims", "mark_to_market", "resize_or_fail")
_TERMS = ("min_ratio", "target_ratio", "fail_ratio", "lgd", "can_fail")
_BY_ANY_NAME = {"getattr", "attrgetter", "methodcaller", "vars", "__dict__", "__getattribute__", "eval", "exec"}
_LIBRARIES = (*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), f"{Path(__file__).parents[1]}{os.sep}")
_MOST_OBJECTS = 5000
_MOST_ITEMS = 200  # of a container: a longer one is data
_GENERATORS = random.Random, np.random.Generator, np.random.RandomState


@dataclass
class Reading:
    """The ``names`` of attributes that some classes' code can read, and the random ``generators`` that it can reach.

    ``unseeded`` is whether it makes a generator with no seed, and ``steps_agents`` whether it seems to call a ``step``
    other than its parent's.
    """

    names: set[str] = field(default_factory=set)
    generators: list[Any] = field(default_factory=list)
    unseeded: bool = False
    steps_agents: bool = False

    @property
    def any_name(self) -> bool:
        """Whether it may read attributes whose names it works out."""
        return bool(self.names & _BY_ANY_NAME)


@lru_cache(maxsize=64)
def reading(*classes: type) -> Reading:
    """Follow the classes' methods through globals, closures, defaults and attributes, as far as any library."""
    found, seen, holders = Reading(), dict[int, Any](), list[dict[str, Any]]()
    queue = [member for cls in classes for member in _parts(cls, found)]
    files = (each.__code__.co_filename for each in queue if isinstance(each, FunctionType))
    homes = {str(Path(file).parent) for file in files}  # the user's, even if installed
    while queue and len(seen) < _MOST_OBJECTS:
        if id(value := queue.pop(0)) not in seen:
            seen[id(value)] = value
            if isinstance(value, FunctionType):
                queue += _follow(value, found, homes)
            elif isinstance(value, _GENERATORS):
                found.generators.append(value)
            elif isinstance(value, ModuleType):
                holders.append(vars(value))
            else:
                queue += _parts(value, found)
        if not queue:  # of a module, only what is named
            queue = [each[name] for each in holders for name in found.names & each.keys() if id(each[name]) not in seen]
    return found


def _parts(value: Any, found: Reading) -> list[Any]:
    match value:
        case str():
            found.names.add(value)
        case None | int() | float():
            pass
        case list() | tuple() | set() | frozenset() | dict():
            items = [*value, *value.values()] if isinstance(value, dict) else list(value)
            return items if len(value) <= _MOST_ITEMS else []
        case property():
            return [value.fget, value.fset]
        case MethodType() | staticmethod() | classmethod():
            return [value.__func__, getattr(value, "__self__", None)]
        case partial():
            return [value.func, value.args, value.keywords]
        case cached_property():
            return [value.func]
        case type():
            bases = own_bases(value)
            return [each for base in bases for name, each in vars(base).items() if _is_code(name, each)]
        case _:
            own = getattr(value, "__dict__", {})
            return [type(value), *own.values()] if len(own) <= _MOST_ITEMS else [type(value)]
    return []


def _is_code(name: str, member: Any) -> bool:
    return isinstance(member, FunctionType) or not name.startswith("__")


def _follow(function: FunctionType, found: Reading, homes: set[str]) -> list[Any]:
    file, reached = function.__code__.co_filename, [vars(function).get("__wrapped__")]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # an empty cell
            reached.append(cell.cell_contents)
    if file.startswith((*_LIBRARIES, "<frozen")) and str(Path(file).parent) not in homes:
        return [each for each in reached if isinstance(each, FunctionType)]
    steps = [step for step in _instructions(function.__code__) if step.opname not in ("PUSH_NULL", "EXTENDED_ARG")]
    calls = 0
    for before, step, after in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "LOAD_GLOBAL") and before.argval != "options":
            found.names.add(step.argval)
            found.unseeded |= step.argval in ("default_rng", "Random", "RandomState") and _has_no_arguments(after)
            calls += (step.argval == "step") - (step.argval == "super")
        if step.opname == "LOAD_GLOBAL":
            reached.append(function.__globals__.get(step.argval))
        elif step.opname == "LOAD_CONST":
            reached.append(step.argval)
            found.steps_agents |= step.argval == "step"
        elif step.opname == "IMPORT_NAME":
            reached.append(sys.modules.get(step.argval))
        elif step.opname == "IMPORT_FROM":
            found.names.add(step.argval)
    found.steps_agents |= calls > 0
    return [*reached, function.__defaults__, function.__kwdefaults__]


def _has_no_arguments(call: dis.Instruction) -> bool:
    return call.opname in ("PRECALL", "CALL") and not call.arg


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def idle_code(actors: Actors, *readers: type) -> tuple[str, ...]:
    """Notes on what neither the engines, the classes nor these further ``readers`` ever call or read."""
    return _idle_code(tuple(actors.own), readers) if actors.code else ()


@lru_cache(maxsize=64)
def _idle_code(classes: tuple[type, ...], readers: tuple[type, ...]) -> tuple[str, ...]:
    found = reading(*classes, *readers)
    return tuple(note for cls in classes if not is_bundled(cls) for note in _idle_members(cls, found))


def _idle_members(cls: type, found: Reading) -> Iterator[str]:
    role, base = role_of(cls)
    members = {name: member for owner in reversed(own_bases(cls)) for name, member in vars(owner).items()}
    called, terms = _CALLED[str(role)], _TERMS * (role == "bank_class")
    missing = [name for name in (*called, *_STAGES * bool(terms)) if name not in members]
    inert, misspelt = not any(name in members for name in (*called, *_STAGES, *terms, "__init__")), False
    for name, member in members.items():
        if name.startswith("_") or name in found.names or name in terms or hasattr(base, name):
            continue
        if isinstance(member, FunctionType):
            # Any other method may be meant for a collector, or for the user's own script.
            for near in get_close_matches(name.lower(), missing, 1, 0.55 if inert else 0.75):
                misspelt = True
                yield f'{cls.__name__}.{name}() is never called. Did you mean "{near}"?'
        elif found.any_name or callable(member) or hasattr(member, "__get__"):
            continue
        elif name in Scenario.model_fields:
            advice = give(name, member) if isinstance(member, Real | str) else "Use " + named(name)
            yield f"Nothing reads {cls.__name__}.{name}, so it has no effect. " + advice + " instead."
        elif isinstance(member, Real):
            hint = "".join(f' Did you mean "{near}"?' for near in get_close_matches(name, terms, 1, 0.75))
            yield f"Nothing reads the parameter {cls.__name__}.{name}, so it has no effect.{hint}"
    if role == "behaviours" and len(missing) == len(called) and not misspelt:
        yield f"{cls.__name__} has neither step() nor terms(), so it has no effect."
    if role == "behaviours":
        yield from _lost_states(cls)


@lru_cache(maxsize=64)
def _methods(cls: type) -> list[ast.Module]:
    """The source of a class's own methods, where it can be had."""
    trees = []
    for member in (member for owner in own_bases(cls) for member in vars(owner).values()):
        if isinstance(member, FunctionType):
            with suppress(OSError, SyntaxError):
                trees.append(ast.parse(textwrap.dedent(inspect.getsource(member))))
    return trees


def _lost_states(cls: type) -> Iterator[str]:
    for tree in _methods(cls):
        kept = set[str]()
        for node in sorted((each for each in ast.walk(tree) if isinstance(each, ast.Assign)), key=lambda a: a.lineno):
            match node:
                case ast.Assign([ast.Name(name)], ast.Call(ast.Attribute(attr="state"))):
                    kept.add(name)
                case ast.Assign([ast.Name(name)]) if name in kept:
                    kept.remove(name)
                    yield (
                        f"{cls.__name__} gives {name} a new array, which state() does not keep for the next round. "
                        f"To keep it, write {name}[:] = ..."
                    )


@lru_cache(maxsize=64)
def _columns_with_defaults(cls: type) -> list[str]:
    """Those that the class reads by a literal name, and does not list among its ``stand_ins``."""
    names = []
    for node in (node for tree in _methods(cls) for node in ast.walk(tree)):
        match node:
            case ast.Call(ast.Attribute(attr="column"), [ast.Constant(str(name)), *rest], keywords) if rest or keywords:
                names.append(name)
    return [name for name in names if name not in dict(getattr(cls, "stand_ins", ()))]


def misspelt_columns(actors: Actors, system: BankingSystem) -> Iterator[str]:
    """Notes on columns that a behaviour asks for with a default, where the table has only a header much like them."""
    for cls in (cls for cls in actors.own if role_of(cls)[0] == "behaviours" and not is_bundled(cls)):
        for name in (name for name in _columns_with_defaults(cls) if system._column(name) is None):
            for near in get_close_matches(name, system._column_names, 1, 0.8):
                yield (
                    f"The banks table has no column {quoted(name)}, so {cls.__name__} uses its default. "
                    f"Did you mean {quoted(near)}?"
                )
