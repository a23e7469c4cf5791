"""A banking system before any shock."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from abm.errors import InputError, Problem, listed, quoted, suggestion
from abm.messages import give

if TYPE_CHECKING:
    import networkx as nx

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Positions = NDArray[np.intp]

MAX_BANKS = 10_000_000
MAX_LINKS = 100_000_000

_LINES = ("liquid", "other_assets", "external_liabilities", "capital", "total_assets")

SLACK = 1e-12
"""Share of a balance sheet within which a bank counts as exactly on a line."""


def tidy(matrix: Any) -> sparse.csr_array:
    """A matrix as the system stores it: compressed by row, sorted, with no repeated or zero entries."""
    stored = (
        matrix
        if isinstance(matrix, sparse.csr_array) and matrix.dtype == float
        else sparse.csr_array(matrix, dtype=float)
    )
    if not (stored.has_canonical_format and stored.data.all()):
        stored = stored.copy()
        stored.sum_duplicates()
        stored.eliminate_zeros()
    stored.indices, stored.indptr = (part.astype(np.int32, copy=False) for part in (stored.indices, stored.indptr))
    return stored


def totals(exposures: sparse.csr_array) -> tuple[Floats, Floats]:
    """What each bank has lent, and what it has borrowed."""
    banks = exposures.shape[0]
    if exposures.nnz < 10_000:  # where SciPy's overhead is most of the cost
        return exposures @ np.ones(banks), np.bincount(exposures.indices, exposures.data, banks).astype(float)
    return exposures @ np.ones(banks), np.ones(banks) @ exposures


class Displayed:
    """Shows as a figure and tables in a notebook."""

    def _repr_html_(self) -> str:
        # The library draws nothing itself, so this one call goes up, by name, and only when a notebook asks.
        return str(import_module("visualization.notebook").shown(self))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view of the array that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


class BanksTable(Protocol):
    """The table that a system was read from, for columns that nothing has needed yet. See ``abm.io.on_demand``."""

    @property
    def names(self) -> list[str]: ...
    @property
    def mark(self) -> str | None: ...
    def field_under(self, name: str) -> str | None: ...
    def column(self, name: str) -> Floats | None: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BankingSystem(Displayed):
    """Balance sheets, portfolios and interbank claims. Make one with ``load`` or ``generate``, which validate it.

    Arrays are read-only and in the order of ``names``: ``capital``, ``liquid``, ``other_assets`` and
    ``external_liabilities``. Two are sparse: ``exposures[i, j]`` is lender i's claim on borrower j, and
    ``holdings[i, a]`` is bank i's amount of ``assets[a]``, at a price of 1. ``details`` holds the optional columns of
    the banks table, ``date`` its date in a series, and ``notes`` what a reader of the results should know of the data.
    """

    names: pd.Index
    capital: Floats
    liquid: Floats
    other_assets: Floats
    external_liabilities: Floats
    exposures: sparse.csr_array
    holdings: sparse.csr_array
    assets: tuple[str, ...] = ()
    details: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    source: str = "the banks table"
    date: str | None = None
    _sized: bool = True
    """False if only capital is known, so that total assets are those of the smallest balance sheet that fits."""
    _on_demand: Mapping[str, Floats | InputError] = field(default_factory=dict)
    """Columns that few options need: their values, NaN where empty, or the error to raise when one is needed."""
    _shocks: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """The shocks that columns of the banks table give, by option and bank. ``read_side_tables`` puts them to use."""
    _table: BanksTable | None = None
    """Where the columns of the user's own are read from. It has a row for each bank but the outside counterparty."""
    _has_outside: bool = False
    """Whether the last bank is the outside counterparty that an estimate added."""
    _assumed: tuple[str, ...] = ()
    """How the banks differ from those that the user gave, a sentence each. Every answer repeats them."""
    _known: Mapping[str, Any] = field(default_factory=dict)
    """The ``known`` cells and the ``reporting_threshold`` that its exposures were estimated under, if any."""

    def __post_init__(self) -> None:
        for name in ("capital", "liquid", "other_assets", "external_liabilities"):
            object.__setattr__(self, name, read_only(getattr(self, name)))
        for matrix in (self.exposures, self.holdings):
            matrix.data = read_only(matrix.data)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<BankingSystem: {len(self):,} banks, {self.exposures.nnz:,} exposures, {len(self.assets):,} assets>"

    @cached_property
    def _totals(self) -> tuple[Floats, ...]:
        return tuple(read_only(total) for total in totals(self.exposures))

    @property
    def claims(self) -> Floats:
        """Each bank's interbank assets, at face value."""
        return self._totals[0]

    @property
    def debts(self) -> Floats:
        """Each bank's interbank liabilities."""
        return self._totals[1]

    @cached_property
    def marketable(self) -> Floats:
        """Each bank's holdings of all marketable assets."""
        return read_only(self.holdings @ np.ones(len(self.assets)))

    @cached_property
    def total_assets(self) -> Floats:
        """Each bank's assets of every kind."""
        return read_only(self.liquid + self.marketable + self.other_assets + self.claims)

    @cached_property
    def can_fail(self) -> Flags:
        """False for a bank that fails only when a shock names it."""
        return read_only(self.details.get("can_fail", np.ones(len(self), dtype=bool)))

    @cached_property
    def _slack(self) -> Floats:
        return read_only(SLACK * np.maximum(self.total_assets, self.external_liabilities + self.debts))

    @cached_property
    def _supply(self) -> Floats:
        return read_only(np.bincount(self.holdings.indices, self.holdings.data, len(self.assets)).astype(float))

    @cached_property
    def _by_borrower(self) -> sparse.csc_array:
        return self.exposures.tocsc()

    @cached_property
    def _loans_by_borrower(self) -> sparse.csc_array:
        """Each borrower's lenders, with the position of each loan among the exposures in place of its amount."""
        claims = self.exposures
        numbered = np.arange(claims.nnz, dtype=np.int32), claims.indices, claims.indptr
        return sparse.csr_array(numbered, shape=claims.shape).tocsc()

    @cached_property
    def netted(self) -> Self:
        """The system once each pair of banks has offset its mutual claims. Capital is unchanged."""
        return replace(self, exposures=tidy((self.exposures - self.exposures.T).maximum(0)))

    def banks_table(self) -> pd.DataFrame:
        """One row per bank, in the form that ``load`` reads. A lone asset called ``illiquid`` is a column."""
        items: dict[str, Any] = {"bank": self.names, "liquid": self.liquid}
        if self.assets == ("illiquid",):
            items["illiquid"] = self.marketable
        items |= {"other_assets": self.other_assets, "external_liabilities": self.external_liabilities}
        items |= {"capital": self.capital, "total_assets": self.total_assets, **self.details}
        items |= {name: self._read_column(name) for name in self._shocks}
        return pd.DataFrame(items | {k: v for k, v in self._on_demand.items() if not isinstance(v, InputError)})

    def exposures_table(self) -> pd.DataFrame:
        """One row per claim: lender, borrower, amount."""
        return exposures_table(self.names, self.exposures)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that make up the system, by the name of the argument of ``load`` that takes each."""
        tables = {"banks": self.banks_table(), "exposures": self.exposures_table()}
        if self.assets not in ((), ("illiquid",)):
            held = self.holdings.tocoo()
            assets = np.array(self.assets, dtype=object)[held.col]
            tables["holdings"] = pd.DataFrame({"bank": self.names[held.row], "asset": assets, "amount": held.data})
        return tables

    def to_networkx(self) -> nx.DiGraph:
        """A graph with an edge from lender to borrower, which ``load`` reads back. Holdings are ``holding:ASSET``."""
        import networkx as nx

        banks = self.banks_table().drop(columns="illiquid", errors="ignore").set_index("bank")
        banks[[f"holding:{asset}" for asset in self.assets]] = self.holdings.toarray()
        graph: nx.DiGraph = nx.DiGraph()
        for name, row in banks.to_dict("index").items():
            graph.add_node(name, **{str(key): value for key, value in row.items() if not pd.isna(value)})
        graph.add_weighted_edges_from(self.exposures_table().itertuples(index=False), weight="amount")
        return graph

    def _with_more_capital(self, amounts: Floats, held: Flags | None = None) -> Self:
        """The system with new capital, paid in as liquid assets. Banks that are ``held`` can no longer fail."""
        details = self.details if held is None else {**self.details, "can_fail": self.can_fail & ~held}
        richer = replace(self, capital=self.capital + amounts, liquid=self.liquid + amounts, details=details)
        same = ("_totals", "_by_borrower", "_loans_by_borrower", "marketable")
        vars(richer).update({name: getattr(self, name) for name in same})
        return richer

    def _without_shocks(self) -> Self:
        """The same banks, with no column that gives a shock."""
        return replace(self, _shocks={}) if self._shocks else self

    def _positions(self, names: Iterable[str], option: str) -> Positions:
        """Where the named banks stand, or an error that blames ``option``."""
        names = list(names)
        if len(names) > 20:
            positions = self.names.get_indexer(pd.Index(names))
        else:
            positions = np.array(
                [self.names.get_loc(name) if name in self.names else -1 for name in names], dtype=np.intp
            )
        if unknown := [name for name, position in zip(names, positions, strict=True) if position < 0]:
            hints = [suggestion(name, self.names[:20_000]) for name in unknown[:5]] + [""] * len(unknown)
            causes = (f"bank {quoted(name)} is not in {self.source}.{hints[k]}" for k, name in enumerate(unknown))
            raise InputError(*(Problem(option, cause, is_option=True) for cause in causes))
        return positions

    def _column(self, name: str) -> Floats | None:
        """The numbers under a header of the banks table, in the order of ``names``; None if there is no such column.

        An empty cell is NaN, and the outside counterparty has 0. A faulty cell raises ``InputError``. A line of the
        balance sheet is as the system holds it now, whether the table gave it or it was worked out.
        """
        if name not in self._columns_read:
            values = self._read_column(name)
            if values is not None and self._has_outside and np.isnan(values[-1]):
                values = np.append(values[:-1], 0.0)
            self._columns_read[name] = None if values is None else read_only(values)
        return self._columns_read[name]

    def _with_own_columns(self) -> BankingSystem:
        """With the user's own columns of numbers read, so that ``banks_table`` has them and banks can be added."""
        own: dict[str, Any] = {}
        for name in self._table.names if self._table else ():
            with suppress(InputError):  # a column of text
                if name not in self._fields and (values := self._column(name)) is not None:
                    own[name] = values
        return replace(self, _on_demand={**self._on_demand, **own}, _table=None) if own else self

    @cached_property
    def _columns_read(self) -> dict[str, Floats | None]:
        return {}

    def _read_column(self, name: str) -> Floats | None:
        field = name if name in self._fields or not self._table else self._table.field_under(name)
        if field in ("bank", "group", "date") and (field != "group" or field in self.details):
            raise InputError(Problem(self.source, f"the {quoted(name)} column holds the {field}, which is no number."))
        if field and field in self._shocks:
            return np.array([self._shocks[field].get(bank, np.nan) for bank in self.names])
        if field in _LINES:
            return np.asarray(getattr(self, field))
        if field == "illiquid" and field in self.assets:
            return np.asarray(self.holdings[:, [self.assets.index(field)]].toarray()[:, 0])
        if field in self._fields:
            if isinstance(values := {**self.details, **self._on_demand}[field], InputError):
                raise values
            return np.asarray(values, dtype=float)
        own = self._table.column(name) if self._table and field is None else None
        return np.append(own, 0.0) if own is not None and self._has_outside else own

    @property
    def _fields(self) -> tuple[str, ...]:
        return (*_LINES, *["illiquid"] * ("illiquid" in self.assets), *self.details, *self._on_demand, *self._shocks)

    @property
    def _column_names(self) -> tuple[str, ...]:
        """The names that ``_column`` knows."""
        own = self._table.names if self._table else ()
        return tuple(dict.fromkeys([*(name for name in self._fields if name != "group"), *own]))

    def _other_columns_mark(self) -> str | None:
        """A hash of the columns that ``tables`` leaves out, the same in every process. None if there are none."""
        return self._table.mark if self._table else None

    def _detail(self, column: str, purpose: str) -> Floats:
        """An optional column that ``purpose`` needs for every bank."""
        if column not in self.details:
            cause = (
                f"there is no {column} column, which {purpose} needs. Add it, or "
                + give("column", {column: "HEADER"})
                + "."
            )
            raise InputError(Problem(self.source, cause))
        if (empty := np.isnan(self.details[column])).any():
            raise InputError(
                Problem(self.source, f"{column} is empty for {listed(self.names[empty])}; {purpose} needs it.")
            )
        return self.details[column]


def exposures_table(names: pd.Index, exposures: sparse.csr_array) -> pd.DataFrame:
    """A matrix of claims as a list."""
    links = exposures.tocoo()
    return pd.DataFrame({"lender": names[links.row], "borrower": names[links.col], "amount": links.data})


def from_capital(names: pd.Index, capital: Floats, exposures: sparse.csr_array, **rest: Any) -> BankingSystem:
    """A system known by capital alone, closed with Souza, Tabak and Guerra's fictitious outside creditor."""
    claims, debts = totals(exposures)
    outside = capital - claims + debts
    return BankingSystem(
        names=names,
        capital=capital,
        liquid=np.zeros(len(names)),
        other_assets=np.maximum(outside, 0),
        external_liabilities=np.maximum(-outside, 0),
        exposures=exposures,
        holdings=no_holdings(len(names)),
        _sized=False,
        **rest,
    )


def no_holdings(banks: int) -> sparse.csr_array:
    """The holdings of a system with no marketable assets."""
    return sparse.csr_array((np.empty(0), np.empty(0, np.int32), np.zeros(banks + 1, np.int32)), shape=(banks, 0))
