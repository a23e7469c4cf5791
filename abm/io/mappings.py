"""Every ``column`` and ``sheet`` that a user names must be read."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from abm.errors import listed, option_error, quoted, suggestion
from abm.io import headers, layouts
from abm.io.files import Opener

SIDE_TABLES = (layouts.LOSSES, layouts.ASSETS, layouts.PDS, layouts.PD_COVARIANCE)


def refuse_unused(opener: Opener, read: Mapping[str, Any], later: Mapping[str, Any]) -> None:
    """Raise for a mapping that no table uses. ``read`` has the source of each table, and ``later`` of side tables."""
    reading, findings = opener.reading, opener.findings
    if findings.problems:  # a table that could not be read is the likelier fault
        return
    coming = {table.name: later[table.name] for table in SIDE_TABLES if later.get(table.name) is not None}
    for name, title in reading.sheet.items():
        if name not in read and name not in coming:
            raise option_error("sheet", f"{name}={title} is not used, since no {name} table is read.")
        source = read[name] if name in read else coming[name]
        if (name in read or _can_reopen(source)) and not hasattr(opener.open(source), "candidates"):
            raise option_error("sheet", f"{name}={title} is not used, since the {name} table is not in a workbook.")

    for key, wanted in reading.column.items():
        only, _, field = key.rpartition(".")
        homes = [table for table in layouts.ALL if field in table.fields and only in ("", table.name)]
        cells = [cell for table in homes for cell in findings.headers.get(table.name, ())]
        if not wanted or _has(cells, wanted):
            continue
        for table in (table for table in homes if table.name in coming):
            source = coming[table.name]
            grid = Opener(reading).grid(source, table) if _can_reopen(source) else None
            cells += headers.best_header(grid, table, reading.column)[1] if grid else [wanted]
        if not cells:
            names = " or ".join(table.name for table in homes[:3])
            raise option_error("column", f"{key}={wanted} is not used, since no {names} table is read by its header.")
        if not _has(cells, wanted):
            named = list(dict.fromkeys(filter(None, cells)))
            hint = suggestion(wanted, named) or f" The columns are {listed(named, 12)}."
            raise option_error("column", f"there is no {quoted(wanted)} column to take {field} from.{hint}")


def _has(header: list[str], wanted: str) -> bool:
    return headers.plain(wanted) in map(headers.plain, header)


def _can_reopen(source: Any) -> bool:
    """A pipe can be read only once."""
    return isinstance(source, str | Path) and Path(source).is_file()
