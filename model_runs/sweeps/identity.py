"""All that a sweep's results depend on, as plain data: what decides whether a folder holds this very sweep."""

from __future__ import annotations

import ast
import builtins
import hashlib
import inspect
import pickle
import sys
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from abm.actors import Actors, Scoped, is_bundled, own_bases
from abm.io.files import Upload
from abm.io.scenario_file import FIELDS
from abm.io.writing import jsonable
from abm.system import BankingSystem
from model_runs.sweeps.code import Reach
from model_runs.sweeps.grid import CLASSES, Choice
from model_runs.sweeps.plan import Plan


def identity(plan: Plan) -> dict[str, Any]:
    """Take this before any of the user's code has run, since that may fill a cache that it reads."""
    values = {
        name: fingerprint(value)
        for name, value in plan.values.items()
        if name not in FIELDS or name in plan.own or fingerprint(value) != FIELDS[name].default
    }
    axes = {name: [fingerprint(value) for value in axis] for name, axis in plan.grid.axes.items()}
    classes = {name: given if name == "params" else code_mark(given) for name, given in plan.classes.items()}
    behaves = any(each.behaviours for each in plan.all_actors)  # only they read columns of the user's own
    further = {
        "system": None if plan.system is None else code_mark(plan.system),
        "measures": {name: code_mark(function) for name, function in plan.measures.items()} or None,
        "analysis": None if plan.analysis == "run" else plan.analysis,
        "threshold": plan.threshold,
        "design": list(plan.grid.design) or None,
        "paired": plan.grid.paired or None,
        "columns": plan.system._other_columns_mark() if behaves and isinstance(plan.system, BankingSystem) else None,
    }
    engine = plan.engine or ("agents" if any(each.own_agents for each in plan.all_actors) else "kernel")
    found: dict[str, Any] = jsonable({**values, **classes, "grid": list(axes.items()), "engine": engine})
    return found | {"replicates": plan.grid.replicates} | {k: mark for k, mark in further.items() if mark is not None}


def code_mark(given: Any) -> Any:
    """Classes, a function or a system, by content. Bundled behaviours go by name."""
    if isinstance(given, tuple) and given and all(isinstance(e, Scoped) and is_bundled(e.behaviour) for e in given):
        return {"bundled": Actors(behaviours=given).named["behaviours"]}
    return fingerprint(given) if isinstance(given, BankingSystem) else {"code": Reach(given).sha256}


def _choice_mark(value: Any) -> Any:
    return code_mark(value) if isinstance(value, tuple) else {"code": Reach(value).sha256}


def fingerprint(value: Any) -> Any:
    """A plain value as it is; a table, from a file or not, as the hash of its content."""
    if value is None or isinstance(value, int | float | str | tuple | Mapping):
        return value
    if isinstance(value, Choice):
        return {"name": value.name, **({} if value.value is None else _choice_mark(value.value))}
    if isinstance(value, BankingSystem):
        return [fingerprint(table) for table in value.tables().values()]
    if isinstance(value, pd.DataFrame):
        content = f"{list(value.columns)}".encode() + pd.util.hash_pandas_object(value).to_numpy().tobytes()
    else:
        content = value.data if isinstance(value, Upload) else pickle.dumps(value)
    return {"sha256": hashlib.sha256(content).hexdigest()}


def in_format_1(plan: Plan, found: dict[str, Any]) -> dict[str, Any]:
    """The identity as format 1 has it, with each class by its source, where that is all that the class depends on."""
    given = {name: plan.classes[name] for name in CLASSES if name in plan.classes and name != "behaviours"}
    return found | {name: source_mark(each) for name, each in given.items() if _source_says_all(each)}


def source_mark(cls: Any) -> Any:
    """Format 1 knows a class by its name and code: its file's, or in a notebook its methods'."""
    if isinstance(cls, Mapping):
        return {bank: source_mark(each) for bank, each in cls.items()}
    if isinstance(cls, tuple):
        return [source_mark(each) for each in cls]
    methods = [method.__code__ for method in vars(cls).values() if inspect.isfunction(method)]
    code = repr([(m.co_code, m.co_names, [c for c in m.co_consts if not inspect.iscode(c)]) for m in methods]).encode()
    with suppress(OSError, TypeError):
        code = inspect.getsource(cls if cls.__module__ == "__main__" else inspect.getmodule(cls) or cls).encode()
    return {"class": cls.__name__, "sha256": hashlib.sha256(code).hexdigest()}


def _source_says_all(cls: Any) -> bool:
    if isinstance(cls, Mapping | tuple):
        return all(map(_source_says_all, cls.values() if isinstance(cls, Mapping) else cls))
    if not own_bases(cls):
        return True
    try:
        nodes = list(ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls)))))
    except (OSError, TypeError, SyntaxError):
        return False
    if Reach(cls).modules - {cls.__module__}:
        return False
    if cls.__module__ != "__main__" and "<locals>" not in cls.__qualname__:
        return True
    names = [node for node in nodes if isinstance(node, ast.Name)]
    methods = [each.__code__ for each in vars(cls).values() if inspect.isfunction(each)]
    local = {name for code in methods for name in (*code.co_varnames, *code.co_cellvars)}
    outer = {node.id for node in names if isinstance(node.ctx, ast.Load)} - local - {cls.__name__}
    space = vars(builtins) | vars(sys.modules[cls.__module__])
    return not any(set(code.co_freevars) - {"__class__"} for code in methods) and all(
        (callable(value := space.get(name)) or inspect.ismodule(value)) and not Reach(value).modules for name in outer
    )
