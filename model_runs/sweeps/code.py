"""A user's code and all that it can reach, as a hash that is the same in every process."""

from __future__ import annotations

import dis
import hashlib
import importlib
import importlib.util
import random
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path, PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from abm.actors import is_bundled, own_bases, role_of
from abm.system import BankingSystem

_KNOCKON = ("abm", "model_runs", "visualization")
_INSTALLED = (*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), *site.getsitepackages(), site.USER_SITE)
_OURS = [Path(__file__).parents[2] / package for package in _KNOCKON]
_NO_BEARING = {
    *("__module__", "__doc__", "__dict__", "__weakref__", "__annotations__", "__firstlineno__", "__slotnames__"),
    *("__annotate_func__", "__annotations_cache__", "__static_attributes__", "__dataclass_fields__", "_abc_impl"),
}


def is_own(module: str, file: str | None) -> bool:
    """Whether a module is a user's, and not a library that another machine would have too."""
    if module == "__main__" or file in (None, "", "built-in", "frozen"):
        return module.partition(".")[0] not in (*_KNOCKON, *sys.stdlib_module_names, *sys.builtin_module_names)
    return not any(Path(str(file)).is_relative_to(folder) for folder in (*_INSTALLED, *_OURS) if folder)


def _is_own_actor(cls: type) -> bool:
    """Whether it is a user's agent or behaviour. One that ``exec`` or ``type`` made may name any module as its own."""
    return bool(role_of(cls)[0] and own_bases(cls)) and not is_bundled(cls)


class Reach:
    """Follows closures, defaults, globals, imports, base classes and attributes. A library counts by its name alone.

    ``modules`` are the user's that were met, and ``imported`` those that a function imports only when it is called.
    """

    def __init__(self, root: Any) -> None:
        self.modules: set[str] = set()
        self.imported: dict[str, ModuleType] = {}
        self._open: dict[int, tuple[Any, str]] = {}
        given = root.values() if isinstance(root, Mapping) else root if isinstance(root, list | tuple) else [root]
        homes = {str(each.__module__).partition(".")[0] for each in given if isinstance(each, type | FunctionType)}
        self._packages = homes - {*_KNOCKON, *sys.stdlib_module_names, "mesa", ""}  # the user's, even if installed
        self.sha256 = self._hash(root)

    def _is_own(self, module: str, file: str | None = None) -> bool:
        if is_own(module, file or getattr(sys.modules.get(module), "__file__", None)):
            self.modules.add(module)
            return True
        return module.partition(".")[0] in self._packages

    def _hash(self, value: Any) -> str:
        if value is None or value is ... or type(value) in (bool, int, float, complex, str, bytes):
            return repr(value)
        # Data is hashed afresh each time, so that it does not matter which equal values are the same object.
        if id(value) not in self._open:
            self._open[id(value)] = value, f"<{getattr(value, '__name__', '') * isinstance(value, type)}>"
            found = hashlib.sha256(repr([self._hash(part) for part in self._parts(value)]).encode()).hexdigest()
            self._open[id(value)] = value, found
            if not isinstance(value, type | FunctionType | ModuleType):
                del self._open[id(value)]
            return found
        return self._open[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        match value:
            case _ if kind in (list, tuple):
                return [kind.__name__, *value]
            case _ if kind in (set, frozenset):
                return ["set", *sorted(map(self._hash, value))]
            case _ if kind is dict or kind.__name__ == "mappingproxy":
                return ["dict", *value.items()]
            case ModuleType():
                return _public(vars(value)) if self._is_own(value.__name__) else [value.__name__]
            case type() if self._is_own(value.__module__) or _is_own_actor(value):
                members = sorted((name, member) for name, member in vars(value).items() if name not in _NO_BEARING)
                return [value.__name__, kind, value.__bases__, *members]
            case type():
                return [value.__module__, value.__qualname__]
            case FunctionType():
                return self._function(value)
            case CodeType():
                shape = value.co_argcount, value.co_kwonlyargcount, value.co_exceptiontable
                return [value.co_code, value.co_consts, value.co_names, value.co_varnames, *shape]
            case MethodType() | BuiltinFunctionType():
                shared = isinstance(value.__self__, random.Random | np.random.RandomState)  # as in random.random
                return [getattr(value, "__func__", value.__name__), None if shared else value.__self__]
            case property():
                return [value.fget, value.fset, value.fdel]
            case cached_property():
                return [value.func]
            case BankingSystem():
                return list(value.tables().values())
            case pd.DataFrame():
                return [value.index, *((name, column.to_numpy()) for name, column in value.items())]
            case pd.Series():
                return [value.name, value.index, value.to_numpy()]
            case pd.Index():
                return [value.to_numpy()]
            case np.ndarray() if kind is np.ndarray:
                content = value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).hexdigest()
                return [str(value.dtype), value.shape, content]
            case PurePath():
                return [str(value)]
        if hasattr(value, "__wrapped__") and not self._is_own(kind.__module__):  # cached, compiled or static
            return [kind, value.__wrapped__]
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # a lock or an open file, say
            return [kind, getattr(value, "__dict__", None)]
        if isinstance(recipe, str):
            return [kind, recipe]
        return [kind, *(list(part) if isinstance(part, Iterator) else part for part in recipe)]

    def _function(self, function: FunctionType) -> list[Any]:
        code, space, closure = function.__code__, function.__globals__, []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                closure.append(cell.cell_contents)
        if not self._is_own(home := space.get("__name__") or "__main__", space.get("__file__")):
            return [home, code.co_qualname, closure, vars(function).get("__wrapped__")]
        steps = list(_instructions(code))
        read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        used = _public(space if read & {"globals", "eval", "exec"} else {n: space[n] for n in read & space.keys()})
        defaults = function.__defaults__, function.__kwdefaults__
        return [code, *defaults, closure, vars(function), used, self._imports(steps, space.get("__package__"))]

    def _imports(self, steps: list[dis.Instruction], package: str | None) -> list[ModuleType]:
        found = []
        for position, step in enumerate(steps):
            if step.opname != "IMPORT_NAME":
                continue
            level, members = [s.argval for s in steps[:position] if s.opname != "EXTENDED_ARG"][-2:]
            with suppress(ImportError, ValueError):
                name = importlib.util.resolve_name("." * level + step.argval, package)
                spec = importlib.util.find_spec(top := name.partition(".")[0])
                if spec and self._is_own(top, spec.origin):
                    __import__(name, fromlist=members or ())
                    family = {key: each for key, each in sys.modules.items() if key.partition(".")[0] == top}
                    self.imported |= family
                    found.append(family[name])
        return found


def _public(space: Mapping[str, Any]) -> list[Any]:
    return sorted((name, value) for name, value in space.items() if not name.startswith(("__", "@")))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
