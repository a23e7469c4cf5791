"""Why each bank failed, as the story, the picture and the table of banks all tell it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abm.results import Result
from abm.shocks import Opening
from abm.system import Floats


def at_failure(result: Result, column: str) -> Floats:
    """A column of ``banks`` as it stood in the round in which each bank failed, and as it stands for the others."""
    values = result.banks[column].to_numpy(dtype=float, copy=True)
    if (history := result.history) is not None:
        rounds = history["round"].to_numpy()
        rows = (rounds == history["default_round"].to_numpy(dtype=int, na_value=-1)) & (rounds < len(result.rounds))
        values[result.system.names.get_indexer(history["bank"].array[rows])] = history[column].to_numpy()[rows]
    return values


def causes(result: Result, opening: Opening) -> NDArray[np.str_]:
    """For each bank: "" if it stands, or "trigger", "illiquid", "insolvent", "decision", "closed", "ratio" or "thin".

    Where a behaviour sets terms, the ratio that decided is not known, and "terms" stands for the last three.
    Equity goes on falling after a bank has failed, so a run without its history may have to say "unknown".
    """
    banks = result.banks
    told = banks["cause"].to_numpy(dtype=str) if opening.funding else np.full(len(banks), "")
    in_round_0 = banks["default_round"].to_numpy(dtype=int, na_value=-1) == 0
    insolvent = at_failure(result, "equity") < -opening.slack
    if opening.funding:
        insolvent = (told == "insolvent") | ((told == "shock") & insolvent)
    closure = opening.funding.fail_ratio if opening.funding else -1.0
    tests = {
        "": ~banks["defaulted"].to_numpy(),
        "trigger": opening.trigger | (opening.wiped_out & in_round_0 & ~insolvent),
        "illiquid": told == "illiquid",
        "unknown": result.history is None and not opening.funding,
        "insolvent": insolvent,
        "decision": told == "decision",
        "terms": "terms" in result._acting,
        "closed": closure > 0,
        "ratio": (closure < 0) & (opening.min_ratio > 0),
    }
    return np.select([np.broadcast_to(test, len(banks)) for test in tests.values()], list(tests), "thin")
