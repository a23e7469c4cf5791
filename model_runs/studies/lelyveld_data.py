"""A synthetic Dutch system of December 2002, from van Lelyveld and Liedorp's Tables 2 to 6. Millions of euro."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.randomness import stream
from abm.system import BankingSystem, Floats
from model_runs.studies.calibration import Target, skewed_sample

ASSUMPTIONS = (
    "Europe takes 60% of foreign claims, North America 25% and the other three regions 5% each; a bank's "
    "balance-sheet items rank nearly alike within its type; larger borrowers are reported more often; the 18 "
    "branches that do not report spread their claims by liabilities within each kind of borrower; the regions lend "
    "the banks whatever the reports leave of their liabilities."
)
LARGE, _BRANCH = "large bank", "foreign branch"
LARGE_BANKS = ("NL01", "NL02", "NL03", "NL04")

_ITEMS = ("interbank_assets", "interbank_liabilities", "capital", "total_assets")
# Table 2: the number of banks, then the mean and standard deviation of each item.
_TYPES = {
    LARGE: (4, ((37_220, 15_203), (77_233, 33_778), (14_217, 6_823), (368_560, 210_418))),
    "other Dutch": (22, ((740, 1_094), (932, 1_281), (446, 631), (9_761, 17_077))),
    "foreign subsidiary": (29, ((338, 305), (628, 923), (105, 93), (1_508, 1_852))),
    _BRANCH: (27, ((682, 1_810), (748, 1_668), (16, 10), (1_045, 2_161))),
    "investment firm": (6, ((51, 35), (131, 158), (14, 6), (268, 237))),
}
_REPORTING_BRANCHES = 9  # Table 2. Those from the EU report neither capital nor large exposures (footnotes 6 and 10).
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
_SURVEY_TILT = (54.7 / 15.4) / (43.8 / 24.3)  # the mean odds of smaller to large borrowers, Table 6 over Table 5
_LARGE_ABROAD = {"large exposures": (72.6, 84.6), "survey": (76.3, 99.8)}  # section 4.1: the least and the most
_REGIONS = {"Europe": 0.6, "North America": 0.25, "Turkey": 0.05, "Asia": 0.05, "Rest of world": 0.05}


def synthetic_tables(seed: int) -> dict[str, pd.DataFrame]:
    """``banks`` with ``large_exposures``; and ``survey`` with ``survey_banks``, in which the regions' totals differ."""
    rng = stream(seed, "lelyveld")
    banks = pd.concat([_balance_sheets(group, rng) for group in _TYPES], ignore_index=True)
    banks.insert(0, "bank", [f"NL{number:02}" for number in range(1, len(banks) + 1)])
    reporting = banks.pop("reporting")
    counts = banks["group"].map(_REPORTS) * reporting / reporting.groupby(banks["group"]).transform("sum")
    outward = rng.permutation(_TYPES[LARGE][0])
    reports = _reports(banks, counts, "large exposures", outward, rng)
    surveyed = banks.nlargest(_SURVEYED, "interbank_assets").index
    survey = _reports(banks, pd.Series(_SURVEY_ANSWERS / _SURVEYED, surveyed.sort_values()), "survey", outward, rng)
    both = pd.concat([reports[~reports["lender"].isin(survey["lender"])], survey])
    return {
        "banks": _with_regions(banks, reports),
        "large_exposures": pd.concat([reports, _from_abroad(banks, reports)], ignore_index=True),
        "survey": pd.concat([survey, _from_abroad(banks, both, _SURVEY_TILT)], ignore_index=True),
        "survey_banks": _with_regions(banks, both),
    }


def _balance_sheets(group: str, rng: np.random.Generator) -> pd.DataFrame:
    count, moments = _TYPES[group]
    size, table = rng.standard_normal(count), pd.DataFrame({"group": [group] * count})
    reporting = rng.permutation(count) < (_REPORTING_BRANCHES if group == _BRANCH else count)
    for item, (mean, sd) in zip(_ITEMS, moments, strict=True):
        known, table[item] = reporting | (item != "capital"), float(mean)
        ranks = np.argsort(np.argsort((size + rng.normal(0, 0.3, count))[known]))
        table.loc[known, item] = skewed_sample(len(ranks), mean, sd)[ranks]
    least = np.maximum(table["interbank_assets"], table["interbank_liabilities"] + table["capital"])
    return table.assign(
        total_assets=np.maximum(table["total_assets"], 1.001 * least), can_fail=True, reporting=reporting
    )


def _reports(
    banks: pd.DataFrame, counts: pd.Series[float], source: str, outward: ArrayLike, rng: np.random.Generator
) -> pd.DataFrame:
    """About ``counts`` exposures for each lender in its index, split among kinds of borrower as its type's are.

    A lender with a count of nought lends to all. ``outward`` ranks the large banks by the share that they lend abroad.
    """
    names, lent = np.append(banks["bank"], list(_REGIONS)), banks["interbank_assets"].to_numpy()
    appeal = np.append(banks["interbank_liabilities"], list(_REGIONS.values()))
    kinds = np.append(np.where(banks["group"] == LARGE, 2, 1), [0] * len(_REGIONS))
    claims = np.zeros((len(banks), len(names)))
    for group, percentages in zip(_TYPES, _SHARES[source], strict=True):
        lenders, means = counts.index[banks["group"][counts.index] == group], np.array(percentages) / sum(percentages)
        shares = (
            _large_shares(means, source)[np.asarray(outward)] if group == LARGE else _shares(means, len(lenders), rng)
        )
        for lender, own in zip(lenders, shares, strict=False):
            for kind, part in enumerate(own):
                spread = appeal * (kinds == kind) * (np.arange(len(names)) != lender)
                if counts[lender]:
                    drawn = rng.choice(len(names), max(round(counts[lender] * part), 1), p=spread / spread.sum())
                    spread = np.bincount(drawn, rng.exponential(size=len(drawn)), len(names))
                claims[lender] += lent[lender] * part * spread / spread.sum()
    rows, columns = np.nonzero(claims)
    return pd.DataFrame({"lender": names[rows], "borrower": names[columns], "amount": claims[rows, columns]})


def _large_shares(means: Floats, source: str) -> Floats:
    """The four large banks' shares, with the published least, most and mean abroad."""
    least, most = np.array(_LARGE_ABROAD[source]) / 100
    middle = (4 * means[0] - least - most) / 2
    abroad = np.array([least, middle, middle, most])
    return np.column_stack([abroad, np.outer(1 - abroad, means[1:] / means[1:].sum())])


def _shares(means: Floats, count: int, rng: np.random.Generator) -> Floats:
    """A row of shares for each lender, ranging widely about these means."""
    shares = rng.dirichlet(means * 3, count) + 1e-3
    for _ in range(50 if count else 0):
        shares *= means / shares.mean(axis=0)
        shares /= shares.sum(axis=1, keepdims=True)
    return shares


def _from_abroad(banks: pd.DataFrame, reports: pd.DataFrame, tilt: float = 1) -> pd.DataFrame:
    """The regions' claims. Left to follow all liabilities, as silent lenders do, they would crowd out the reports.

    They leave room for the claims on smaller banks to be fitted to ``tilt`` times what is reported.
    """
    debts = banks.set_index("bank")["interbank_liabilities"]
    room = debts / np.where(banks["group"] == LARGE, 1, tilt)
    left = room - reports.groupby("borrower")["amount"].sum().reindex(debts.index, fill_value=0)
    rows = [(region, *debt) for region in _REGIONS for debt in left.clip(lower=0.01 * debts).items()]
    return pd.DataFrame(rows, columns=reports.columns)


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
            if (group, item) == (_BRANCH, "capital"):
                own = own[~np.isclose(own, mean)]
            yield "Table 2, standard deviations", statistic, sd, own.std(ddof=1)
    kinds = np.column_stack([~system.can_fail, system.can_fail & (groups != LARGE), groups == LARGE]).astype(float)
    for table, source in (("Table 5", "large exposures"), ("Table 6", "survey")):
        shares = 100 * (systems[source].exposures @ kinds) / systems[source].claims[:, None]
        for group, means in zip(_TYPES, _SHARES[source], strict=True):
            for borrowers, target, achieved in zip(
                _BORROWERS, means, shares[groups == group].mean(axis=0), strict=True
            ):
                yield table, f"{group}: % lent to {borrowers}", target, achieved
        abroad = shares[groups == LARGE, 0]
        for end, target, achieved in zip(
            ("least", "most"), _LARGE_ABROAD[source], np.sort(abroad)[[0, -1]], strict=True
        ):
            yield table, f"{LARGE}: {end} % lent to foreign regions", target, achieved
