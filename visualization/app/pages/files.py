"""Uploading tables, and downloading the run."""

from __future__ import annotations

from typing import Any

import solara

from abm.io.scenario_file import FIELDS
from visualization.app import controls, downloads
from visualization.app.actions.files import MOST_BYTES, TABLES
from visualization.app.markup import aside, button, join, tag
from visualization.app.session import Session
from visualization.app.widgets import Do, Uploads, box, drawing, form


def files(session: Session, do: Do) -> list[Any]:
    """The drawer's content."""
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
