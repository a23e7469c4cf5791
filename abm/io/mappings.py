"""Every ``column`` and ``sheet`` that a user names is read, or else refused or named as unused."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from abm.errors import listed, option_error, quoted, suggestion
from abm.io import headers, layouts
from abm.io.files import Opener, Upload, is_named
from abm.messages import give

SIDE_TABLES = (layouts.LOSSES, layouts.ASSETS, layouts.PDS, layouts.VOLATILITIES, layouts.PD_COVARIANCE)
_SIDE_NAMES = [table.name for table in SIDE_TABLES]


def refuse_unused(opener: Opener, read: Mapping[str, Any], later: Mapping[str, Any] | None) -> None:
    """Raise for a mapping that matches nothing. One whose table is not read can do no harm, and gets a note.

    ``read`` has the source of each table so far. ``later`` has the job's options, which name its side tables, or is
    None if those are not known yet.
    """
    if opener.log.problems:  # a table that could not be read is the likelier fault
        return
    coming = {name: later[name] for name in _SIDE_NAMES if later and later.get(name) is not None}
    unknown = _SIDE_NAMES if later is None else []
    for name, title in opener.reading.sheet.items():
        if name not in unknown:
            _check_sheet(opener, name, title, read, coming)
    for key, wanted in opener.reading.column.items():
        only, _, field = key.rpartition(".")
        homes = [table for table in layouts.ALL if field in table.fields and only in ("", table.name)]
        if wanted and any(table.name not in unknown for table in homes):
            _check_column(opener, key, wanted, homes, coming)
    for name, wanted in headers.own_names(opener.reading.column).items():
        _check_column(opener, name, wanted, [layouts.BANKS], coming)
        if layouts.BANKS.name in opener.log.headers and name not in opener.log.wanted:
            opener.log.note(f"column {name}={wanted} is not used unless a behaviour reads {quoted(name)}.")


def _check_sheet(opener: Opener, name: str, title: str, read: Mapping[str, Any], coming: Mapping[str, Any]) -> None:
    if name in read or name in coming:
        source = read[name] if name in read else coming[name]
        if (name in read or not _is_pipe(source)) and not hasattr(opener.open(source), "candidates"):
            opener.log.note(f"sheet {name}={title} is not used, since the {name} table is not in a workbook.")
    elif name in _SIDE_NAMES:  # naming its sheet does not bring a side table in
        raise option_error("sheet", f"{name}={title} is not used, since no {name} table is given.")
    else:
        opener.log.note(f"sheet {name}={title} is not used, since no {name} table is read.")


def _check_column(
    opener: Opener, key: str, wanted: str, homes: list[layouts.Layout], coming: Mapping[str, Any]
) -> None:
    reading = opener.reading
    cells = [cell for table in homes for cell in opener.log.headers.get(table.name, ())]
    if _has(cells, wanted):
        return
    for table in (table for table in homes if table.name in coming):
        if _is_pipe(source := coming[table.name]):
            return
        if is_named(source) or hasattr(source, "columns"):
            cells += headers.best_header(Opener(reading).grid(source, table), table, reading.column)[1]
    if not cells:
        hint = (
            " To take losses from the banks table, " + give("column", {"losses": wanted}) + "." if key == "loss" else ""
        )
        opener.log.note(
            f"column {key}={wanted} is not used, since no {homes[0].name} table is read by its header." + hint
        )
    elif not _has(cells, wanted):
        named = list(dict.fromkeys(filter(None, cells)))
        hint = suggestion(wanted, named) or f" The columns are {listed(named, 12)}."
        raise option_error("column", f"there is no {quoted(wanted)} column to take {key} from.{hint}")


def _has(header: list[str], wanted: str) -> bool:
    return headers.simplified(wanted) in map(headers.simplified, header)


def _is_pipe(source: Any) -> bool:
    """A pipe can be read only once."""
    return is_named(source) and not isinstance(source, Upload) and not Path(source).is_file()
