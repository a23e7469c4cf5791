"""A plan as bytes for another process or machine, with the user's own modules in it."""

from __future__ import annotations

import pickle
import sys
from functools import lru_cache
from types import ModuleType

import cloudpickle
import pandas as pd

import abm
from model_runs.sweeps.chunks import run_chunk
from model_runs.sweeps.code import Reach
from model_runs.sweeps.plan import Plan

_brought: set[str] = set()


def _python() -> str:
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def packed(plan: Plan) -> bytes:
    """A user's modules go in whole, since a worker could not import them. The versions can be read without them."""
    reach = Reach(plan.code)
    names = (reach.modules | reach.imported.keys()) & sys.modules.keys()
    own = [sys.modules[name] for name in names - cloudpickle.list_registry_pickle_by_value()]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        content = cloudpickle.dumps((plan, reach.imported))
    except (pickle.PicklingError, TypeError) as error:
        raise abm.InputError(f"Your code uses something that cannot be sent to a worker: {error}.") from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    return pickle.dumps((abm.__version__, _python() if plan.code else None, content))


def run_packed(content: bytes, start: int, stop: int) -> pd.DataFrame:
    """``run_chunk`` in another process, which unpacks the plan once."""
    plan, imported = _unpacked(content)
    for name, module in imported.items():
        if name in _brought or name not in sys.modules:
            _brought.add(name)
            sys.modules[name] = module
    return run_chunk(plan, start, stop)


@lru_cache(maxsize=2)
def _unpacked(content: bytes) -> tuple[Plan, dict[str, ModuleType]]:
    version, python, inner = pickle.loads(content)
    if version != abm.__version__:
        raise abm.InputError(f"A worker has Knockon {abm.__version__}, but the sweep was started with {version}.")
    if python not in (None, _python()):
        raise abm.InputError(
            f"A worker has Python {_python()}, but the sweep was started with {python}. "
            "Your own classes and functions can travel only between the same versions."
        )
    plan, imported = cloudpickle.loads(inner)
    return plan, imported
