"""From a user's tables, or from a generator, to a validated ``BankingSystem``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar, Unpack

import numpy as np
import pandas as pd
from scipy import sparse

from abm.actors import columns_read
from abm.errors import InputError, Problem, counted, listed, option_error, warn
from abm.io.balance_sheets import complete
from abm.io.claims import claims_matrix
from abm.io.files import Opener
from abm.io.inputs import Files, Inputs
from abm.io.layouts import RATIOS, SHOCKS
from abm.io.mappings import refuse_unused
from abm.io.reading_log import Origin, ReadingLog
from abm.io.sources import Sources, read_sources
from abm.io.tables import Table
from abm.messages import give
from abm.options.networks import Generation, idle_input_notes
from abm.options.typed import EstimateOptions, LoadOptions
from abm.system import BankingSystem, exposures_table, no_holdings, tidy, totals

T = TypeVar("T")
_DETAILS = ("group", "pd", "rwa", "lgd", "can_fail", "interbank_assets", "interbank_liabilities", *RATIOS)
_SIZES = ("total_assets", "other_assets", "external_liabilities")


def load(
    banks: Any = None, exposures: Any = None, holdings: Any = None, **options: Unpack[LoadOptions]
) -> BankingSystem:
    """Read and check a banking system. Every fault is reported in one ``InputError``.

    Each table is a path or a DataFrame; ``exposures`` may also be a NumPy or SciPy matrix, lenders in rows, and
    ``banks`` a NetworkX graph or a workbook that holds them all. ``options`` are those of docs/data.md. Anything
    worth knowing about the data is issued as a ``DataWarning`` and kept in the system's ``notes``.
    """
    inputs = Inputs().replace(banks=banks, exposures=exposures, holdings=holdings, **options)
    system = only(read_systems(inputs, {}))
    warn([*system.notes, *idle_input_notes(options)])
    return system


def load_series(
    banks: Any, exposures: Any = None, holdings: Any = None, **options: Unpack[LoadOptions]
) -> dict[str, BankingSystem]:
    """Read tables that have a ``date`` column, as a system for each date, earliest first."""
    series = read_systems(Inputs().replace(banks=banks, exposures=exposures, holdings=holdings, **options), {})
    if None in series:
        raise InputError(Problem(series[None].source, "there is no date column. Use load for a single system."))
    warn([*(note for system in series.values() for note in system.notes), *idle_input_notes(options)])
    return {str(date): system for date, system in series.items()}


def estimate(banks: Any, method: str = "max-entropy", **options: Unpack[EstimateOptions]) -> pd.DataFrame:
    """Estimate exposures (lender, borrower, amount) from the banks' ``interbank_assets`` and ``interbank_liabilities``.

    The table needs no other figures. To go straight on to a cascade, use ``load(banks, estimate=method)`` instead.
    """
    table, notes = estimated_table(Inputs().replace(banks=banks, estimate=method, **options))
    warn(notes)
    return table


def only(series: dict[str | None, T]) -> T:
    """The one entry of a series, or an error that asks for a date."""
    if len(series) > 1:
        raise option_error(
            "date", f"the tables hold {len(series):,} dates ({listed(series, 6)}). To choose one, " + give("date") + "."
        )
    return next(iter(series.values()))


def read_systems(inputs: Inputs, later: Mapping[str, Any] | None = None) -> dict[str | None, BankingSystem]:
    """A system for each date; the only key is None if there are no dates. ``later`` may name side tables."""
    _check_options(inputs)
    log = ReadingLog(wanted=columns_read([(later or {}).get(name) for name in ("behaviour", "behaviours")]))
    if inputs.network:
        from abm.networks.generation import generated

        refuse_unused(Opener(inputs, log), {}, later)
        made = generated(Generation.pick(inputs.given()))
        return {None: replace(made, notes=(*made.notes, *log.notes)) if log.notes else made}
    sources = read_sources(inputs, log, later)
    built = {date: _system(tables, inputs, log) for date, tables in sources.items()}
    log.check()
    return {
        date: replace(system, date=date, notes=(*log.notes, *_oddities(system, date)))
        for date, system in built.items()
        if system is not None
    }


def estimated_table(inputs: Inputs) -> tuple[pd.DataFrame, list[str]]:
    """The estimate for every date, and the notes on it."""
    _check_options(inputs)
    log, parts = ReadingLog(), []
    for date, tables in read_sources(inputs, log).items():
        tables.banks.refuse_repeats("bank")
        part = exposures_table(*_estimated(tables, inputs, log)[:2])
        parts.append(part.assign(date=date) if date else part)
    return pd.concat(parts, ignore_index=True), [*log.notes, *idle_input_notes(inputs.given())]


def _check_options(inputs: Inputs) -> None:
    given = [name for name, value in inputs.given().items() if value is not None and name != "seed"]
    files = [name for name in given if name in Files.model_fields or name == "estimate"]
    shape = [name for name in given if name in Generation.model_fields]
    if inputs.network and files:
        raise option_error(files[0], "this cannot go with a generated network. Give files or network, not both.")
    if shape and not inputs.network:
        raise option_error(shape[0], "this shapes a generated system, so it needs network too.")
    if inputs.banks is None and not inputs.network:
        raise option_error("banks", "a table of banks is needed, or a network to generate.")
    if {"estimate", "prior", "large_exposures", "survey", "density", "known", "reporting_threshold"} & set(given):
        from abm.networks.estimation import check_options

        check_options(inputs, inputs.exposures is not None)


def _estimated(
    tables: Sources, inputs: Inputs, log: ReadingLog
) -> tuple[pd.Index, sparse.csr_array, dict[str, Any], tuple[str, ...]]:
    """The names, the claims, and what was known of them."""
    from abm.io.known import known_cells
    from abm.networks.estimation import balanced, estimate_matrix

    banks, home = tables.banks, tables.banks.places.name
    for field in ("interbank_assets", "interbank_liabilities"):
        if field not in banks:
            cause = (
                f"there is no {field} column to estimate from. If it has another name, "
                + give("column", {field: "HEADER"})
                + "."
            )
            log.problems.append(Problem(home, cause))
        elif not log.problems:
            banks.places.refuse(
                np.isnan(banks[field]), lambda _: "an interbank total is empty. Write 0 if there is none."
            )
    reports = {
        name: claims_matrix(table, banks["bank"], home)
        for name, table in tables.others.items()
        if name not in ("holdings", "known")
    }
    known = known_cells(tables.others["known"], banks["bank"], home) if "known" in tables.others else None
    log.check()
    reported = balanced(_names(banks), banks["interbank_assets"], banks["interbank_liabilities"], inputs.balance, home)
    matrix, notes = estimate_matrix(reported, inputs, reports, known)
    for note in notes:
        log.note(note)
    return reported.names, matrix, {"known": known, "reporting_threshold": inputs.reporting_threshold}, reported.assumed


def _names(banks: Table) -> pd.Index:
    return pd.Index(banks["bank"].to_pandas())


def _system(tables: Sources, inputs: Inputs, log: ReadingLog) -> BankingSystem | None:
    """The system of one date, or None if the log holds faults."""
    banks, home, n = tables.banks, tables.banks.places.name, len(tables.banks)
    banks.refuse_repeats("bank")
    holdings, assets = _holdings(banks, tables.others.get("holdings"))
    names, stretch, known = _names(banks), inputs.stretch, dict[str, Any]()
    assumed: tuple[str, ...] = ()
    if inputs.estimate:
        names, exposures, known, assumed = _estimated(tables, inputs, log)
    elif (claims := tables.others.get("exposures")) is not None:
        exposures = claims_matrix(claims, banks["bank"], home, inputs.negative_exposures)
        stretch |= bool((claims["amount"] < 0).any())  # repaired exposures no longer match the reported totals
    else:
        exposures = tidy(sparse.csr_array((n, n)))
        if np.any(banks.columns.get("interbank_assets", 0) > 0):
            log.note(
                f"{home} reports interbank assets, but no exposures are given. To estimate them, "
                + give("estimate")
                + "."
            )

    lent, borrowed = totals(exposures)
    if any(not problem.place.startswith(home) for problem in log.problems):
        lent, borrowed = lent * np.nan, borrowed * np.nan  # with claims missing, sums would be faulted for nothing
    sheets: dict[str, Any] = complete(
        banks, holdings @ np.ones(len(assets)), lent[:n], borrowed[:n], stretch, inputs.no_deposits
    )
    if log.problems:
        return None

    details = {field: banks[field] for field in _DETAILS if field in banks}
    if "group" in details:
        details["group"] = details["group"].to_numpy(zero_copy_only=False)
    if "can_fail" in details:
        details["can_fail"] = details["can_fail"] != 0
    on_demand = tables.on_demand.volatilities() if tables.on_demand else {}
    if len(names) > n:  # the outside counterparty: no capital, and outside items that just offset its claims
        outside = {"other_assets": borrowed[n], "external_liabilities": lent[n], "group": names[n], "can_fail": False}
        outside |= {"interbank_assets": lent[n], "interbank_liabilities": borrowed[n], "rwa": 0.0}
        sheets = {field: np.append(column, outside.get(field, 0.0)) for field, column in sheets.items()}
        details = {"can_fail": np.ones(n, dtype=bool), **details}
        details = {field: np.append(column, outside.get(field, np.nan)) for field, column in details.items()}
        on_demand = {k: v if isinstance(v, InputError) else np.append(v, np.nan) for k, v in on_demand.items()}
        holdings.resize((n + 1, len(assets)))
    return BankingSystem(
        names=names,
        exposures=exposures,
        holdings=holdings,
        assets=assets,
        details=details,
        source=Origin.of(home, log),
        _sized=inputs.no_deposits or any(field in banks for field in _SIZES),
        _on_demand=on_demand,
        _shocks={name: _filled(banks, name) for name in SHOCKS if name in banks},
        _table=tables.on_demand,
        _has_outside=len(names) > n,
        _known=known,
        _assumed=assumed,
        **sheets,
    )


def _filled(banks: Table, field: str) -> dict[str, float]:
    cells = zip(banks["bank"].to_pylist(), banks[field].tolist(), strict=True)
    return {bank: cell for bank, cell in cells if not np.isnan(cell)}


def _holdings(banks: Table, table: Table | None) -> tuple[sparse.csr_array, tuple[str, ...]]:
    owners, assets, amounts, names = [], [], [], []
    if table is not None:
        kinds = table["asset"].dictionary_encode()
        owner = table.positions("bank", banks["bank"], banks.places.name)
        names = kinds.dictionary.to_pylist()
        owners, assets, amounts = ([part[owner >= 0]] for part in (owner, kinds.indices.to_numpy(), table["amount"]))
        if repeats := int(pd.Index(owners[0] * len(names) + assets[0]).duplicated().sum()):
            table.places.log.note(f"{table.places.name}: repeated holdings are summed ({counted(repeats, 'repeat')}).")
    if "illiquid" in banks:
        if "illiquid" in names:
            cause = 'it has an illiquid column, and the holdings have an asset "illiquid" too. Keep one.'
            banks.places.log.problems.append(Problem(banks.places.name, cause))
        owners.append(np.arange(len(banks)))
        assets.append(np.full(len(banks), len(names)))
        amounts.append(banks["illiquid"])
        names.append("illiquid")
    if not names:
        return no_holdings(len(banks)), ()
    cells = np.concatenate(amounts), (np.concatenate(owners), np.concatenate(assets))
    return tidy(sparse.coo_array(cells, shape=(len(banks), len(names)))), tuple(names)


def _oddities(system: BankingSystem, date: str | None) -> list[str]:
    found = {
        "insolvent before any shock": (system.capital < -system._slack) & system.can_fail,
        "with an empty balance sheet": system._slack == 0,
    }
    place = f"{system.source}, {date}" if date else system.source
    return [
        f"{place}: {counted(int(banks.sum()), 'bank')} {what}: {listed(system.names[banks])}."
        for what, banks in found.items()
        if banks.any()
    ]
