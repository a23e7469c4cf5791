"""The page on which tables are uploaded, looked over and loaded."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from abm.io.layouts import Layout
from abm.io.scenario_file import FIELDS
from abm.options import choices_of
from visualization.app.actions.files import ESTIMATING, READING
from visualization.app.caveats import caveats
from visualization.app.markup import Markup, action, aside, button, join, tag
from visualization.app.pages.files import chooser, opener
from visualization.app.session import Session
from visualization.app.settings.controls import Control, option_control
from visualization.app.settings.spelling import column_label, label, with_controls
from visualization.app.tables.previews import LAYOUTS, Preview, Tables
from visualization.app.widgets import Do, box, drawing, form
from visualization.text.words import printable

_ABOUT = {
    "banks": "A row for each bank, with its capital. CSV or a workbook, which may hold the other tables too.",
    "exposures": "Who has lent to whom: a list, or a matrix. Without one, estimate them from the banks' totals.",
    "holdings": "Marketable assets, for fire sales: a list, or a column for each asset.",
    "losses": "What each bank writes off at the start, as from a stress test.",
    "assets": "A row for each asset, with its price floor, depth, price fall or risk weight.",
    "known": "The claims that are known, zeros too. An estimate and an ensemble keep them.",
    "pds": "Each bank's chance of default, for the index.",
}
_USUAL = ("bank", "capital", "total_assets", "liquid", "interbank_assets", "interbank_liabilities")
_METHODS = {"": "no", "max-entropy": "maximum entropy", "min-density": "minimum density", "fitness": "fitness model"}
_MOST_SHOWN, _MOST_LISTED = 100, 500


def data(session: Session, do: Do) -> Any:
    """A card for each table, beside the button that loads them."""
    tables = session.tables
    about = aside("Files stay in this app's memory. Loading again keeps the shock and the rules.")
    load = drawing(join(button("Load the tables", "load", class_="primary"), about), do, "load")
    reading = form([_reading(name, tables.options) for name in READING], do, "read_as")
    side = box("asking", drawing(tag("h3", "How to read them"), do, "loading"), reading)
    cards = [_card(table, tables, do) for table in LAYOUTS]
    return box(
        "paper",
        drawing(caveats(session.case), do, "caveats"),
        box("data", box("tables", *cards, box("card", opener(do))), load, side),
    )


def _card(table: str, tables: Tables, do: Do) -> Any:
    preview, estimating = tables.previews.get(table), None
    if table == "exposures":
        chosen = tables.options.get("estimate", "")
        methods = _METHODS | {"gibbs": "Gibbs sampler"} | ({chosen: chosen} if chosen == "cross-entropy" else {})
        help = "From interbank assets and liabilities. Above some 1,000 banks, maximum entropy makes too many claims."
        method = option_control("estimate", chosen) | {"help": help, "choices": list(methods), "labels": methods}
        controls = [method, _reading("balance", tables.options)]
        estimating = form(controls[: len(ESTIMATING) if chosen else 1], do, "read_as")
    return box(
        f"card table-{table}",
        chooser(table, label(table), str(tables.files.get(table, "")), _ABOUT[table], do),
        drawing(_choices(table, preview, table in tables.files) if preview else join(), do, "choices"),
        estimating,
    ).key(table)


def _reading(name: str, options: Mapping[str, Any]) -> Control:
    field = FIELDS[name]
    labels = {choice: choice.replace("-", " ") for choice in choices_of(field)}
    if labels and field.default is None:
        labels = {"": "as the file shows", **labels}
    value = options.get(name, "" if field.default is None else field.default)
    help = str(field.description).replace("_", " ")
    return option_control(name, value) | {"help": help, "choices": list(labels), "labels": labels}


def _choices(table: str, preview: Preview, own: bool) -> Markup:
    if preview.fault:
        return tag(
            "div",
            (tag("p", with_controls(str(each))) for each in preview.fault.problems[:5]),
            class_="fault",
            role="alert",
        )
    layout, sheet = LAYOUTS[table], None
    if preview.sheets:
        blank = {"": "none"} if not (own or preview.found) else {} if preview.sheet else {"": "choose one"}
        caption = "Sheet" if own else f"Sheet of {printable(preview.file, 30)}"
        sheets = blank | {title: title for title in preview.sheets}
        sheet = _select(caption, f"{label(table)}: sheet", "choose_sheet", table, sheets, preview.sheet)
    if not preview.header:
        return tag("div", sheet, class_="fields") if sheet else aside(f"Read from {preview.file} as it stands.")
    usual = [name for name in layout.fields if table != "banks" or name in _USUAL or name in preview.recognised]
    more = [name for name in layout.fields if name not in usual]
    return join(
        tag("div", sheet, _fields(table, preview, usual), class_="fields"),
        tag("details", tag("summary", "More columns"), tag("div", _fields(table, preview, more), class_="fields"))
        if more
        else None,
        _hint(layout, preview),
        _top(table, preview),
    )


def _fields(table: str, preview: Preview, names: Iterable[str]) -> list[Markup]:
    columns = {str(k): printable(cell, 40) for k, cell in enumerate(preview.header[:_MOST_LISTED]) if cell}
    selects = []
    for name in names:
        at = str(preview.columns.get(name, ""))
        choices = {"": "none", **columns} | ({at: f"column {int(at) + 1}"} if at and at not in columns else {})
        caption = column_label(name)
        selects.append(_select(caption, f"{label(table)}: {caption}", "choose_column", f"{table}.{name}", choices, at))
    return selects


def _select(caption: str, spoken: str, does: str, name: str, choices: Mapping[str, str], chosen: str) -> Markup:
    options = (
        tag("option", text, value=value, selected="" if value == chosen else None) for value, text in choices.items()
    )
    select = tag("select", options, **action(does), data_name=name, aria_label=spoken)
    return tag("label", tag("span", caption), select, class_="set" if chosen else None)


def _hint(layout: Layout, preview: Preview) -> Markup | None:
    """What is still to be chosen."""
    missing = [name for name in layout.required if name not in preview.columns]
    if layout.name == "banks" and not preview.columns.keys() & {"capital", "external_liabilities"}:
        missing.append("capital")
    if not missing:
        return None
    said = f"Still to choose: {', '.join(column_label(name).lower() for name in missing)}."
    if layout.is_of_pairs and len(missing) > 1:
        said = "For a list, choose the lender, the borrower and the amount. A matrix needs no choice."
    elif layout.name == "holdings" and {"asset", "amount"} <= set(missing):
        said = "For a list, choose the bank, the asset and the amount. With a column for each asset, only the bank."
    return tag("p", said, class_="hint")


def _top(table: str, preview: Preview) -> Markup:
    """The first rows, with each field's name over the column that it is taken from. Those columns come first."""
    fields = {k: column_label(name) for name, k in preview.columns.items()}
    order = sorted(range(len(preview.header)), key=lambda k: k not in fields)[:_MOST_SHOWN]

    def line(kind: str, cells: Mapping[int, str]) -> Markup:
        return tag(
            "tr", (tag(kind, printable(cells.get(k, ""), 32), class_="read" if k in fields else None) for k in order)
        )

    rows = [line("th", fields)] * bool(fields) + [line("th", dict(enumerate(preview.header)))]
    rows += [line("td", dict(enumerate(cells))) for cells in preview.rows]
    about = f"The first rows of {label(table).lower()}"
    return tag("div", tag("table", rows), class_="sheet preview", tabindex=0, role="region", aria_label=about)
