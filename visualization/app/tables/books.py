"""Edits of a banking system that keep every bank's books balanced.

Other assets take up a change among a bank's assets, and deposits a change on the other side, so its size holds. When
one of the two runs out, the other grows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from abm.errors import InputError, Problem, quoted
from abm.options import EVERY
from abm.scenario import WEIGHTED_LINES
from abm.system import BankingSystem, tidy

LINES = {
    "liquid": "Liquid assets",
    "other_assets": "Other assets",
    "external_liabilities": "Deposits",
    "capital": "Capital",
}
BALANCING = ("other_assets", "external_liabilities")
_LONGEST_NAME = 60
_REPORTED_TOTALS = ("interbank_assets", "interbank_liabilities")


def with_line(system: BankingSystem, bank: int, line: str, figure: float) -> BankingSystem:
    """With one of a bank's ``LINES`` changed. Other assets and deposits take up a change in each other."""
    change, figures = figure - getattr(system, line)[bank], getattr(system, line).copy()
    figures[bank] = figure
    changed = replace(system, **{line: figures})
    if line not in BALANCING:
        return _balanced(changed, system, [bank])
    partner = BALANCING[line == "other_assets"]
    if not system._sized:
        raise InputError(Problem(LINES[line], "the banks table gives capital alone, so there is no such line."))
    if getattr(system, partner)[bank] + change < -system._slack[bank]:
        least = in_full(getattr(system, line)[bank] - getattr(system, partner)[bank])
        cause = f"it must be at least {least}, since {LINES[partner].lower()} take up the change and would run out."
        raise InputError(Problem(LINES[line], cause))
    size = system.total_assets[bank] + change
    rest = system.total_assets - system.other_assets if partner == "other_assets" else system.debts + system.capital
    figures = getattr(system, partner).copy()
    figures[bank] = max(_without_noise(size - rest[bank], size), 0)
    return replace(changed, **{partner: figures})


def with_loan(system: BankingSystem, lender: int, borrower: int, figure: float) -> BankingSystem:
    """With one claim changed, made or, at 0, ended."""
    if lender == borrower:
        raise InputError(Problem("Loan", "a bank cannot lend to itself."))
    changed = _with_exposures(system, _with_cell(system.exposures, lender, borrower, figure))
    return _balanced(changed, system, [lender, borrower])


def with_holding(system: BankingSystem, bank: int, asset: int, figure: float) -> BankingSystem:
    """With a bank's amount of one marketable asset changed."""
    return _balanced(replace(system, holdings=_with_cell(system.holdings, bank, asset, figure)), system, [bank])


def with_asset(system: BankingSystem, name: str) -> BankingSystem:
    """With a marketable asset that no bank holds yet."""
    name = _checked(name, "New asset", system.assets, WEIGHTED_LINES)
    holdings = sparse.hstack([system.holdings, sparse.csr_array((len(system), 1))])
    return replace(system, assets=(*system.assets, name), holdings=tidy(holdings))


def renamed(system: BankingSystem, bank: int, name: str) -> BankingSystem:
    """With another name for a bank."""
    others = system.names.delete(bank)
    return replace(system, names=others.insert(bank, _checked(name, "Name", others)))


def with_bank(system: BankingSystem) -> BankingSystem:
    """With one more bank, last in order: of the median size and capital, with no loans or holdings."""
    names = ("New bank" if number == 1 else f"New bank {number}" for number in count(1))
    size = float(f"{np.median(system.total_assets):.2g}") or 100.0
    capital = min(max(float(f"{np.median(system.capital):.2g}"), 0.0), size)
    own = {"liquid": 0.0, "other_assets": size, "external_liabilities": size - capital, "capital": capital}
    own |= {"rwa": size, "can_fail": True}
    n, assets = len(system), len(system.assets)
    return replace(
        _by_column(system, lambda name, column: np.append(column, own.get(name, np.nan))),
        names=system.names.insert(n, next(name for name in names if name not in system.names)),
        exposures=tidy(sparse.block_diag([system.exposures, sparse.csr_array((1, 1))])),
        holdings=tidy(sparse.vstack([system.holdings, sparse.csr_array((1, assets))])),
    )


def without_bank(system: BankingSystem, bank: int) -> BankingSystem:
    """Without a bank. Loans to it become other assets, and loans from it deposits."""
    if len(system) == 1:
        raise InputError(Problem("Remove this bank", "it is the only one. Add another first."))
    stay = np.arange(len(system)) != bank
    lent, borrowed = system.exposures[:, [bank]].toarray()[:, 0], system.exposures[[bank]].toarray()[0]
    settled = replace(
        system, other_assets=system.other_assets + lent, external_liabilities=system.external_liabilities + borrowed
    )
    rest = replace(_by_column(settled, lambda _, column: column[stay]), names=system.names[stay])
    return _with_exposures(replace(rest, holdings=tidy(system.holdings[stay])), tidy(system.exposures[stay][:, stay]))


def taken_up(before: BankingSystem, after: BankingSystem, edited: tuple[int, str] | None = None) -> list[str]:
    """How each bank's balancing lines moved, apart from the line that was ``edited``."""
    old = before.names.get_indexer(after.names)
    return [
        f"{after.names[bank]}’s {LINES[line].lower()} {'rose' if change[bank] > 0 else 'fell'} by "
        f"{in_full(abs(change[bank]))}"
        for line in BALANCING
        for change in [getattr(after, line) - getattr(before, line)[old]]
        for bank in np.flatnonzero((old >= 0) & (np.abs(change) > after._slack)).tolist()
        if after._sized and (bank, line) != edited
    ]


def in_full(figure: float) -> str:
    """A figure as it can be typed: ten significant digits, or all those before the point.

    Thousands are set apart by narrow spaces, since a comma could be read back as a decimal mark.
    """
    text = f"{figure:,.0f}" if abs(figure) >= 1e9 else f"{figure:,.10g}"
    return text.replace(",", "\N{NARROW NO-BREAK SPACE}" * bool(abs(figure) >= 1e4))


def _balanced(changed: BankingSystem, before: BankingSystem, banks: Iterable[int]) -> BankingSystem:
    other, deposits = changed.other_assets.copy(), changed.external_liabilities.copy()
    for bank in banks:
        held = changed.liquid[bank] + changed.marketable[bank] + changed.claims[bank]
        owed = changed.debts[bank] + changed.capital[bank]
        size = max(before.total_assets[bank], held, owed)
        other[bank], deposits[bank] = (_without_noise(size - part, size) for part in (held, owed))
    return replace(changed, other_assets=other, external_liabilities=deposits)


def _without_noise(figure: float, size: float) -> float:
    """79.3 for 79.30000000000001: the last digit of a balance sheet of this size is only rounding."""
    return round(float(figure), 14 - int(np.floor(np.log10(size)))) if size > 0 else 0.0


def _with_cell(matrix: sparse.csr_array, row: int, column: int, figure: float) -> sparse.csr_array:
    one = sparse.csr_array(([1.0], ([row], [column])), shape=matrix.shape)
    return tidy(matrix - matrix.multiply(one) + figure * one)


def _with_exposures(system: BankingSystem, exposures: sparse.csr_array) -> BankingSystem:
    details = {name: column for name, column in system.details.items() if name not in _REPORTED_TOTALS}
    return replace(system, exposures=exposures, details=details)


def _by_column(system: BankingSystem, change: Callable[[str, Any], Any]) -> BankingSystem:
    def each(columns: Mapping[str, Any]) -> dict[str, Any]:
        return {name: old if isinstance(old, InputError) else change(name, old) for name, old in columns.items()}

    system = system._with_own_columns()
    lines = each({line: getattr(system, line) for line in LINES})
    return replace(system, **lines, details=each(system.details), _on_demand=each(system._on_demand))


def _checked(typed: str, field: str, taken: pd.Index | tuple[str, ...], reserved: tuple[str, ...] = ()) -> str:
    name = " ".join(typed.split())
    if not name or len(name) > _LONGEST_NAME or not name.isprintable():
        raise InputError(Problem(field, f"give a name of 1 to {_LONGEST_NAME} visible characters."))
    if name in taken:
        raise InputError(Problem(field, f"{quoted(name)} is taken."))
    if name in (EVERY, *reserved):
        raise InputError(Problem(field, f"{quoted(name)} has a meaning in the rules. Choose another name."))
    return name
