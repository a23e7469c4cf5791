"""A synthetic Dutch system of December 2002, from van Lelyveld and Liedorp's Tables 2 to 6. Millions of euro."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from abm.randomness import stream
from abm.system import BankingSystem, Floats
from model_runs.studies.calibration import Target, skewed_sample

ASSUMPTIONS = (
    "Europe takes 60% of foreign claims, North America 25% and the other three regions 5% each; a bank's "
    "balance-sheet items rank nearly alike within its type; larger borrowers are reported more often."
)
LARGE = "large bank"

_ITEMS = ("interbank_assets", "interbank_liabilities", "capital", "total_assets")
# Table 2: the number of banks, then the mean and standard deviation of each item.
_TYPES = {
    LARGE: (4, ((37_220, 15_203), (77_233, 33_778), (14_217, 6_823), (368_560, 210_418))),
    "other Dutch": (22, ((740, 1_094), (932, 1_281), (446, 631), (9_761, 17_077))),
    "foreign subsidiary": (29, ((338, 305), (628, 923), (105, 93), (1_508, 1_852))),
    "foreign branch": (27, ((682, 1_810), (748, 1_668), (16, 10), (1_045, 2_161))),
    "investment firm": (6, ((51, 35), (131, 158), (14, 6), (268, 237))),
}
_REPORTS = dict(zip(_TYPES, (277, 341, 341, 111, 26), strict=True))  # Table 3, limits and outstandings together
_SURVEYED, _SURVEY_ANSWERS = 10, 261  # Table 4
_BORROWERS = ("foreign regions", "smaller banks", "large banks")
# Tables 5 and 6: each type's claims on those borrowers, in per cent.
_SHARES = {
    "large exposures": (
        (78.8, 6.8, 14.4),
        (20.5, 42.3, 37.3),
        (47.2, 26.5, 26.5),
        (20.3, 69.5, 10.1),
        (22.1, 41.2, 36.6),
    ),
    "survey": ((90.3, 4.2, 5.5), (19.1, 58.3, 22.7), (45.5, 37.1, 17.4), (15.6, 78.7, 5.6), (18.7, 51.5, 29.8)),
}
_REGIONS = {"Europe": 0.6, "North America": 0.25, "Turkey": 0.05, "Asia": 0.05, "Rest of world": 0.05}


def synthetic_tables(seed: int) -> dict[str, pd.DataFrame]:
    """``banks`` with ``large_exposures``; and ``survey`` with ``survey_banks``, in which the regions' totals differ."""
    rng = stream(seed, "lelyveld")
    banks = pd.concat([_balance_sheets(group, rng) for group in _TYPES], ignore_index=True)
    banks.insert(0, "bank", [f"NL{number:02}" for number in range(1, len(banks) + 1)])
    counts = banks["group"].map({group: _REPORTS[group] / count for group, (count, _) in _TYPES.items()})
    reports = _reports(banks, counts, "large exposures", rng)
    surveyed = banks.nlargest(_SURVEYED, "interbank_assets").index
    survey = _reports(banks, pd.Series(_SURVEY_ANSWERS / _SURVEYED, surveyed), "survey", rng)
    with_regions = _with_regions(banks, reports)
    # Left to follow all liabilities, as silent lenders do, the regions would lend to each other.
    abroad = [(region, *bank) for region in _REGIONS for bank in banks[["bank", "interbank_liabilities"]].to_numpy()]
    return {
        "banks": with_regions,
        "large_exposures": pd.concat([reports, pd.DataFrame(abroad, columns=reports.columns)], ignore_index=True),
        "survey": survey,
        "survey_banks": _with_regions(banks, pd.concat([reports[~reports["lender"].isin(survey["lender"])], survey])),
    }


def _balance_sheets(group: str, rng: np.random.Generator) -> pd.DataFrame:
    count, moments = _TYPES[group]
    size, table = rng.standard_normal(count), pd.DataFrame({"group": [group] * count})
    for item, (mean, sd) in zip(_ITEMS, moments, strict=True):
        table[item] = skewed_sample(count, mean, sd)[np.argsort(np.argsort(size + rng.normal(0, 0.3, count)))]
    least = np.maximum(table["interbank_assets"], table["interbank_liabilities"] + table["capital"])
    return table.assign(total_assets=np.maximum(table["total_assets"], 1.001 * least), can_fail=True)


def _reports(banks: pd.DataFrame, counts: pd.Series[float], source: str, rng: np.random.Generator) -> pd.DataFrame:
    """About ``counts`` exposures for each lender in its index, split among kinds of borrower as its type's are."""
    debts, large = banks.set_index("bank")["interbank_liabilities"], (banks["group"] == LARGE).to_numpy()
    kinds, rows = (pd.Series(_REGIONS), debts[~large], debts[large]), []
    for group, means in zip(_TYPES, _SHARES[source], strict=True):
        lenders = banks.loc[counts.index].query("group == @group")
        shares = _shares(np.array(means) / sum(means), len(lenders), 100 if group == LARGE else 3, rng)
        for position, own in zip(lenders.index, shares, strict=True):
            lender, lent = banks["bank"][position], banks["interbank_assets"][position]
            for kind, part in zip(kinds, own, strict=True):
                weights = kind.drop(lender, errors="ignore")
                drawn = rng.choice(weights.index, max(round(counts[position] * part), 1), p=weights / weights.sum())
                amounts = lent * part * rng.dirichlet(np.ones(len(drawn)))
                rows += [(lender, *report) for report in zip(drawn, amounts, strict=True)]
    table = pd.DataFrame(rows, columns=["lender", "borrower", "amount"])
    return table.groupby(["lender", "borrower"], as_index=False).sum()


def _shares(means: Floats, count: int, likeness: float, rng: np.random.Generator) -> Floats:
    """A row of shares for each lender, with these means. The large banks' are alike, and the others' range widely."""
    shares = rng.dirichlet(means * likeness, count) + 1e-3
    for _ in range(50 if count else 0):
        shares *= means / shares.mean(axis=0)
        shares /= shares.sum(axis=1, keepdims=True)
    return shares


def _with_regions(banks: pd.DataFrame, reports: pd.DataFrame) -> pd.DataFrame:
    """The regions borrow what is reported on them, and lend what it takes to balance the market."""
    borrowed = reports.groupby("borrower")["amount"].sum().reindex(list(_REGIONS), fill_value=0).to_numpy()
    gap = banks["interbank_liabilities"].sum() - banks["interbank_assets"].sum()
    lent = (borrowed.sum() + gap) * np.array(list(_REGIONS.values()))
    regions = {"bank": list(_REGIONS), "group": "region", "interbank_assets": lent, "interbank_liabilities": borrowed}
    rest = {"capital": 0.0, "total_assets": 1.001 * np.maximum(lent, borrowed), "can_fail": False}
    return pd.concat([banks, pd.DataFrame(regions | rest)], ignore_index=True)


def targets(systems: Mapping[str, BankingSystem]) -> Iterator[Target]:
    """The paper's statistics beside those of the systems as they were estimated."""
    system = systems["large exposures"]
    groups = system.details["group"]
    items = dict(zip(_ITEMS, (system.claims, system.debts, system.capital, system.total_assets), strict=True))
    yield "Section 4.1.1", "banks", 88, system.can_fail.sum()
    for group, (_, moments) in _TYPES.items():
        for (item, values), (mean, sd) in zip(items.items(), moments, strict=True):
            statistic, own = f"{group}: {item.replace('_', ' ')}", values[groups == group]
            yield "Table 2, means", statistic, mean, own.mean()
            yield "Table 2, standard deviations", statistic, sd, own.std(ddof=1)
    kinds = np.column_stack([~system.can_fail, system.can_fail & (groups != LARGE), groups == LARGE]).astype(float)
    for table, source in (("Table 5", "large exposures"), ("Table 6", "survey")):
        shares = 100 * (systems[source].exposures @ kinds) / systems[source].claims[:, None]
        for group, means in zip(_TYPES, _SHARES[source], strict=True):
            for borrowers, target, achieved in zip(
                _BORROWERS, means, shares[groups == group].mean(axis=0), strict=True
            ):
                yield table, f"{group}: % lent to {borrowers}", target, achieved
