"""``behaviours``, ``examples`` and ``lessons``."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abm.errors import option_error
from model_runs.cli.command import command

if TYPE_CHECKING:
    from model_runs.cli.job import Job, Outcome


@command(
    argument=("NAME", "A behaviour to show, or with --out to copy."),
    without=("format", "top"),
    sample="bail-in --out mine",
)
def behaviours(job: Job) -> Outcome:
    """List the bundled behaviours, or copy one to start your own from."""
    from abm.actors import BUNDLED, bundled, parameters
    from abm.io.scenario_file import Setup
    from model_runs.cli.job import Outcome
    from visualization.text.assumptions import gist, valued

    with Setup(places={"behaviours": "NAME"}).blamed():
        classes = {name: bundled(name) for name in ([job.argument] if job.argument else BUNDLED)}
    if job.out and job.out.suffix == ".py":
        raise option_error("out", "give a folder. The copy is named for its behaviour.")
    paths = {name: Path(inspect.getfile(cls)) for name, cls in classes.items()}
    listed, screen = {}, list[Any]()
    for name, cls in classes.items():
        about, defaults = gist(cls), parameters(cls)
        listed[name] = {"description": about, "parameters": defaults, "columns": dict(cls.stand_ins)}
        about += f" Parameters: {valued(defaults)}." * bool(defaults)
        about += "".join(f" Reads the column {column}, or else uses {other}." for column, other in cls.stand_ins)
        screen.append((name, about))
    if job.out:
        screen = [f"Run it with: --behaviour {job.out / paths[name].name}:{classes[name].__name__}" for name in paths]
    elif job.argument:
        screen = [paths[job.argument].read_text(encoding="utf-8")]
    else:
        screen.append("The defaults are illustrations, not calibrations. Use one with: knockon run --behaviour NAME")
    return Outcome(screen, {"behaviours": listed}, files=_copies(job, paths.values()), bare=True)


@command(
    argument=("NAME", "An example to show, or with --out to copy."),
    without=("format", "top"),
    sample="dominoes --out mine",
)
def examples(job: Job) -> Outcome:
    """List the bundled examples, or copy one to start your own from."""
    from abm.io.scenario_file import read_setup
    from model_runs import examples as bundled
    from model_runs.cli.job import Outcome

    paths = {job.argument: bundled.example(job.argument)} if job.argument else bundled.examples()
    setups = {name: read_setup(path) for name, path in paths.items()}
    files = _copies(job, (path for setup in setups.values() for path in setup.files().values()))
    described = {name: setup.description for name, setup in setups.items()}
    screen = [paths[job.argument].read_text(encoding="utf-8")] if job.argument else list(described.items())
    return Outcome(screen, {"examples": described}, files=files, bare=True)


@command(
    argument=("NAME", "A lesson to show, or with --out to copy; or a lesson file to check."),
    without=("format", "top"),
    sample="clearing --out mine",
)
def lessons(job: Job) -> Outcome:
    """List the app's lessons, copy one to start your own from, or check a lesson file and see how its runs end."""
    from model_runs.cli.job import Outcome
    from visualization.lessons import LESSONS, find_lesson

    chosen = [find_lesson(job.argument)] if job.argument else LESSONS
    titles = {lesson.name: lesson.words.title for lesson in chosen}
    if chosen[0] in LESSONS:
        files = _copies(job, (path for lesson in chosen for path in (lesson.path, *lesson.tables)))
        screen = [chosen[0].path.read_text(encoding="utf-8")] if job.argument else list(titles.items())
        return Outcome(screen, {"lessons": titles}, files=files, bare=True)
    if job.out:
        raise option_error("out", "this copies a bundled lesson. To check a file of your own, leave it out.")

    import pandas as pd

    from visualization.app.teaching.lesson_runs import outcomes, rehearse

    job.note(*rehearse(chosen[0]))
    ends = outcomes(chosen[0])
    table = pd.DataFrame({"run": list(ends), "outcome": list(ends.values())})
    return Outcome([chosen[0].words.title, table], {"lessons": titles, "runs": ends})


def _copies(job: Job, paths: Iterable[Path]) -> dict[str, bytes]:
    files = {path.name: path.read_bytes() for path in paths}
    for name, content in files.items():
        if job.out and (job.out / name).is_file() and (job.out / name).read_bytes() != content:
            raise option_error(
                "out", f"{job.out / name} is there already, and has been changed. Choose another folder."
            )
    return files
