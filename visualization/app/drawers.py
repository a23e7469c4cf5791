"""The column of controls beside the network."""

from __future__ import annotations

from typing import Any

import solara

from abm.io.scenario_file import FIELDS
from visualization.app import controls, downloads
from visualization.app.markup import aside, button, join, tag
from visualization.app.session import MOST_BYTES, TABLES, Session
from visualization.app.widgets import Do, Uploads, box, drawing, form, tabs

_DRAWERS = ("Banks", "Shock", "Rules", "Files")


def drawers(session: Session, do: Do, refused: int) -> Any:
    """The open drawer, under the tabs that choose it."""
    case = session.case
    if session.drawer == "Files":
        content = _files(session, do)
    else:
        shown = {"Banks": controls.bank_controls, "Shock": controls.shock_controls, "Rules": controls.rule_controls}
        examples = _examples(session) if session.drawer == "Banks" else []
        content = [form([*examples, *shown[session.drawer](case)], do, "set", refused)]
    return box("side", tabs(_DRAWERS, session.drawer, do, "open_drawer"), box("scroll", *content).key(session.drawer))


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
    return [control | {"help": "A ready-made system, with its shock and rules. Your own go under Files."}]


def _files(session: Session, do: Do) -> list[Any]:
    case = session.case
    tables = [
        {
            "name": name,
            "label": name.title(),
            "help": FIELDS[name].description,
            "file": str(session.uploads.get(name, "")),
        }
        for name in TABLES
    ]

    def chosen(file: list[Any], content: list[memoryview] | None = None) -> None:
        do("upload", *file, bytes(content[0]) if content else b"")

    def download(label: str, name: str, make: Any) -> Any:
        link = solara.Button(label, text=True, classes=["plain"])
        return solara.FileDownload(lambda: make(case), name, children=[link])

    repeat = "Unzip the scenario, then repeat" if downloads.scenario_name(case).endswith("zip") else "Repeat"
    return [
        drawing(tag("h3", "Download this run"), do, "downloading"),
        box(
            "downloads",
            download("Results", "results.zip", downloads.results_file),
            download("Scenario", downloads.scenario_name(case), downloads.scenario_file),
        ),
        drawing(
            join(
                aside(f"{repeat} the run with ", tag("tt", "knockon run scenario.toml")), tag("h3", "Your own tables")
            ),
            do,
            "uploading",
        ),
        Uploads(tables=tables, most=MOST_BYTES, event_chosen=chosen),
        drawing(
            join(button("Load the tables", "load", class_="primary"), tag("h3", "How to read them")), do, "loading"
        ),
        form(controls.reading_controls(session.reading), do, "read_as"),
    ]
