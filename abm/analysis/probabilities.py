"""Each bank's probability of default, from wherever the user has it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.errors import InputError, Problem, listed, quoted, warn
from abm.io.inputs import Reading
from abm.io.reading_log import ReadingLog
from abm.io.side_tables import read_covariance, read_pds
from abm.messages import give, if_typed
from abm.options.analyses import Probabilities
from abm.system import BankingSystem, Flags, Floats


def has_probabilities(system: BankingSystem, options: Probabilities) -> bool:
    """Whether any source of them was given."""
    return "pd" in system.details or options.pds is not None or options.pd is not None


def default_probabilities(system: BankingSystem, options: Probabilities, needed: Flags) -> Floats:
    """From ``pds``, else the ``pd`` column, else the general ``pd``. NaN is left only where none is ``needed``."""
    if not has_probabilities(system, options):
        cause = (
            "there is no pd column. Add one, or "
            + give("pds")
            + if_typed(" (a table such as merton.csv)")
            + ", or "
            + give("pd")
            + " for all banks."
        )
        raise InputError(Problem(system.source, cause))
    values = np.array(system.details.get("pd", np.full(len(system), np.nan)), dtype=float)
    if options.pds is not None:
        given = options.pds if isinstance(options.pds, Mapping) else read_pds(options.pds, system)
        values[system._positions(map(str, given), "pds")] = list(given.values())
    values[(values == 0) & ~system.can_fail] = np.nan
    unset = np.isnan(values) & system.can_fail
    values[unset] = options.pd or np.nan
    if options.pd and not unset.any():
        warn(["The general pd has no effect, because every bank has its own."])

    problems = [
        Problem(
            system.source, f"the pd of {quoted(system.names[k])} is {values[k]:g}, but must be above 0 and below 1."
        )
        for k in np.flatnonzero((values <= 0) | (values >= 1)).tolist()
    ]
    if (missing := np.isnan(values) & needed & system.can_fail).any():
        problems.append(Problem(system.source, f"there is no pd for {listed(system.names[missing])}."))
    if problems:
        raise InputError(*problems)
    return values


def with_side_tables(chosen: Mapping[str, Any], system: BankingSystem, reading: Reading) -> dict[str, Any]:
    """The options, with any table of pds or of their covariances read the way the other tables are."""
    read, log = dict(chosen), ReadingLog()
    for name, reader in (("pds", read_pds), ("pd_covariance", read_covariance)):
        if read.get(name) is not None and not isinstance(read[name], Mapping):
            read[name] = reader(read[name], system, reading, log)
    warn(log.notes)
    return read
