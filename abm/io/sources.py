"""The tables behind a system, read together and split by date."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abm.errors import InputError, Problem, listed, option_error, quoted
from abm.io import layouts
from abm.io.claims import read_pairs
from abm.io.dates import AmbiguousDateError, parse_dates
from abm.io.files import Opener, is_named
from abm.io.frames import Bundle
from abm.io.graphs import has_holdings, is_graph, unused_parts
from abm.io.headers import simplified
from abm.io.holdings import read_holdings
from abm.io.inputs import Inputs
from abm.io.mappings import refuse_unused
from abm.io.matrices import is_labelled_matrix
from abm.io.on_demand import OnDemand
from abm.io.reading_log import ReadingLog
from abm.io.tables import Table, read_table
from abm.io.workbooks import Workbook
from abm.messages import give, joined
from abm.system import MAX_BANKS

_PAIRS = (layouts.EXPOSURES, layouts.PRIOR, layouts.LARGE_EXPOSURES, layouts.SURVEY, layouts.KNOWN)


@dataclass(frozen=True)
class Sources:
    """The tables of one date. ``others`` holds those that were given, by the name of their option."""

    banks: Table
    others: dict[str, Table]
    on_demand: OnDemand | None = None


def read_sources(inputs: Inputs, log: ReadingLog, later: Mapping[str, Any] | None = None) -> dict[str | None, Sources]:
    """The tables of each date, or of ``inputs.date`` alone. Without a date column, the only key is None.

    ``later`` are the options that name side tables, for which some of the column mappings may be meant.
    """
    opener = Opener(inputs, log)
    grid = opener.grid(inputs.banks, layouts.BANKS)
    banks = read_table(grid, layouts.BANKS, inputs)
    if not 0 < len(banks) <= MAX_BANKS:
        log.check()
        cause = (
            f"{len(banks):,} banks is beyond the limit of {MAX_BANKS:,}."
            if len(banks)
            else "there are no banks below the header."
        )
        raise InputError(Problem(banks.places.name, cause))

    names, others = banks["bank"].unique(), {}
    taken = {"banks": inputs.banks}
    for layout in (*_PAIRS, layouts.HOLDINGS):
        try:
            source = getattr(inputs, layout.name)
            if source is None:
                source = _alongside(opener, inputs, layout, names)
            if source is not None and layout is layouts.HOLDINGS:
                others[layout.name] = read_holdings(opener.grid(source, layout), names, inputs)
            elif source is not None:
                others[layout.name] = read_pairs(opener, source, layout, names, inputs.orientation)
            if source is not None:
                taken[layout.name] = source
            if source is not None and not len(table := others[layout.name]):
                what = "exposures" if layout.partial else layout.name
                log.note(f"{table.places.name}: there are no {what} in it.")
        except InputError as error:
            log.problems += error.problems
    if isinstance(book := opener.open(inputs.banks), Workbook) and book.unread:
        log.note(
            f"{book.name}: sheets not used: {listed(book.unread)}. To use one, "
            + give("sheet", {"TABLE": "SHEET"})
            + "."
        )
    _note_unused(opener, taken, names)
    refuse_unused(opener, taken, later)
    on_demand = OnDemand.of(grid, banks, inputs)
    dated = _by_date(banks, others, inputs, log)
    return {date: replace(sources, on_demand=on_demand.on(sources.banks)) for date, sources in dated.items()}


def _note_unused(opener: Opener, taken: dict[str, Any], names: Any) -> None:
    """Name what is left of each graph and bundle, given the source that each table was ``taken`` from."""
    for source in taken.values():
        content, parts = opener.open(source), []
        if is_graph(content):
            tables = [table for table, other in taken.items() if opener.open(other) is content]
            parts = unused_parts(content, tables, names, opener.reading.column)
        elif isinstance(content, Bundle) and (left := [t for t in content.tables if t not in content.used.values()]):
            parts = [f"{listed(left)}. To use one, " + give("sheet", {"TABLE": "NAME"})]
        if parts:
            opener.log.note(f"{source if is_named(source) else 'the graph'}: not used: " + joined("; ", parts) + ".")


def _alongside(opener: Opener, inputs: Inputs, layout: layouts.Layout, names: Any) -> Any:
    """The banks' own workbook, bundle or graph, if it holds this table too."""
    content = opener.open(inputs.banks)
    if layout is layouts.EXPOSURES and inputs.estimate:
        return None
    if layout not in (layouts.EXPOSURES, layouts.HOLDINGS):
        return inputs.banks if isinstance(content, Workbook | Bundle) and layout.name in inputs.sheet else None
    if is_graph(content):
        return inputs.banks if layout is layouts.EXPOSURES or has_holdings(content) else None
    if isinstance(content, Bundle):
        return inputs.banks if content.candidates(layout, inputs) else None
    if isinstance(content, Workbook) and layout is layouts.EXPOSURES and not content.candidates(layout, inputs):
        others = {simplified(title) for other in layouts.ALL for title in other.titles}
        matrices = [
            title
            for title in content.unread
            if simplified(title) not in others and is_labelled_matrix(content.peek(title), names)
        ]
        content.recognised |= {layout.name: matrices[0]} if len(matrices) == 1 else {}
    if isinstance(content, Workbook) and content.candidates(layout, inputs):
        sheet = quoted(content.sheet_for(layout, inputs))
        opener.log.note(f"{content.name}: the {layout.name} are taken from sheet {sheet}.")
        return inputs.banks
    return None


def _by_date(banks: Table, others: dict[str, Table], inputs: Inputs, log: ReadingLog) -> dict[str | None, Sources]:
    dated = {name: table.by_date() for name, table in {"banks": banks, **others}.items() if "date" in table}
    dates = sorted(dated["banks"] if "banks" in dated else {date for parts in dated.values() for date in parts})
    if dated and (inputs.date or not dates):
        log.check()  # a date that could not be read is the likelier fault
    if not dates:
        if inputs.date:
            raise option_error("date", "no table has a date column.")
        return {None: Sources(banks, others)}
    if inputs.date:
        dates = [chosen_date(inputs.date, dates, inputs.date_order)]
    else:
        for name, parts in dated.items():
            for date in parts.keys() - set(dates):
                log.problems.append(
                    Problem(
                        parts[date].places.of(0),
                        f"{banks.places.name} has no banks for {date}, a date of these {name}.",
                    )
                )

    def on(date: str, name: str, table: Table) -> Table:
        if name in dated and date not in dated[name]:
            log.note(f"{table.places.name}: there are no {'exposures' if name == 'known' else name} for {date}.")
        return dated[name].get(date) or table.select(np.empty(0, np.intp)) if name in dated else table

    return {
        date: Sources(on(date, "banks", banks), {name: on(date, name, t) for name, t in others.items()})
        for date in dates
    }


def chosen_date(text: str, dates: list[str], order: str | None) -> str:
    """The date that the ``date`` option names."""
    try:
        (date,) = parse_dates([text], order)
    except AmbiguousDateError as error:
        raise option_error("date", error.args[1]) from None
    if date not in dates:
        raise option_error("date", f"the tables have nothing for {quoted(text)}. Their dates are {listed(dates, 12)}.")
    return date
