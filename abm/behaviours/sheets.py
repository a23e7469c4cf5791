"""The banks' figures by name, as an engine supplies them and as a behaviour reads them."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abm import rules
from abm.behaviours.behaviour import Misuse
from abm.errors import listed, quoted, suggestion
from abm.shocks import Opening
from abm.system import Floats, read_only

Key: TypeAlias = str | tuple[str, Any]

SUPPLIED = (
    *("capital", "equity", "liquid", "book", "other_assets", "claims", "external_liabilities", "debts", "total_assets"),
    *("weighted_assets", "loss_shock", "loss_credit", "loss_market", "loss_funding", "support", "bailed_in"),
    *("borrowed", "lending_cut", "sold", "share_sold", "liquid_sold", "due", "called", "paid", "recovery", "lgd"),
    *("withdrawn", "other_weight"),
)
"""What an engine supplies by bank, and a behaviour reads as it is.

An engine also supplies ``failed_in`` (-1 for a standing bank), ``aside``, ``slack``, ``weighted_unsaleable``,
``can_fail``, and ``("own", term)`` for the three ratios before any behaviour's; ``("holdings", a)`` and
``("prices", a)`` for the asset at that position; ``round`` and ``seed`` by scenario; and ``lender``, ``borrower``,
``lent`` and ``uncalled`` by loan, where a spare place has -1 for its two banks.
"""

TERMS = ("min_ratio", "target_ratio", "fail_ratio", "resizes", "add_back")


class Figures(dict[Key, NDArray[Any]]):
    """Read-only arrays with a row for each of ``rows`` scenarios, each fetched when it is first asked for."""

    def __init__(self, rows: int, fetch: Callable[[Key], Any]) -> None:
        self.rows, self._fetch = rows, fetch

    def __missing__(self, key: Key) -> NDArray[Any]:
        values = self._fetch(key)
        if values.ndim < 2 or len(values) < self.rows:
            values = np.broadcast_to(values, (self.rows, values.shape[-1]))
        self[key] = values = read_only(values)
        return values


def before_shocks(figures: Figures, opening: Opening, varied: Callable[[Key], Any]) -> Figures:
    """The books before any shock. ``varied`` gives a line that differs by scenario, or None."""
    system, weights = opening.system, opening.weights
    lines = {"liquid", "other_assets", "external_liabilities", "claims", "debts", "total_assets"}

    def fetch(key: Key) -> Any:
        name, asset = key if isinstance(key, tuple) else (key, None)
        if name in ("lender", "borrower", "slack", "lgd", "can_fail", "own"):
            return figures[key]
        if name == "other_weight":
            return np.broadcast_to(weights.other_assets, len(system))
        if name in ("capital", "equity"):
            return figures["capital"]
        if (own := varied({"uncalled": "lent", "holdings": "book"}.get(name, name))) is not None:
            return own
        if name in lines or name == "book":
            return system.marketable if name == "book" else getattr(system, name)
        if name in ("lent", "uncalled"):
            return system.exposures.data
        if name == "holdings":
            return system.holdings @ (1.0 * (np.arange(len(system.assets)) == asset))
        if name == "weighted_unsaleable":
            return weights.claims * found["claims"] + weights.other_assets * found["other_assets"]
        if name == "weighted_assets":
            book = sum(weight * found["holdings", a] for a, weight in enumerate(weights.assets))
            return weights.liquid * found["liquid"] + book + found["weighted_unsaleable"]
        return np.ones(1) if name == "prices" else np.full(len(system), {"recovery": 1, "failed_in": -1}.get(name, 0.0))

    opened = Figures(figures.rows, fetch)
    found: Figures = weakref.proxy(opened)  # a cycle would keep each cascade's arrays until the collector ran
    return opened


class Sheets:
    """The banks' numbers, under the names that a ``Bank`` has for them. Each has a row for each scenario.

    ``claims`` is each bank's total, as marked, and ``default_round`` is NaN for a bank that stands.
    """

    _figures: Figures
    _opening: Opening
    _terms: Mapping[str, Floats]
    """What behaviours have set, and NaN where they have not."""

    def __init__(self, figures: Figures, opening: Opening, terms: Mapping[str, Floats] | None = None) -> None:
        vars(self).update(_figures=figures, _opening=opening, _terms=terms or {})

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name in SUPPLIED:
            return self._figures[name]
        if name in TERMS:
            return read_only(self._term(name))
        if name.startswith("_"):
            raise AttributeError(name)
        raise Misuse(f"the books have no {quoted(name)}.{suggestion(name, dir(self))} For a column, use column().")

    def __dir__(self) -> list[str]:
        return [*SUPPLIED, *TERMS, *(name for name in dir(type(self)) if not name.startswith("_"))]

    def __setattr__(self, name: str, value: Any) -> None:
        raise Misuse(f"writing to {name} would unbalance the books, or be lost. Take an action, or use state().")

    def _term(self, name: str) -> NDArray[Any]:
        return np.broadcast_to(self._compact(name), (self._figures.rows, len(self._opening.system)))

    def _compact(self, name: str) -> NDArray[Any]:
        """A term, in one row if it is the same in all."""
        values = self._figures["own", name] if name.endswith("ratio") else np.full((1, 1), 1.0 * (name == "resizes"))
        values = values if values.strides[0] else values[:1]
        if name in self._terms:
            values = np.where(np.isnan(self._terms[name]), values, self._terms[name])
        if name == "target_ratio":
            return np.asarray(np.maximum(values, self._compact("min_ratio")))
        if name == "fail_ratio":
            return np.where(values < 0, -np.inf, values)  # np.maximum would pass a NaN on
        return values > 0 if name == "resizes" else values

    def _line_of_failure(self) -> Floats:
        ratio = self._compact("fail_ratio")
        if not (unset := ratio < 0).any():
            return np.asarray(ratio * self.weighted_assets)
        standard = self._compact("min_ratio") * self._figures["weighted_unsaleable"]
        return np.asarray(standard if unset.all() else np.where(unset, standard, ratio.clip(0) * self.weighted_assets))

    @property
    def failed(self) -> NDArray[np.bool_]:
        """Whether the bank failed in an earlier round."""
        return read_only(self._figures["failed_in"] >= 0)

    @property
    def default_round(self) -> Floats:
        """The round in which it failed."""
        return read_only(np.where(self.failed, self._figures["failed_in"], np.nan))

    @property
    def can_fail(self) -> NDArray[np.bool_]:
        """False for a bank that fails only when a shock names it."""
        return read_only(self._figures["can_fail"] > 0)

    @property
    def failing(self) -> NDArray[np.bool_]:
        """Whether the standard test of capital would fail the bank now."""
        at_zero, slack = self._opening.scenario.default_at_zero, self._figures["slack"]
        fails: Any = rules.must_fail(self.equity + self.add_back, self._line_of_failure(), 1.0, slack, at_zero)
        return read_only(fails & self.can_fail & ~self.failed)

    @property
    def buffer(self) -> Floats:
        """Equity that the bank can still lose before it must fail."""
        return read_only(self.equity + self.add_back - self._line_of_failure())

    @property
    def need(self) -> Floats:
        """The weighted assets that a bank below ``min_ratio`` must shed to reach ``target_ratio``, cash included."""
        equity, weighted, target = self.equity + self.add_back, self.weighted_assets, self._compact("target_ratio")
        below = (equity < self._compact("min_ratio") * weighted - self._figures["slack"]) & (target > 0) & ~self.failed
        return read_only(np.where(below, weighted - equity / target, 0.0))

    @property
    def weights(self) -> Mapping[str, float]:
        """By asset, its risk weight."""
        return dict(zip(self._opening.system.assets, self._opening.weights.assets.tolist(), strict=True))

    @property
    def liquid_weight(self) -> float:
        """The risk weight of liquid assets."""
        return self._opening.weights.liquid

    @property
    def unsaleable(self) -> Floats:
        """Assets that have no market: claims, as written down, and other assets."""
        return read_only(self.claims + self.other_assets)

    @property
    def owed(self) -> Floats:
        """Debts to depositors and to other banks."""
        return read_only(self.external_liabilities + self.debts)

    @property
    def short(self) -> Floats:
        """How much of ``due`` its liquid assets do not cover."""
        lacking = self.due - self.liquid
        return read_only(np.where((lacking > self._figures["slack"]) & ~self.failed, lacking, 0.0))

    @property
    def holdings(self) -> Mapping[str, Floats]:
        """By asset, the units that each bank holds."""
        return _ByAsset("holdings", self._figures, self._opening.system.assets)

    @property
    def prices(self) -> Mapping[str, Floats]:
        """By asset, its price: one column, which broadcasts over the banks."""
        return _ByAsset("prices", self._figures, self._opening.system.assets)

    @property
    def loans(self) -> Loans:
        """The interbank loans."""
        return Loans(self._figures, len(self._opening.system))


def position_of(asset: str, assets: tuple[str, ...]) -> int:
    """Where a behaviour's asset stands among the system's."""
    if asset not in assets:
        hint = suggestion(str(asset), assets) or f" The assets are {listed(assets) or 'none'}."
        raise _NoAsset(f"there is no asset {quoted(asset)}.{hint}")
    return assets.index(asset)


class _NoAsset(Misuse, KeyError):
    __str__ = Exception.__str__


class _ByAsset(Mapping[str, Floats]):
    def __init__(self, name: str, figures: Figures, assets: tuple[str, ...]) -> None:
        self._name, self._figures, self._assets = name, figures, assets

    def __getitem__(self, asset: str) -> Floats:
        return self._figures[self._name, position_of(asset, self._assets)]

    def __setitem__(self, asset: str, value: Any) -> None:
        raise Misuse(f"writing to {self._name} would unbalance the books. Use sell() or buy().")

    def __iter__(self) -> Iterator[str]:
        return iter(self._assets)

    def __len__(self) -> int:
        return len(self._assets)


def shaped(what: str, values: ArrayLike, shape: tuple[int, int], each: str = "bank", kind: Any = float) -> NDArray[Any]:
    """A behaviour's figures with a row for each scenario, and a column for each bank or loan."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise Misuse(f"{what} was given {quoted(values)}. Give a number for each {each}.")
    if array.shape != shape:
        if array.ndim > 2 or any(
            size not in (1, wanted) for size, wanted in zip(array.shape[::-1], shape[::-1], strict=False)
        ):
            raise Misuse(
                f"{what} was given an array of shape {array.shape}, but needs a number for each of the {shape[1]:,} "
                f"{each}s on the last axis. Any axis before that is of scenarios."
            )
        array = np.broadcast_to(array, shape)
    return array.astype(kind or array.dtype, copy=False)


class Loans:
    """Figures by loan have a loan on the last axis. Where networks differ by scenario, spare places hold loans of 0."""

    _figures: Figures
    _banks: int

    def __init__(self, figures: Figures, banks: int) -> None:
        vars(self).update(_figures=figures, _banks=banks)

    def __setattr__(self, name: str, value: Any) -> None:
        raise Misuse(f"writing to loans.{name} would unbalance the books. Use call_loans() or convert_loans().")

    @property
    def amount(self) -> Floats:
        """What is outstanding, at face value."""
        return self._figures["lent"]

    @property
    def uncalled(self) -> Floats:
        """What is outstanding and has not been called."""
        return self._figures["uncalled"]

    def at_lender(self, by_bank: ArrayLike) -> NDArray[Any]:
        """For each loan, its lender's figure."""
        return self._at("lender", by_bank)

    def at_borrower(self, by_bank: ArrayLike) -> NDArray[Any]:
        """For each loan, its borrower's figure."""
        return self._at("borrower", by_bank)

    def by_lender(self, by_loan: ArrayLike) -> Floats:
        """For each bank, the sum over the loans that it has made."""
        return self._by("lender", by_loan)

    def by_borrower(self, by_loan: ArrayLike) -> Floats:
        """For each bank, the sum over the loans that it owes."""
        return self._by("borrower", by_loan)

    def _at(self, party: str, by_bank: ArrayLike) -> NDArray[Any]:
        parties = self._figures[party]
        values = shaped(f"at_{party}()", by_bank, (len(parties), self._banks), kind=None)
        if not parties.strides[0]:  # one network
            return values.take(parties[0], axis=1)
        return values.take(parties + np.arange(0, values.size, self._banks)[:, None]) * (parties >= 0)

    def _by(self, party: str, by_loan: ArrayLike) -> Floats:
        parties, size = self._figures[party], self._figures.rows * self._banks
        values = shaped(f"by_{party}()", by_loan, (len(parties), parties.shape[1]), "loan")
        places = np.where(parties < 0, size, parties + np.arange(0, size, self._banks)[:, None])
        return np.bincount(places.ravel(), values.ravel(), size + 1)[:size].reshape(-1, self._banks).astype(float)
