"""One bank: its balance sheet before and now, where its loss came from, and the chain that led to it."""

from __future__ import annotations

from typing import Any

import pandas as pd

from abm.analysis.explanation import failure_chain, loss_sources
from abm.results import Result
from visualization.app.markup import Markup, aside, button, join, row, tag
from visualization.app.network import states
from visualization.app.playback import Playback
from visualization.words import amount, percent, printable

_MOST_ROWS = 6
_HOW_TO_READ = "The ratio is equity over the assets not sold. Values are at the prices before this round's sales."


def bank_panel(playback: Playback, bank: int, editable: bool) -> Markup:
    """The panel of the bank at this position, in the round on show."""
    name, now, state = playback.case.system.names[bank], playback.now, states(playback)[bank]
    failed = now and state == "failed" and f"failed in round {now.banks['default_round'].iloc[bank]}"
    before, after = balance_sheets(playback, bank)
    rows = [
        row(item, *(_shown(item, sheet[item]) for sheet in (before, after)), class_=item.split()[0].lower())
        for item in before
        if before[item] or after[item] or item == "Equity"
    ]
    return tag(
        "section",
        tag("header", tag("h2", name), button("×", "deselect", aria_label="Close", class_="close")),
        tag("p", tag("span", failed or state, class_=f"badge {state}"), _trigger_button(bank) if editable else None),
        tag("table", row("", "Before", "Now", kind="th"), rows, class_="sheet"),
        aside(_HOW_TO_READ) if after["of which sold"] else None,
        (_sources(now, name), _chain(now, name) if failed else None) if now else None,
        class_="bank-panel",
    )


def balance_sheets(playback: Playback, bank: int) -> tuple[dict[str, float], dict[str, float]]:
    """Before the shock, and now. What has been sold stays on the sheet, as in the model, but not in the ratio."""
    opening = playback.case.opening
    system = opening.system
    assets = [system.liquid[bank], system.marketable[bank], system.claims[bank], system.other_assets[bank]]
    before = _sheet(assets, 0.0, system.external_liabilities[bank], system.debts[bank], system.capital[bank])
    if playback.now is None:
        return before, before
    now, held = playback.now.banks.iloc[bank], opening.holdings[[bank]].toarray()[0]
    book = held @ opening.start_price - now["loss_market"]
    sold = now["liquid_sold"] + (book * now["sold"] / held.sum() if held.any() else 0.0)
    assets = [opening.liquid[bank], book, system.claims[bank] - now["loss_credit"], opening.other_assets[bank]]
    return before, _sheet(assets, sold, opening.external_liabilities[bank], system.debts[bank], now["equity"])


def _sheet(assets: list[Any], sold: float, deposits: float, debts: float, equity: float) -> dict[str, float]:
    total = sum(assets)
    return {
        **dict(zip(("Liquid assets", "Marketable assets", "Loans to banks", "Other assets"), assets, strict=True)),
        "Total assets": total,
        "of which sold": sold,
        "Deposits": deposits,
        "Debts to banks": debts,
        "Equity": equity,
        "Capital ratio": equity / (total - sold) if total - sold > 1e-9 * total and equity >= 0 else float("nan"),
    }


def _shown(item: str, value: float) -> str:
    return "–" if pd.isna(value) else percent(value) if item == "Capital ratio" else amount(round(float(value), 9))


def _trigger_button(bank: int) -> Markup:
    return button("Make it the trigger", "make_trigger", bank, class_="plain")


def _sources(now: Result, name: str) -> Markup:
    sources = loss_sources(now, name)
    if sources.empty:
        return aside("It has lost nothing.")
    words = {"shock": "Shock: {}", "debtor": "Loan to {}", "price": "Fire sale of {}"}
    rows = [
        row(words[source].format(printable(what)), amount(loss))
        for source, what, loss in sources.head(_MOST_ROWS).itertuples(index=False)
    ]
    if len(rest := sources[_MOST_ROWS:]):
        rows.append(row(f"{len(rest):,} more", amount(rest["loss"].sum())))
    return join(tag("h3", "Where its loss came from"), tag("table", rows))


def _chain(now: Result, name: str) -> Markup:
    words = {
        "trigger": "is the trigger",
        "shock": "loses {loss} to the shock",
        "debtor": "loses {loss} on its loan to {through}",
        "price": "loses {loss} on {through}, which {previous} has been selling",
        "weak from the start": "is too weak from the start",
        "none": "has to sell from the start",
    }
    links, previous = [], ""
    for link in failure_chain(now, name).to_dict("records"):
        bank, through = printable(link["bank"]), printable(link["through"])
        cause = words[link["cause"]].format(loss=amount(link["loss"]), through=through, previous=previous)
        end = "" if pd.isna(link["default_round"]) else f", and fails in round {link['default_round']}"
        links.append(tag("li", tag("b", bank), f" {cause}{end}."))
        previous = bank
    return join(tag("h3", "How the trouble reached it"), tag("ol", links))
