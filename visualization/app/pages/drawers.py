"""The column of controls beside the network."""

from __future__ import annotations

from typing import Any

from visualization.app.markup import Markup, tag
from visualization.app.pages.files import files
from visualization.app.session import Session
from visualization.app.settings import controls
from visualization.app.widgets import Do, box, drawing, form, tabs

_DRAWERS = ("Banks", "Shock", "Rules", "Files")


def drawers(session: Session, do: Do) -> Any:
    """The open drawer, under the tabs that choose it."""
    case = session.case
    if session.drawer == "Files":
        content = files(session, do)
    else:
        shown = {"Banks": controls.bank_controls, "Shock": controls.shock_controls, "Rules": controls.rule_controls}
        examples = _examples(session) if session.drawer == "Banks" else []
        content = [form([*examples, *shown[session.drawer](case)], do, "set")]
    return box(
        "side",
        tabs(_DRAWERS, session.drawer, do, "open_drawer"),
        drawing(_tally(session), do, "tally"),
        box("scroll", *content).key(session.drawer),
    )


def _tally(session: Session) -> Markup:
    """The outcome, for a narrow window in which the stage has scrolled away from the sliders."""
    now = session.watch.now
    return tag("p", f"Failed: {now.defaults if now else 0:,} of {len(session.case.system):,}", aria_hidden="true")


def _examples(session: Session) -> list[controls.Control]:
    examples = session.offer.examples
    chosen = next((name for name, case in examples.items() if case is session.case), "")
    control: controls.Control = {
        "name": "example",
        "label": "Example",
        "kind": "choice",
        "value": chosen,
        "choices": list(examples),
    }
    if not chosen:
        control |= {"choices": ["", *examples], "labels": {"": "choose one"}}
    return [control | {"help": "A ready-made system, with its shock and rules. Your own go under Data."}]
