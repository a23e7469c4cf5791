"""Calls a user's function so that it can reach nothing but numbers, constants and pure arithmetic.

Whatever could make two calls differ, or have an effect, raises ``NotCompilable``. This guards answers, not secrets.
"""

from __future__ import annotations

import builtins
import dis
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import is_dataclass
from functools import lru_cache, partial, reduce
from importlib import import_module
from inspect import getattr_static
from operator import truediv
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType, SimpleNamespace
from typing import Any, NoReturn

import numpy as np

from abm.agents.bank import Bank
from abm.agents.market import Market
from abm.tracing.tracer import NotCompilable, Number, Tracer, is_numpy

_PURE = (
    *(abs, all, any, bool, dict, enumerate, filter, iter, len, list, map, next, pow, range, reversed, round, sorted),
    *(sum, tuple, zip),
)
_ERRORS = [each for each in vars(builtins).values() if isinstance(each, type) and issubclass(each, Exception)]
_OF_ONE = {
    getattr(library, name): name
    for library in (math, np)
    for name in ("sqrt", "exp", "expm1", "log1p", "log10", "log2", "tanh", "erf", "erfc", "floor", "ceil", "trunc")
    if hasattr(library, name)
} | {int: "trunc", math.fabs: "abs", np.abs: "abs", np.log: "log"}
_PLAIN = {str, range, bool, int, float, *(np.dtype(code).type for code in "?bhilqBHILQefdg")}
"""A subclass of any of these could have an arithmetic of its own."""
_OF_TWO = {math.pow: "**", np.power: "**", np.minimum: "min", np.maximum: "max"}


class Sandbox:
    """``parent`` gives what ``super(cls, self)`` is, and ``member`` an attribute of an agent class."""

    def __init__(self, tracer: Tracer, parent: Callable[[type, Any], Any], member: Callable[[type, str], Any]) -> None:
        self._tracer, self._parent, self._member = tracer, parent, member
        self._admitted: dict[int, tuple[Any, Any]] = {}
        self._functions: dict[Any, Callable[..., Any]] = {
            float: lambda x: Number(tracer, x.position) if isinstance(x, Number) else float(x),
            super: self._super,
            math.log: lambda *values: reduce(truediv, (self._apply("log", math.log, value) for value in values)),
            math.isinf: lambda x: bool(abs(x) == math.inf),
            np.clip: self._clip,
            min: partial(self._extreme, min),
            max: partial(self._extreme, max),
        }

    def admit(self, value: Any, name: str) -> Any:
        """What the traced code sees in place of a global, a variable of a closure, a default or a class attribute."""
        if value is None or type(value) in _PLAIN:
            return value
        if id(value) not in self._admitted:  # one stand-in for one thing, so that ``is`` still holds
            self._admitted[id(value)] = value, self._stand_in(value, name)
        return self._admitted[id(value)][1]

    def _stand_in(self, value: Any, name: str) -> Any:
        kind = value if isinstance(value, type) else type(value)
        if type(value) in _CONTAINERS:
            return _CONTAINERS[type(value)](self.admit(item, name) for item in value)
        if type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind in "fi":
            return _View(lambda _: self._refuse(name), items=tuple(value))
        if type(value) is dict:
            return MappingProxyType({self.admit(key, name): self.admit(item, name) for key, item in value.items()})
        if any(value is function for function in _PURE) or any(value is error for error in _ERRORS):
            return value
        for operations in (_OF_ONE, _OF_TWO):
            if any(value is function for function in operations):
                count = 1 + (operations is _OF_TWO)
                return lambda *x: self._apply(operations[value], value, *x) if len(x) == count else self._refuse(name)
        if any(value is function for function in self._functions):
            return self._functions[value]
        if isinstance(value, FunctionType):
            return lambda *arguments, **named: self._copy(value)(*arguments, **named)
        if value is kind and issubclass(kind, Bank | Market):
            return _View(lambda attribute: self._member(value, attribute), value)
        if isinstance(value, ModuleType):
            return _View(lambda attribute: self.admit(getattr_static(value, attribute), f"{name}.{attribute}"))
        if (
            is_dataclass(kind)
            or kind is SimpleNamespace
            or (value is kind and kind.__bases__ == (object,) and kind.__module__ != "builtins")
        ):
            return _View(lambda attribute: self._field(value, attribute, f"{name}.{attribute}"))
        if "random" in f"{name} {getattr(value, '__module__', '')} {kind.__module__}":
            raise NotCompilable("it draws random numbers.")
        return self._refuse(name)

    def _field(self, record: Any, attribute: str, name: str) -> Any:
        """Only what Python would hand over just as it is stored: no method, and nothing that is worked out."""
        stored = getattr_static(record, attribute)
        usual = not isinstance(type(record).__getattribute__, FunctionType)
        admitted = self.admit(stored, name)
        return admitted if usual and getattr(record, attribute) is stored else self._refuse(name)

    def _refuse(self, name: str) -> NoReturn:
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
        if not any(isinstance(value, Number) for value in values):
            return function(*values)
        return self._tracer.calculate(operation, *values, as_numpy=isinstance(function, np.ufunc))

    def _clip(self, x: Any, a_min: Any, a_max: Any) -> Any:
        x = x if a_min is None else self._apply("max", np.maximum, x, a_min)
        return x if a_max is None else self._apply("min", np.minimum, x, a_max)

    def _extreme(self, function: Callable[..., Any], *values: Any, **named: Any) -> Any:
        """A step for each value where the result's type is known; otherwise Python's own, which forks at each."""
        values = tuple(values[0]) if len(values) == 1 else values
        if (
            named
            or not values
            or is_numpy(*values)
            or not all(isinstance(v, Number | float) or type(v) is int for v in values)
        ):
            return function(values, **named)
        return reduce(lambda x, y: self._apply(function.__name__, function, x, y), values)

    def _super(self, cls: Any = None, agent: Any = None) -> Any:
        if cls is None:
            caller = sys._getframe(1)
            cls, agent = caller.f_locals["__class__"], caller.f_locals[caller.f_code.co_varnames[0]]
        return self._parent(cls if isinstance(cls, type) else object.__getattribute__(cls, "of"), agent)


def _refuse(*_: Any) -> NoReturn:
    raise NotCompilable("it keeps state, or does more than read a constant.")


class _View:
    """A module, a class or a record, whose attributes are admitted as they are read; or the ``items`` of an array."""

    def __init__(self, read: Callable[[str], Any], of: Any = None, items: Any = None) -> None:
        object.__getattribute__(self, "__dict__").update(read=read, of=of, items=items)

    def __getattribute__(self, name: str) -> Any:
        return type(self) if name == "__class__" else object.__getattribute__(self, "read")(name)

    def __getitem__(self, position: Any) -> Any:
        items = object.__getattribute__(self, "items")
        return items[position] if items is not None and type(position) is int else _refuse()

    __eq__ = __bool__ = __call__ = __hash__ = _refuse


class _List(list[Any]):
    """A shared list, which must not be changed."""

    append = extend = insert = pop = remove = clear = sort = reverse = _refuse  # type: ignore[assignment]
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse


class _Set(frozenset[Any]):
    """A shared set, which must not be changed, in the order of the original."""

    _order: tuple[Any, ...]

    def __new__(cls, items: Iterable[Any]) -> _Set:
        made = super().__new__(cls, order := tuple(items))
        made._order = order
        return made

    def __iter__(self) -> Iterator[Any]:
        return iter(self._order)

    __ior__ = __iand__ = __isub__ = __ixor__ = _refuse


_CONTAINERS: dict[type, Callable[[Any], Any]] = {tuple: tuple, list: _List, set: _Set, frozenset: _Set}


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


_READS = ("LOAD_ATTR", "LOAD_METHOD")


@lru_cache(maxsize=256)
def _check(code: CodeType) -> None:
    for outer, step in _instructions(code):
        line = code.co_filename, (step.positions and step.positions.lineno) or outer.co_firstlineno
        shared = step.opname.endswith("_DEREF") and step.argval in code.co_freevars
        if step.opname.startswith(("STORE_", "DELETE_")) and (shared or step.opname.endswith(("_GLOBAL", "_ATTR"))):
            raise NotCompilable("it keeps state.", line)
        if step.opname == "PUSH_EXC_INFO":
            raise NotCompilable("it catches errors.", line)
        if step.opname == "MATCH_CLASS" or (step.opname in _READS and step.argval.startswith("__")):
            raise NotCompilable("it looks into Python's own workings.", line)


def _instructions(code: CodeType) -> Iterator[tuple[CodeType, dis.Instruction]]:
    yield from ((code, step) for step in dis.get_instructions(code))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)
