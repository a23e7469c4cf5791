"""Completing balance sheets from the lines that the user has."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from abm.errors import InputError, Problem, counted, listed
from abm.io.tables import Table
from abm.messages import give
from abm.system import SLACK, Flags, Floats


def complete(
    banks: Table, marketable: Floats, claims: Floats, debts: Floats, stretch: bool, no_deposits: bool
) -> dict[str, Floats]:
    """``capital``, ``liquid``, ``other_assets`` and ``external_liabilities``, by the three ways of docs/model.md."""
    liquid = banks["liquid"] if "liquid" in banks else np.zeros(len(banks))
    known = liquid + marketable + claims
    given = {
        field: banks[field]
        for field in ("capital", "total_assets", "other_assets", "external_liabilities")
        if field in banks
    }
    capital, total, other, external = (
        given.get(f) for f in ("capital", "total_assets", "other_assets", "external_liabilities")
    )
    size = np.maximum.reduce([known, debts, *(np.abs(column) for column in given.values())])

    def beyond_rounding(gap: Floats) -> Flags:
        return _beyond_rounding(gap, size, [liquid, *given.values()])

    def refuse(faulty: Flags, cause: Callable[[int], str]) -> None:
        banks.places.refuse(
            faulty, lambda row: f"the balance sheet of {banks.show('bank', row)} does not add up: " + cause(row)
        )

    if capital is None and external is None and no_deposits:
        external = np.zeros(len(banks))
    if capital is None and external is None:
        cause = (
            "a balance sheet needs capital or external_liabilities, and there is neither column. "
            "If one has another name, " + give("column", {"capital": "HEADER"}) + "."
        )
        raise InputError(*banks.places.log.problems, Problem(banks.places.name, cause))

    too_small = np.zeros(len(banks), dtype=bool)
    advice = "Correct it, or " + give("stretch", True) + " to enlarge its total."
    if total is not None and other is None:
        too_small = beyond_rounding(known - total)
        refuse(
            too_small & (not stretch),
            lambda k: (
                f"its claims, liquid assets and holdings come to {known[k]:,.10g}, "
                f"above total_assets of {total[k]:,.10g}. " + advice
            ),
        )
        other = np.maximum(total - known, 0)
    elif total is not None and other is not None:
        items = known + other
        refuse(
            beyond_rounding(np.abs(items - total)),
            lambda k: f"its assets come to {items[k]:,.10g}, but total_assets is {total[k]:,.10g}.",
        )

    if external is not None:
        other = np.zeros(len(banks)) if other is None else other
        assets, owed = known + other, external + debts
        implied = assets - owed
        if capital is not None:
            stated = capital
            refuse(
                beyond_rounding(np.abs(implied - stated)),
                lambda k: (
                    f"assets of {assets[k]:,.10g} less liabilities of {owed[k]:,.10g} "
                    f"is {implied[k]:,.10g}, but capital is {stated[k]:,.10g}."
                ),
            )
            implied = np.where(np.abs(implied - stated) <= 0.1 * SLACK * size, stated, implied)
        capital = implied
    else:
        assert capital is not None
        outside = capital - known + debts  # other assets less external liabilities
        if other is None:
            other = np.maximum(outside, 0)
        else:
            short, assets, stated = beyond_rounding(outside - other), known + other, capital
            refuse(
                short & (not stretch),
                lambda k: (
                    f"capital of {stated[k]:,.10g} and interbank debts of {debts[k]:,.10g} exceed "
                    f"its assets of {assets[k]:,.10g}. " + advice
                ),
            )
            too_small |= short
            other = np.maximum(other, outside)
        external = np.maximum(other - outside, 0)

    if stretch and too_small.any():
        names = listed(banks["bank"].filter(too_small).to_pylist())
        count = counted(int(too_small.sum()), "bank")
        banks.places.log.note(f"{banks.places.name}: total assets enlarged to cover the positions of {count}: {names}.")
    return {"capital": capital, "liquid": liquid, "other_assets": other, "external_liabilities": external}


def _beyond_rounding(gap: Floats, size: Floats, columns: list[Floats]) -> Flags:
    """Rounding explains a millionth of the balance sheet, or up to a thousandth if the figures are that coarse."""
    beyond: Flags = gap > 1e-6 * size
    if beyond.any():
        figures = np.nan_to_num(np.concatenate(columns))
        for decimals in range(-3, 7):
            scaled = figures * 10.0**decimals
            if np.all(np.abs(scaled - np.round(scaled)) <= 1e-9 * np.abs(scaled)):
                return beyond & (gap > np.minimum(0.5 * 10.0**-decimals * (len(columns) + 2), 1e-3 * size))
    return beyond
