"""Running a range of a sweep's runs, wherever that happens."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from numpy.typing import NDArray

import abm
from abm.engines.door import HEADLINE, MATRIX_LIMIT, Cascades
from abm.engines.outcomes import not_settled
from abm.engines.shocks import round_limit
from abm.scenario import Scenario, with_settings
from model_runs.sweeps.plan import Plan, has_random_shock, has_random_system


def run_chunk(plan: Plan, start: int, stop: int) -> pd.DataFrame:
    """A row for each run. One that fails has its reason under ``error``, and no figures."""
    grid, runs = plan.grid, np.arange(start, stop)
    seeds, found = grid.seeds(runs), np.zeros(len(runs), HEADLINE)
    errors = np.full(len(runs), "", dtype=object)
    for cell in range(start // grid.replicates, (stop - 1) // grid.replicates + 1):
        rows = slice(max(cell * grid.replicates - start, 0), (cell + 1) * grid.replicates - start)
        _run_cell(plan, grid.settings(cell), seeds[rows], found[rows], errors[rows])
    failed = errors != ""
    figures = {
        name: pd.arrays.IntegerArray(found[name].copy(), failed)
        if HEADLINE[name].kind == "i"
        else np.where(failed, np.nan, found[name])
        for name in plan.measures
    }
    keys = {"run": runs, **grid.columns(runs // grid.replicates), "replicate": runs % grid.replicates, "seed": seeds}
    return pd.DataFrame({**keys, **figures, "error": pd.array(errors, dtype="str")}, copy=False)


def rewires_in_kernel(plan: Plan, settings: Mapping[str, Any]) -> bool:
    """Whether a cell's replicates differ only in the wiring of identical banks, which the kernel can draw itself.

    It settles them in the equilibrium's general round, and knows nothing of the ledger.
    """
    values = with_settings(plan.values, settings)
    simple = (
        not (Scenario.pick(values)._ledger or has_random_shock(values) or values.get("net"))
        and values.get("size", 10) <= MATRIX_LIMIT
    )
    return plan.engine == "kernel" and values.get("network") == "homogeneous" and simple


def _run_cell(
    plan: Plan, settings: Mapping[str, Any], seeds: NDArray[Any], found: NDArray[Any], errors: NDArray[Any]
) -> None:
    values = with_settings(plan.values, settings)
    if rewires_in_kernel(plan, settings):
        system, scenario = plan.case(settings, plan.grid.seed)
        found[:] = Cascades(system, scenario).rewired(seeds)
        if (stuck := found["rounds"] < 0).any():
            errors[stuck] = _reason(not_settled(round_limit(system, scenario)))
        return
    varies = bool(plan.classes) or has_random_system(values) or has_random_shock(values)
    for k, seed in enumerate(seeds.tolist() if varies else seeds[:1].tolist()):
        rows = slice(k, k + 1) if varies else slice(None)
        try:
            system, scenario = plan.case(settings, seed)
            found[rows] = Cascades(system, scenario, plan.behaviour).headline()
        except (Exception, SystemExit) as error:  # whatever a user's agents raise must not cost the other runs
            errors[rows] = _reason(error)


def _reason(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"[:500]


def run_packed(packed: bytes, start: int, stop: int) -> pd.DataFrame:
    """``run_chunk`` in another process, which unpacks the plan once."""
    return run_chunk(_unpacked(packed), start, stop)


@lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> Plan:
    version, plan = cloudpickle.loads(packed)
    if version != abm.__version__:
        raise abm.InputError(f"A worker has Knockon {abm.__version__}, but the sweep was started with {version}.")
    unpacked: Plan = plan
    return unpacked
