"""The headline figures of the round on show, beside those of a pinned run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from abm.io.scenario_file import FIELDS
from abm.results import Result
from visualization.app.case import Case
from visualization.app.markup import Markup, tag
from visualization.app.playback import Playback
from visualization.app.settings.controls import label
from visualization.app.settings.editing import defaults_of, value_of
from visualization.text.words import amount, cell, printable


def scoreboard(playback: Playback, pinned: Case | None, pinned_as: str = "pinned") -> Markup:
    """Failures, losses and the price, if that can move in either run."""
    priced = any(case.prices_move for case in (playback.case, pinned) if case)
    now = _headline(playback.case, playback.now, priced)
    other = _headline(pinned, pinned.final, priced) if pinned else {}
    tiles = [
        tag(
            "div",
            tag("span", name),
            tag("b", value, data_figure=name),
            tag("small", f"{pinned_as}: {other[name]}") if name in other else None,
        )
        for name, value in now.items()
    ]
    return tag("div", tiles, class_="scoreboard")


def differences(case: Case, pinned: Case) -> str:
    """The options that have changed since the run was pinned."""
    before, after = ({**vars(each.inputs), **vars(each.scenario)} for each in (pinned, case))
    changed = [
        f"{label(name)} {_shown(before[name])} → {_shown(after[name])}"
        for name in FIELDS
        if name in after and before[name] != after[name]
    ]
    for name in (f"param.{each}" for each in defaults_of(case) if each in pinned.actors.defaults):
        if value_of(pinned, name) != value_of(case, name):
            changed.append(f"{label(name)} {_shown(value_of(pinned, name))} → {_shown(value_of(case, name))}")
    if not changed:
        return "This run is pinned. Change something, and play again to compare."
    more = f", and {len(changed) - 3} more" * (len(changed) > 3)
    return f"Against the pinned run (dashed): {'; '.join(changed[:3])}{more}."


def _headline(case: Case, result: Result | None, priced: bool) -> dict[str, str]:
    failed, lost, price = 0, 0.0, 1.0
    if result:
        last = {column: result.rounds[column].iloc[-1] for column in ("defaults", "price", *result._losses)}
        failed, lost, price = int(last["defaults"]), sum(last[column] for column in result._losses), last["price"]
    figures = {"Failed": f"{failed:,} of {len(case.system):,}", "Losses": amount(lost)}
    return figures | ({"Price": f"{price:.3f}"} if priced and case.system.assets else {})


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        value = tuple(f"{name}={cell(entry)}" for name, entry in value.items())
    return printable(", ".join(value) if isinstance(value, tuple) else cell(value), 40) or "none"
