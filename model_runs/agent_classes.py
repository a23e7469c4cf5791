"""A user's agent classes and functions, from the names given on the command line."""

from __future__ import annotations

import importlib
import importlib.util
import re
import sys
import zlib
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from abm.actors import Scoped
from abm.errors import InputError, Problem, option_error, quoted, suggestion

ARGUMENTS = {"agent_class": "agents", "behaviour": "behaviours", "param": "params", "measure": "measures"}
"""The flags that are named for one value, and the library's arguments that take them all."""


def load_classes(given: Mapping[str, Any]) -> dict[str, Any]:
    """Flags or arguments as the library takes them, each "FILE.py:CLASS" or "MODULE:CLASS" turned into the class."""

    def loaded(option: str, value: Any) -> Any:
        if isinstance(value, Scoped):
            return value
        if isinstance(value, Mapping) and option.startswith("behaviour"):
            return {banks: loaded(option, each) for banks, each in value.items()}
        if isinstance(value, str) and option.startswith("behaviour") and "=" in value:
            banks, _, name = value.rpartition("=")
            return {banks: loaded(option, name)}
        if isinstance(value, str) and option.startswith("behaviour") and not re.search(r":|\.py$", value):
            return value  # a bundled one, by name
        if isinstance(value, list | tuple):
            return [loaded(option, each) for each in value]
        return _load(option, value) if isinstance(value, str) else value

    return {ARGUMENTS.get(option, option): loaded(option, value) for option, value in given.items()}


def load_function(option: str, given: Any) -> Any:
    """A function, given as itself, "FILE.py:FUNCTION" or "MODULE:FUNCTION"."""
    function = _load(option, given, "function") if isinstance(given, str) else given
    if not callable(function):
        raise option_error(option, f"{quoted(given)} is not a function.")
    return function


def _load(option: str, name: str, kind: str = "class") -> Any:
    home, _, attribute = name.rpartition(":")
    if not home or not attribute.isidentifier():
        raise option_error(option, f"{quoted(name)} must be written FILE.py:{kind.upper()} or MODULE:{kind.upper()}.")
    path = Path(home if home.endswith(".py") else f"{home.replace('.', '/')}.py")
    if path.is_file():
        try:
            module = _from_file(path.resolve())
        except SyntaxError as error:
            raise InputError(Problem(f"{error.filename}, line {error.lineno}", f"{error.msg}.")) from None
    else:
        try:
            module = importlib.import_module(home)
        except (ModuleNotFoundError, TypeError) as error:
            if not home.startswith(getattr(error, "name", None) or ""):
                raise  # the user's module is there, and lacks something of its own
            raise option_error(option, f"there is no file or module {quoted(home)}.") from None
    if not hasattr(module, attribute):
        raise option_error(option, f"{home} has no {kind} {quoted(attribute)}.{suggestion(attribute, dir(module))}")
    return getattr(module, attribute)


def _from_file(path: Path) -> ModuleType:
    name = f"knockon_user_{path.stem}_{zlib.crc32(path.read_bytes()):x}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        assert spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        sys.path.append(str(path.parent))
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
