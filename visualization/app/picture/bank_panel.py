"""One bank: its balance sheet before and now, where its loss came from, and the chain that led to it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from abm.analysis.explanation import loss_sources
from abm.analysis.positions import balance_sheet, periods_by_round
from abm.results import Result
from visualization.app.markup import Markup, aside, button, join, row, tag
from visualization.app.picture.scene import Scene, share
from visualization.app.picture.shapes import gauge
from visualization.app.playback import Playback
from visualization.palette import SOURCES
from visualization.text.chains import chain
from visualization.text.fates import at_failure
from visualization.text.words import amount, bank_name, percent, printable, start

_MOST_ROWS = 6


def bank_panel(playback: Playback, bank: int, editable: bool) -> Markup:
    """The panel of the bank at this position, in the round on show."""
    scene = Scene.of(playback)
    name, now, state = playback.case.system.names[bank], playback.now, scene.states[bank]
    failed = state == "failed" and f"failed in round {scene.failed_in[bank]}"
    badge = failed or ("has had to sell" if state == "selling" else "standing")
    before, after = balance_sheets(playback, bank)
    rows = [
        row(item, *(_shown(item, sheet[item]) for sheet in (before, after)), class_=item.split()[0].lower())
        for item in before
        if before[item] or after[item] or item == "Equity"
    ]
    return tag(
        "section",
        tag(
            "header",
            tag("h2", start(bank_name(name, 300))),
            button("×", "deselect", aria_label="Close", class_="close"),
        ),
        tag("p", tag("span", badge, class_=f"badge {state}"), _trigger_button(bank) if editable else None),
        tag("p", _why(scene, now, bank), class_="why") if now and failed else None,
        tag("p", f"Capital left: {share(scene.left[bank])}", gauge(scene.left[bank]))
        if scene.left[bank] >= 0
        else None,
        tag("table", row("", "Before", "Now", kind="th"), rows, class_="sheet"),
        aside(note) if (note := _how_to_read(playback, bool(after["of which sold"]))) else None,
        (_sources(now, name), _chain(now, name) if failed else None) if now else None,
        class_="bank-panel",
    )


def _why(scene: Scene, now: Result, bank: int) -> str:
    """The reason for a failure, with the figures of the round in which it came."""
    opening, equity = scene.opening, round(float(at_failure(now, "equity")[bank]), 9)
    had = f"equity of {amount(equity)}"
    least, closure = (
        percent(np.broadcast_to(ratios, len(scene.equity))[bank])
        for ratios in (opening.min_ratio, opening.funding.fail_ratio if opening.funding else 0.0)
    )
    return {
        "trigger": "It was made to fail: the shock "
        + ("wipes out its capital." if opening.wiped_out[bank] else "names it, whatever its equity."),
        "insolvent": f"It was insolvent: it owed {amount(-equity)} more than it had.",
        "illiquid": f"It ran out of cash: with {had}, it could not raise what it had to pay.",
        "closed": f"It was closed on its ratio: {had} was too little for the closure ratio of {closure}.",
        "ratio": f"It failed on its ratio: with {had}, even selling everything could not restore {least}.",
        "terms": f"It failed with {had}: too little under the terms in force, which a behaviour can set.",
        "decision": f"It failed by a rule of its own class, with {had}.",
    }.get(scene.causes[bank], f"It failed with {had}.")


def _how_to_read(playback: Playback, has_sold: bool) -> str:
    scenario = playback.case.scenario
    weighted = "risk-weighted " * bool(scenario.risk_weight or scenario.match_rwa)
    if has_sold:
        prices = "Values are at the prices before this round's sales."
        return f"The ratio is equity over the {weighted}assets not sold. {prices}"
    ratio = f"The ratio is equity over {weighted}assets. " * bool(weighted)
    ratio += "It leaves out anything that a behaviour adds back. " * ("terms" in playback.case.final._acting)
    acted = "after this round's actions, and before its" if playback.case.actors.acts else "before this round's"
    return ratio + f"The books are as marked {acted} sales and payments." * bool(playback.case.opening.funding)


def balance_sheets(playback: Playback, bank: int) -> tuple[dict[str, float], dict[str, float]]:
    """Before the shock, and now. In the equilibrium what is sold stays on the sheet, but not in the ratio."""
    opening, result, number = playback.case.opening, playback.now, playback.shown
    system, weights = opening.system, opening.weights
    other_weight = np.broadcast_to(weights.other_assets, len(system))[bank]

    def sheet(
        assets: list[Any], owed: list[Any], equity: float, liquid_sold: float = 0, part: float = 0
    ) -> dict[str, float]:
        liquid, book, claims, other = assets
        weighted = (
            weights.liquid * (liquid - liquid_sold)
            + (1 - part) * book @ weights.assets
            + weights.claims * claims
            + other_weight * other
        )
        total = liquid + book.sum() + claims + other
        return {
            "Liquid assets": liquid,
            "Marketable assets": book.sum(),
            "Loans to banks": claims,
            "Other assets": other,
            "Total assets": total,
            "of which sold": liquid_sold + part * book.sum(),
            "Deposits": owed[0],
            "of which borrowed": owed[2],
            "Debts to banks": owed[1],
            "Equity": equity,
            "Capital ratio": equity / weighted if weighted > 1e-9 * abs(total) and equity >= 0 else float("nan"),
        }

    claims, debts = system.claims[bank], system.debts[bank]
    assets = [system.liquid[bank], system.holdings[[bank]].toarray()[0], claims, system.other_assets[bank]]
    before = sheet(assets, [system.external_liabilities[bank], debts, 0.0], system.capital[bank])
    if result is None:
        return before, before
    if opening.periods:
        other_weight = periods_by_round(result, opening, number)[-1].other_weight[bank]
    now, books = result.banks.iloc[bank], balance_sheet(result, opening, bank, number)
    sold = (now["liquid_sold"], now["sold"] / books.units.sum() if books.units.any() else 0.0)
    assets = [books.liquid, books.units * books.prices, books.claims, books.other_assets]
    owed = [books.deposits, books.debts, min(now.get("borrowed", 0.0), max(books.deposits, 0.0))]
    return before, sheet(assets, owed, now["equity"], *(() if opening.funding else sold))


def _shown(item: str, value: float) -> str:
    return "–" if pd.isna(value) else percent(value) if item == "Capital ratio" else amount(round(float(value), 9))


def _trigger_button(bank: int) -> Markup:
    return button("Make it the trigger", "make_trigger", bank, class_="plain")


def _sources(now: Result, name: str) -> Markup:
    sources = loss_sources(now, name)
    if sources.empty:
        return aside("It has lost nothing.")
    rows = [
        row(
            SOURCES.get(source, ("{}",))[0]
            .capitalize()
            .format(bank_name(what) if source in ("debtor", "converted") else printable(what)),
            amount(loss),
        )
        for source, what, loss in sources.head(_MOST_ROWS).itertuples(index=False)
    ]
    if len(rest := sources[_MOST_ROWS:]):
        rows.append(row(f"{len(rest):,} more", amount(rest["loss"].sum())))
    return join(tag("h3", "Where its loss came from"), tag("table", rows))


def _chain(now: Result, name: str) -> Markup:
    steps = chain(now, name)
    return join(tag("h3", "How the trouble reached it"), tag("ol", [tag("li", step) for step in steps]))
