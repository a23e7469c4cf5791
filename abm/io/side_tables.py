"""The smaller tables that go with a system."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from abm.errors import Problem, listed, option_error, suggestion, warn
from abm.io import layouts
from abm.io.claims import read_pairs
from abm.io.files import Opener
from abm.io.headers import simplified
from abm.io.inputs import Reading
from abm.io.periods import in_order, read_by_period, rows_by_period
from abm.io.reading_log import Origin, ReadingLog, file_error
from abm.io.tables import Table, read_table
from abm.messages import give, message, named
from abm.options import EVERY
from abm.options.needs import KEPT_OWN
from abm.scenario import DECLARED, WEIGHTED_LINES, Scenario
from abm.system import BankingSystem, Flags


def arrow_names(system: BankingSystem) -> Any:
    """The system's names as the readers compare them."""
    return pa.chunked_array(pa.array(system.names, pa.large_string())).combine_chunks()


def read_side_tables(
    system: BankingSystem, scenario: Scenario, reading: Reading | None = None, log: ReadingLog | None = None
) -> Scenario:
    """The scenario with the figures of its tables in place of the tables, as the engines need it."""
    if not isinstance(system, BankingSystem):
        raise TypeError(f"expected a BankingSystem, got {type(system).__name__}; make one with abm.load")
    if scenario.periods is True:
        own = log or ReadingLog()
        scenario = _with_periods(scenario, system, _in_units_of(system, Opener(reading or Reading(), own)))
        warn([] if log else own.notes)
    if scenario.losses is not None and not isinstance(scenario.losses, Mapping):
        own = log or ReadingLog()
        scenario = scenario.replace(losses=read_losses(scenario.losses, system, reading, own))
        warn([] if log else own.notes)
    if scenario.assets is not None:
        own = log or ReadingLog()
        opener = _in_units_of(system, Opener(reading or Reading(), own))
        table = read_table(opener.grid(scenario.assets, layouts.ASSETS), layouts.ASSETS, opener.reading)
        _refuse_repeats(table, "asset", "assets")
        scenario = _in_place_of(scenario, "assets", _asset_figures(table, scenario, system))
        warn([] if log else own.notes)
    if scenario.volatilities is not None:
        cells = read_volatilities(scenario.volatilities, system, reading, log)
        scenario = _in_place_of(scenario, "volatilities", {"asset_volatility": _over(cells, scenario.asset_volatility)})
    return _with_shock_columns(system, scenario)


def _with_shock_columns(system: BankingSystem, scenario: Scenario) -> Scenario:
    """The scenario with the shocks that the banks table gives. Taking them twice changes nothing."""
    for option, cells in system._shocks.items():
        if DECLARED[option].ledger and scenario.dynamics == "equilibrium":
            raise option_error("dynamics", f"the {option} column needs the ledger. Leave one of them out.")
        given = getattr(scenario, option)
        if (figures := _over(dict(cells), given)) != given:
            if EVERY in figures and cells:
                warn([message(KEPT_OWN, name=named(option), source=system.source)])
            scenario = Scenario.pick(scenario.given() | {option: figures})
    return scenario


def _in_units_of(system: BankingSystem, opener: Opener) -> Opener:
    if isinstance(system.source, Origin):
        opener.log.conventions = system.source.units | opener.log.conventions
    return opener


def _in_place_of(scenario: Scenario, table: str, figures: Mapping[str, Any]) -> Scenario:
    return Scenario.pick({name: value for name, value in scenario.given().items() if name != table} | dict(figures))


def _over(cells: dict[str, float], given: Any) -> dict[str, float]:
    """A value given by name beats its cell, which beats a general one."""
    return cells | (given if isinstance(given, dict) else {} if given is None else {EVERY: given})


def _refuse_repeats(table: Table, field: str, name: str) -> None:
    log = table.places.log
    before = len(log.problems)
    table.refuse_repeats(field)
    if len(log.problems) > before and "period" in map(simplified, log.headers[name]):
        log.problems.insert(
            before, Problem(table.places.name, "it has a period column. To read it, " + give("periods", True) + ".")
        )


def _with_periods(scenario: Scenario, system: BankingSystem, opener: Opener) -> Scenario:
    """The scenario with each period's figures in ``periods``. A table with no period column is left to be read."""
    tables = {}
    if scenario.losses is not None and not isinstance(scenario.losses, Mapping):
        layout = layouts.LOSSES_WITH_RWA if scenario.match_rwa else layouts.LOSSES_BY_PERIOD
        tables["losses"] = read_by_period(scenario.losses, layout, opener)
    if scenario.assets is not None:
        tables["assets"] = read_by_period(scenario.assets, layouts.ASSETS_BY_PERIOD, opener)
    opener.log.check()
    if not (tables := {name: table for name, table in tables.items() if "period" in table}):
        advice = "If it has another header, " + give("column", {"period": "HEADER"})
        raise option_error("periods", "this needs a losses or an assets table with a period column. " + advice + ".")
    first = next(iter(tables.values()))
    names, home = in_order(first, opener.reading.date_order), first.places.name
    periods: list[dict[str, Any]] = [{"period": name} for name in names]
    if (table := tables.get("losses")) is not None:
        table.positions("bank", arrow_names(system), system.source)
        opener.log.check()
        for period, rows in zip(periods, rows_by_period(table, "bank", names, home), strict=True):
            for option, field in (("losses", "loss"), ("rwa", "rwa")):
                if field in table:
                    period[option] = dict(zip(rows, table[field][list(rows.values())].tolist(), strict=True))
        _note_profits(table)
        scenario = _in_place_of(scenario, "losses", {})
    if (table := tables.get("assets")) is not None:
        by_period = rows_by_period(table, "asset", names, home)
        _refuse_changing_terms(table, by_period[0])
        lasting = {field: column for field, column in table.columns.items() if field != "price_shock"}
        for period, rows in zip(periods, by_period, strict=True):
            own = table.select(np.array(list(rows.values())))
            period["price_shock"] = _asset_figures(own, Scenario(), system).get("price_shock", {})
        once = Table(lasting, table.places).select(np.array(list(by_period[0].values())))
        scenario = _in_place_of(scenario, "assets", _asset_figures(once, scenario, system) if len(lasting) > 2 else {})
    return scenario.replace(periods=periods)


def _refuse_changing_terms(table: Table, first_rows: Mapping[str, int]) -> None:
    first = [first_rows[asset] for asset in table["asset"].to_pylist()]
    for field in {"price_floor", "depth", "risk_weight"} & table.columns.keys():
        changes = ~np.isnan(table[field]) & (table[field] != table[field][first])
        table.places.refuse(changes, f"{field} cannot change by period. Give the first period's, or none.".format)
    if "price_shock" in table:
        empty = np.isnan(table["price_shock"])
        gaps = empty & np.isin(first, np.array(first)[~empty])
        table.places.refuse(gaps, "price_shock is empty. Give the fall from 1 by this period, if only 0.".format)
    table.places.log.check()


def _note_profits(table: Table) -> None:
    if (table["loss"] < 0).any() and not (table["loss"] > 0).any():
        table.places.log.note(f"{table.places.name}: every loss is negative, so all are read as profits.")


def _asset_figures(table: Table, scenario: Scenario, system: BankingSystem) -> dict[str, dict[str, float]]:
    """The options that the table sets."""
    log = table.places.log
    home, columns = table.places.name, [field for field in layouts.ASSETS.fields if field != "asset"]
    for field in {"price_floor", "depth"} & table.columns.keys():
        table.places.refuse(table[field] == 0, f"{field} must be above 0, or empty for the default.".format)
    log.check()
    if not any(field in table for field in columns):
        raise file_error(home, f"it needs at least one of these columns: {', '.join(columns)}.")
    names = table["asset"].to_pylist()
    if unheld := [name for name in names if name not in (*system.assets, *WEIGHTED_LINES)]:
        cause = f"no bank holds {listed(unheld)}"
        hint = suggestion(unheld[0], set(system.assets) - set(names))
        if hint or len(unheld) == len(names):
            raise file_error(home, f"{cause}.{hint} The banks hold {listed(system.assets) or 'no marketable asset'}.")
        log.note(f"{home}: {cause}, so those rows are not used.")
    if absent := [asset for asset in system.assets if asset not in names]:
        log.note(f"{home}: there is no row for {listed(absent)}, so the general values apply there.")

    figures = {}
    for field in (field for field in columns if field in table):
        known = (*system.assets, *(WEIGHTED_LINES if field == "risk_weight" else ()))
        cells = {a: x for a, x in zip(names, table[field].tolist(), strict=True) if a in known and not np.isnan(x)}
        if cells:
            figures[field] = _over(cells, scenario.given().get(field))
    return figures


def read_losses(
    source: Any, system: BankingSystem, reading: Reading | None = None, log: ReadingLog | None = None
) -> dict[str, float]:
    """The losses table as a mapping from bank to loss."""
    opener = _in_units_of(system, Opener(reading or Reading(), log))
    table = read_table(opener.grid(source, layouts.LOSSES), layouts.LOSSES, opener.reading)
    _refuse_repeats(table, "bank", "losses")
    table.positions("bank", arrow_names(system), system.source)
    opener.log.check()
    if not len(table):
        opener.log.note(f"{table.places.name}: there are no losses in it.")
    _note_profits(table)
    return dict(zip(table["bank"].to_pylist(), np.asarray(table["loss"]).tolist(), strict=True))


def read_pds(
    source: Any, system: BankingSystem, reading: Reading | None = None, log: ReadingLog | None = None
) -> dict[str, float]:
    """Default probabilities by bank, for the system's date if the table has dates."""
    table = _by_bank(source, layouts.PDS, system, Opener(reading or Reading(), log))
    table.places.refuse(
        (table["pd"] == 0) | (table["pd"] == 1),
        lambda row: f"the pd of {table.show('bank', row)} must be above 0 and below 1.",
    )
    table.places.log.check()
    return dict(zip(table["bank"].to_pylist(), table["pd"].tolist(), strict=True))


def read_volatilities(
    source: Any, system: BankingSystem, reading: Reading | None = None, log: ReadingLog | None = None
) -> dict[str, float]:
    """Asset volatilities by bank, for the system's date if the table has dates."""
    table = _by_bank(source, layouts.VOLATILITIES, system, Opener(reading or Reading(), log))
    table.places.log.check()
    return dict(zip(table["bank"].to_pylist(), table["asset_volatility"].tolist(), strict=True))


def _by_bank(source: Any, layout: layouts.Layout, system: BankingSystem, opener: Opener) -> Table:
    """The rows for the system's date, in a table of one figure for each bank. The caller checks the log."""
    table, field = read_table(opener.grid(source, layout), layout, opener.reading), layout.required[-1]
    if "date" in table and len(dated := table.by_date()) > 1:
        if system.date not in dated:
            wanted = f"none for {system.date}" if system.date else "the banks have no date"
            raise file_error(table.places.name, f"it has {layout.name} for {listed(dated)}, but {wanted}.")
        table = dated[system.date]
    table.places.refuse(
        unreported(table, np.isnan(table[field])),
        lambda row: f"the {field} of {table.show('bank', row)} is empty. Give one, or leave the row out.",
    )
    table.refuse_repeats("bank")
    table.positions("bank", arrow_names(system), system.source)
    return table


def unreported(table: Table, rows: Flags) -> Flags:
    """The flagged rows in which no fault has been found yet. A cell that could not be read stands as an empty one."""
    reported, rows = {problem.place for problem in table.places.log.problems}, rows.copy()
    rows[rows] = [table.places.of(row) not in reported for row in np.flatnonzero(rows).tolist()]
    return rows


def read_covariance(
    source: Any, system: BankingSystem, reading: Reading | None = None, log: ReadingLog | None = None
) -> sparse.csr_array:
    """A symmetric matrix by bank. One triangle is enough, and pairs that are left out are 0."""
    opener, names = Opener(reading or Reading()), arrow_names(system)
    table = read_pairs(opener, source, layouts.PD_COVARIANCE, names, None)
    first, second = (table.positions(side, names, system.source) for side in ("bank", "other"))
    pairs = pd.DataFrame(
        {"low": np.minimum(first, second), "high": np.maximum(first, second), "value": table["covariance"]}
    )
    once = pairs.groupby(["low", "high"])["value"].transform("first").to_numpy()
    table.places.refuse(
        np.abs(once - table["covariance"]) > 1e-6 * np.abs(once),
        lambda row: (
            f"the covariance of {table.show('bank', row)} and {table.show('other', row)} has two different values."
        ),
    )
    opener.log.check()
    if not len(table):
        raise file_error(table.places.name, "there are no covariances in it.")
    pairs = pairs.drop_duplicates(["low", "high"])
    upper = sparse.csr_array((pairs["value"], (pairs["low"], pairs["high"])), shape=(len(system), len(system)))
    return sparse.csr_array(upper + sparse.triu(upper, 1).T)
