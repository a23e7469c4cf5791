"""Banks as the subjects of sentences. ``sizes`` has a figure for every bank, in the system's order."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.results import Result
from abm.system import Floats
from visualization.text.words import amount, bank_name, is_number, names, start

Columns = dict[str, NDArray[Any]]
"""Figures for every bank, by the name of their column in a result's ``banks``."""


def in_rounds(result: Result, *numbers: int) -> list[Columns]:
    """The figures of ``Result.at_round`` for each of these rounds, as arrays: a slider cannot wait for tables."""
    history = result.history
    assert history is not None
    figures = {name: column.to_numpy() for name, column in history.items() if column.dtype in (float, bool)}
    figures["default_round"] = history["default_round"].to_numpy(dtype=int, na_value=-1)
    banks, rounds = result.system.names.get_indexer(pd.Index(history["bank"])), history["round"].to_numpy()
    found = []
    for number in numbers:
        latest, rows = np.zeros(len(result.system), dtype=int), np.flatnonzero(rounds <= max(number, 0))
        np.maximum.at(latest, banks[rows], rows)
        found.append({str(name): values[latest] for name, values in figures.items()})
    return found


def who(result: Result, sizes: Floats, verbs: str = "") -> str:
    """The banks with a size above zero, largest first, and the form of "sells/sell" that goes with them."""
    banks = result.system.names[np.argsort(-sizes, kind="stable")[: (sizes > 0).sum()]]
    subject = f"all {len(banks):,} banks" if len(banks) == len(sizes) > 4 else names(map(bank_name, banks.tolist()))
    return f"{subject} {verbs.split('/')[len(banks) > 1]}" if verbs else subject


def orderer(result: Result) -> str:
    """Whoever may have ordered an action, to begin a sentence."""
    if "behaviours" not in result._acting:
        return "An agent"
    return "A behaviour or an agent" if "agents" in result._acting else "A behaviour"


def in_all(sizes: Floats) -> str:
    """The sum of the sizes above zero."""
    return amount(sizes[sizes > 0].sum()) + " in all" * int((sizes > 0).sum() > 1)


def costs(result: Result, sizes: Floats) -> str:
    """Who pays how much, as in "Alder 5". A name that ends in a number is kept apart from the amount."""
    banks = who(result, sizes)
    if is_number(banks.rpartition(" ")[2]):
        return f"{banks} a total of {amount(sizes[sizes > 0].sum())}"
    return f"{banks} {in_all(sizes)}"


def tell(result: Result, sizes: Floats, verbs: str, rest: str, opening: str = "") -> list[str]:
    """One sentence, or none if no size is above zero. ``rest`` follows the amount."""
    if not (sizes > 0).any():
        return []
    return [start(f"{opening}{who(result, sizes, verbs)} {amount(sizes[sizes > 0].sum())}{rest}.")]


def by_bank(result: Result, events: pd.DataFrame, bank: str, column: str) -> Floats:
    """A column of trades, calls or actions, summed for each bank."""
    sums = events.groupby(bank)[column].sum().reindex(result.system.names, fill_value=0.0)
    return sums.to_numpy(dtype=float)
