"""Banks as the subjects of sentences. ``sizes`` has a figure for every bank, in the system's order."""

from __future__ import annotations

import pandas as pd

from abm.results import Result
from visualization.words import amount, bank_name, is_number, names, start


def who(result: Result, sizes: pd.Series[float], verbs: str = "") -> str:
    """The banks with a size above zero, largest first, and the form of "sells/sell" that goes with them."""
    banks = result.system.names[sizes[sizes > 0].sort_values(ascending=False, kind="stable").index]
    subject = f"all {len(banks):,} banks" if len(banks) == len(sizes) > 4 else names(map(bank_name, banks.tolist()))
    return f"{subject} {verbs.split('/')[len(banks) > 1]}" if verbs else subject


def in_all(sizes: pd.Series[float]) -> str:
    """The sum of the sizes above zero."""
    return amount(sizes[sizes > 0].sum()) + " in all" * int((sizes > 0).sum() > 1)


def costs(result: Result, sizes: pd.Series[float]) -> str:
    """Who pays how much, as in "Alder 5". A name that ends in a number is kept apart from the amount."""
    banks = who(result, sizes)
    if is_number(banks.rpartition(" ")[2]):
        return f"{banks} a total of {amount(sizes[sizes > 0].sum())}"
    return f"{banks} {in_all(sizes)}"


def tell(result: Result, sizes: pd.Series[float], verbs: str, rest: str, opening: str = "") -> list[str]:
    """One sentence, or none if no size is above zero. ``rest`` follows the amount."""
    if not (sizes > 0).any():
        return []
    return [start(f"{opening}{who(result, sizes, verbs)} {amount(sizes[sizes > 0].sum())}{rest}.")]


def by_bank(result: Result, events: pd.DataFrame, bank: str, column: str) -> pd.Series[float]:
    """A column of trades, calls or actions, summed for each bank."""
    sums = events.groupby(bank)[column].sum().reindex(result.system.names, fill_value=0.0)
    return sums.reset_index(drop=True).astype(float)
