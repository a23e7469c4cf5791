"""Calls a user's function so that it can reach nothing but numbers, constants and pure arithmetic.

Whatever could make two calls differ, or have an effect, raises ``NotCompilable``. This guards answers, not secrets.
"""

from __future__ import annotations

import builtins
import dis
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, reduce
from importlib import import_module
from numbers import Real
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from abm.compiling.tracing import NotCompilable, Number, Tracer

_PURE = (abs, all, any, bool, dict, enumerate, len, list, pow, range, reversed, round, sorted, sum, tuple, zip)
_OF_ONE = {
    getattr(library, name): name
    for library in (math, np)
    for name in ("sqrt", "exp", "expm1", "log1p", "log10", "log2", "tanh", "erf", "erfc", "floor", "ceil", "trunc")
    if hasattr(library, name)
} | {int: "trunc", math.fabs: "abs", np.abs: "abs", np.log: "log"}


class Sandbox:
    """``parent`` gives what ``super(cls, self)`` is, and ``member`` an attribute of an agent class."""

    def __init__(self, tracer: Tracer, parent: Callable[[type, Any], Any], member: Callable[[type, str], Any]) -> None:
        self._tracer, self._parent, self._member = tracer, parent, member
        self._functions: dict[Any, Callable[..., Any]] = {
            float: lambda x: x if isinstance(x, Number) else float(x),
            super: self._super,
            math.log: lambda x, *base: reduce(
                lambda a, b: a / b, (self._apply("log", math.log, v) for v in (x, *base))
            ),
            math.pow: lambda x, y: self._apply("**", math.pow, x, y),
            np.clip: lambda x, low, high: self._extreme(min, self._extreme(max, x, low), high),
            np.minimum: lambda x, y: self._extreme(min, x, y),
            np.maximum: lambda x, y: self._extreme(max, x, y),
            min: lambda *values: self._extreme(min, *values),
            max: lambda *values: self._extreme(max, *values),
        }

    def admit(self, value: Any, name: str) -> Any:
        """What the traced code sees in place of a global, a variable of a closure, a default or a class attribute."""
        if value is None or type(value) in (str, range) or isinstance(value, Real | np.bool_):
            return value
        if type(value) in (tuple, list):
            return (
                tuple(self.admit(item, name) for item in value)
                if type(value) is tuple
                else _List(self.admit(item, name) for item in value)
            )
        if type(value) is dict:
            return MappingProxyType({key: self.admit(item, name) for key, item in value.items()})
        if isinstance(value, ModuleType):
            return _View(lambda attribute: self.admit(getattr(value, attribute), f"{name}.{attribute}"))
        if isinstance(value, type) and issubclass(value, Exception):
            return value
        if any(value is function for function in _PURE):
            return value
        if any(value is function for function in _OF_ONE):
            return lambda x: self._apply(_OF_ONE[value], value, x)
        if any(value is function for function in self._functions):
            return self._functions[value]
        if isinstance(value, FunctionType):
            return lambda *arguments, **named: self._copy(value)(*arguments, **named)
        if isinstance(value, type) and any(base.__module__.startswith("abm.agents.") for base in value.__mro__):
            return _View(lambda attribute: self._member(value, attribute), value)
        if "random" in f"{name} {getattr(value, '__module__', '')} {type(value).__module__}":
            raise NotCompilable("it draws random numbers.")
        raise NotCompilable(f"it uses {name}, which is neither a number nor plain arithmetic.")

    def _copy(self, function: FunctionType) -> FunctionType:
        _check(code := function.__code__)
        cells = (
            cell if name == "__class__" else CellType(self.admit(cell.cell_contents, name))
            for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True)
        )
        scope = _Scope(self, function.__globals__)
        defaults = self.admit(function.__defaults__, "a default argument")
        copy = FunctionType(code, scope, None, defaults, tuple(cells))
        copy.__kwdefaults__ = {key: self.admit(value, key) for key, value in (function.__kwdefaults__ or {}).items()}
        return copy

    def _apply(self, operation: str, function: Callable[..., Any], *values: Any) -> Any:
        traced = any(isinstance(value, Number) for value in values)
        return self._tracer.calculate(operation, *values) if traced else function(*values)

    def _extreme(self, function: Callable[..., Any], *values: Any) -> Any:
        values = tuple(values[0]) if len(values) == 1 else values
        return reduce(lambda x, y: self._apply(function.__name__, function, x, y), values)

    def _super(self, cls: Any = None, agent: Any = None) -> Any:
        if cls is None:
            caller = sys._getframe(1)
            cls, agent = caller.f_locals["__class__"], caller.f_locals[caller.f_code.co_varnames[0]]
        return self._parent(cls if isinstance(cls, type) else object.__getattribute__(cls, "of"), agent)


class _View:
    """A module or a class, whose attributes are admitted as they are read."""

    def __init__(self, read: Callable[[str], Any], of: Any = None) -> None:
        object.__getattribute__(self, "__dict__").update(read=read, of=of)

    def __getattribute__(self, name: str) -> Any:
        return type(self) if name == "__class__" else object.__getattribute__(self, "read")(name)


class _List(tuple[Any, ...]):
    """A shared list, which must not be changed."""

    def __eq__(self, other: object) -> bool:
        return list(self) == other

    def __iadd__(self, _: Any) -> Any:  # type: ignore[misc]
        raise NotCompilable("it keeps state.")

    __imul__ = __iadd__


class _Scope(dict[str, Any]):
    def __init__(self, sandbox: Sandbox, names: Mapping[str, Any]) -> None:
        def load(name: str, _: Any, __: Any, members: Any, level: int) -> Any:
            if level:
                raise NotCompilable("it imports from its own package.")
            return sandbox.admit(import_module(name if members else name.partition(".")[0]), name)

        super().__init__(__builtins__={"__import__": load})
        self._sandbox, self._names = sandbox, names

    def __missing__(self, name: str) -> Any:
        if name not in self._names and not hasattr(builtins, name):
            raise NameError(f"name {name!r} is not defined")
        return self._sandbox.admit(self._names.get(name, getattr(builtins, name, None)), name)


@lru_cache(maxsize=256)
def _check(code: CodeType) -> None:
    for outer, step in _instructions(code):
        line = code.co_filename, (step.positions and step.positions.lineno) or outer.co_firstlineno
        shared = step.opname.endswith("_DEREF") and step.argval in code.co_freevars
        if step.opname.startswith(("STORE_", "DELETE_")) and (shared or step.opname.endswith(("_GLOBAL", "_ATTR"))):
            raise NotCompilable("it keeps state.", line)
        if step.opname == "PUSH_EXC_INFO":
            raise NotCompilable("it catches errors.", line)
        if step.opname == "MATCH_CLASS" or (step.opname == "LOAD_ATTR" and step.argval.startswith("__")):
            raise NotCompilable("it looks into Python's own workings.", line)


def _instructions(code: CodeType) -> Iterator[tuple[CodeType, dis.Instruction]]:
    yield from ((code, step) for step in dis.get_instructions(code))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)
