"""Downloading the run, and opening a download."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import solara

from visualization.app.markup import aside, button, join, tag
from visualization.app.session import Session
from visualization.app.tables import downloads
from visualization.app.tables.opening import MOST_BYTES
from visualization.app.widgets import Do, Uploads, box, drawing


def files(session: Session, do: Do) -> list[Any]:
    """The drawer's content."""
    case = session.case
    repeat = "Unzip the scenario, then repeat" if downloads.scenario_name(case).endswith("zip") else "Repeat"
    about = aside(f"Both hold the banks' data. {repeat} the run with ", tag("tt", downloads.replay_command(case)))
    own = button("Upload tables", "go", data_name="Data", class_="plain")
    return [
        drawing(tag("h3", "Download this run"), do, "downloading"),
        box(
            "downloads",
            download("Results", "results.zip", partial(downloads.results_file, case)),
            download("Scenario", downloads.scenario_name(case), partial(downloads.scenario_file, case)),
        ),
        drawing(join(about, tag("h3", "Come back to a run")), do, "uploading"),
        opener(do),
        drawing(join(tag("h3", "Your own banks"), own), do, "loading"),
    ]


def download(label: str, name: str, make: Callable[[], bytes]) -> Any:
    """A button that saves a file, which is made only then."""
    return solara.FileDownload(make, name, children=[solara.Button(label, text=True, classes=["plain"])])


def opener(do: Do) -> Any:
    """The chooser that opens a download."""
    return chooser("download", "Open a download", "", "A scenario file, or any zip that the app has saved.", do)


def chooser(name: str, label: str, file: str, help: str, do: Do) -> Any:
    """A button that uploads a file, beside the name of the one that it has."""

    def chosen(picked: list[Any], content: list[memoryview] | None = None) -> None:
        do("upload", *picked, bytes(content[0]) if content else b"")

    table = {"name": name, "label": label, "help": help, "file": file}
    return Uploads(tables=[table], most=MOST_BYTES, event_chosen=chosen)
