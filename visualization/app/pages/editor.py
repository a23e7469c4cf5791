"""The editor beside the network: one bank's balance sheet, loans and holdings."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import solara

from abm.system import BankingSystem, Floats
from visualization.app.actions.revising import Step
from visualization.app.markup import Markup, action, aside, button, join, row, tag
from visualization.app.session import Session
from visualization.app.tables import books
from visualization.app.widgets import Do
from visualization.text.words import percent, printable

_ALL_LISTED, _MOST_ROWS, _MOST_CHOICES = 12, 40, 200
_HINT = "Change a figure and press Enter. Click a bank to edit it; drag it, or use the arrow keys, to move it."


@solara.component_vue("../templates/dragging.vue", vuetify=False)
def _Dragging(drawn: float, event_act: Callable[[list[Any]], None]) -> None: ...


def dragging(do: Do) -> Any:
    """Lets the banks that are drawn beside it be moved, by pointer, touch or arrow keys."""
    return _Dragging(drawn=time.monotonic(), event_act=lambda call: do(*call))


def edit_bar(session: Session) -> Markup:
    """The way into the editor and out, with undo and redo."""
    editing, undo, redo = session.editing, session.to_undo, session.to_redo
    failed = session.case.final.defaults
    enter = "Edit banks" if session.watch.selected is None else "Edit this bank"
    return tag(
        "div",
        button("Done" if editing else enter, "edit", int(not editing), class_="primary" if editing else "plain"),
        [_step("Undo", undo), _step("Redo", redo)] if editing or undo or redo else None,
        button("Reset layout", "put_back", class_="plain") if session.moves else None,
        tag("span", f"{failed:,} of {len(session.case.system):,} fail", class_="outcome") if editing else None,
        tag("p", session.said or _HINT * editing, aria_live="polite"),
        class_="edit-bar",
    )


def editor(session: Session) -> Markup:
    """The selected bank before the shock. A change in a field's ``data-state`` clears what was typed in it."""
    system, bank = session.case.system, session.edited_bank

    def field(label: str, value: str | float, name: str, subject: int | str = 0, **more: Any) -> Markup:
        return tag(
            "input",
            type="text",
            aria_label=label,
            value=value if isinstance(value, str) else books.in_full(value),
            inputmode=None if isinstance(value, str) and name not in ("lend", "borrow", "hold") else "decimal",
            autocomplete="off",
            data_state=f"{bank} {session.refusals} {len(system.assets)} {session.counterparty}",
            **(action(name) | {"data_name": subject} if isinstance(subject, str) else action(name, subject)),
            **more,
        )

    name = system.names[bank]
    if len(system) <= _MOST_CHOICES:
        choices = (
            tag("option", printable(other), value=other, selected="" if other == name else None)
            for other in system.names
        )
        chooser = tag("select", choices, aria_label="Bank to edit", **action("edit_bank"))
    else:
        chooser = field("Bank to edit", name, "edit_bank")
    return tag(
        "section",
        tag("label", "Bank", chooser),
        tag("label", "Name", field("Name", name, "rename")),
        tag(
            "div",
            button("Add a bank", "add_bank", class_="plain"),
            button("Remove this bank", "remove_bank", class_="plain"),
            class_="buttons",
        ),
        _sheet(system, bank, field),
        _loans(system, bank, session.counterparty, field),
        _holdings(system, bank, field),
        class_="editor",
    )


def _step(label: str, step: Step | None) -> Markup:
    return button(label, label.lower(), class_="plain", disabled=None if step else "", title=step and step.what)


def _sheet(system: BankingSystem, bank: int, field: Callable[..., Markup]) -> Markup:
    def line(name: str) -> Markup:
        return row(books.LINES[name], field(books.LINES[name], getattr(system, name)[bank], "set_line", name))

    def total(label: str, figures: Floats, **attributes: str) -> Markup:
        return row(label, tag("span", books.in_full(figures[bank])), **attributes)

    size, heading = system.total_assets[bank], tag("h3", "Balance sheet before the shock")
    if not system._sized:
        note = aside("The banks table gives capital alone, so there are no other assets or deposits to edit.")
        return join(heading, tag("table", line("liquid"), line("capital")), note)
    rows = [
        line("liquid"),
        total("Marketable assets", system.marketable),
        total("Loans to banks", system.claims),
        line("other_assets"),
        total("Total assets", system.total_assets, class_="sum"),
        line("external_liabilities"),
        total("Debts to banks", system.debts),
        line("capital"),
        total("Liabilities and capital", system.external_liabilities + system.debts + system.capital, class_="sum"),
    ]
    ratio = f"Capital is {percent(system.capital[bank] / size)} of assets. " if size else ""
    return join(heading, tag("table", rows), aside(ratio, "Other assets and deposits take up any change."))


def _loans(system: BankingSystem, bank: int, added: str | None, field: Callable[..., Markup]) -> Markup | None:
    if len(system) == 1:
        return None
    lent, borrowed = system.exposures[[bank]].toarray()[0], system.exposures[:, [bank]].toarray()[:, 0]
    others, hidden = _listed(lent + borrowed)
    rows = [
        row(
            name,
            field(f"Lent to {name}", lent[other] or "", "lend", other, placeholder="0"),
            field(f"Borrowed from {name}", borrowed[other] or "", "borrow", other, placeholder="0"),
        )
        for other in sorted({*others, *np.flatnonzero(system.names == added).tolist()} - {bank})
        for name in [printable(system.names[other], 30)]
    ]
    another = tag("label", "Another bank", field("Another bank", "", "add_counterparty", placeholder="its name"))
    return join(
        tag("h3", "Loans"),
        tag("table", row("", "Lent to", "Borrowed from", kind="th"), rows, class_="loans") if rows else None,
        None if rows else aside("None. Name a bank to lend to it or borrow from it."),
        aside(f"And {hidden:,} smaller. Name a bank to see its row.") if hidden else None,
        another if len(system) > _ALL_LISTED else None,
    )


def _holdings(system: BankingSystem, bank: int, field: Callable[..., Markup]) -> Markup:
    held = system.holdings[[bank]].toarray()[0]
    assets, hidden = _listed(held, _MOST_CHOICES)
    rows = [
        row(name, field(f"Holding of {name}", held[asset] or "", "hold", asset, placeholder="0"))
        for asset in sorted({*assets, *range(len(held))[-1:]})
        for name in [printable(system.assets[asset], 30)]
    ]
    return join(
        tag("h3", "Marketable assets"),
        tag("table", rows),
        aside(f"And {hidden:,} smaller. To change those, edit the holdings table.") if hidden else None,
        tag("label", "New asset", field("New asset", "", "add_asset", placeholder="its name")),
    )


def _listed(figures: Floats, all_up_to: int = _ALL_LISTED) -> tuple[list[int], int]:
    """All of a few; of many, the largest that are not 0. Also how many of those are left out."""
    if len(figures) <= all_up_to:
        return list(range(len(figures))), 0
    used = int(np.count_nonzero(figures))
    return np.argsort(-figures, kind="stable")[: min(used, _MOST_ROWS)].tolist(), max(used - _MOST_ROWS, 0)
