"""``app``."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from abm.io.inputs import Inputs
from abm.options import Names, Options, Whole, option
from abm.scenario import Scenario
from model_runs.cli.command import Agents, actor_options, command
from model_runs.cli.flags import flag

if TYPE_CHECKING:
    from model_runs.cli.job import Job, Outcome

_EXAMPLES = (
    "dominoes",
    "fire-sale",
    "cifuentes",
    "bank-run",
    "hoarding",
    "hidden-losses",
    "margin-spiral",
    "scale-free",
)


class Serving(Options):
    """Where the app listens, and the lessons that it adds."""

    host: str = option(
        "127.0.0.1", "Address to listen on. Anyone who can reach it can see the data.", "ADDRESS", min_length=1
    )
    port: Whole = option(8765, "Port to listen on; 0 takes any that is free.", "N", ge=0, le=65535)
    lesson: Names = option((), "A lesson file of your own. The app opens on the first.", "FILE", many=True)


@command(
    Serving,
    Inputs,
    Scenario,
    Agents,
    example="cifuentes",
    without=("out", "json", "format", "top"),
    sample="dominoes --port 8000",
    main="port host lesson banks exposures holdings fail bank_class",
)
def app(job: Job) -> Outcome:
    """Watch a cascade in the browser, explore it, and take the lessons. It works offline."""
    from abm.actors import Actors
    from abm.io.scenario_file import NAMED, read_setup
    from model_runs.cli.job import Outcome
    from model_runs.examples import example
    from visualization.app.case import Case
    from visualization.app.server import serve
    from visualization.app.state import Offer
    from visualization.app.teaching.lesson_runs import rehearse
    from visualization.lessons import find_lesson, with_own

    setups = {name: read_setup(example(name)) for name in _EXAMPLES}
    examples = {name: Case.of(setup.values, setup.description) for name, setup in setups.items()}
    changed = job.flags.keys() - Serving.model_fields.keys()
    start = examples[_EXAMPLES[0]]
    if changed or job.argument:
        filed = {name: value for name, value in job.setup.values.items() if name not in NAMED}
        start = Case.of(filed | Actors.of(**actor_options(job)).named, "" if changed else job.setup.description)
    if classes := job.given(Agents):
        named = {option: [value] if isinstance(value, str) else value for option, value in classes.items()}
        named["behaviour"] = [name for name in named.get("behaviour", ()) if ":" in name.rpartition("=")[2]]
        words = [
            word for option in named if option != "param" for name in named[option] for word in (flag(option), name)
        ]
        start = replace(start, actors=Actors.of(**actor_options(job)), class_flags=tuple(words))
    job.note(*start.notes)
    start.final  # noqa: B018 (a bad shock is reported here, and the kernels are ready before the first visit)
    where = job.options(Serving)
    own = [find_lesson(name) for name in where.lesson]
    lessons = with_own(own)
    job.note(*(warning for lesson in own for warning in rehearse(lesson)))
    first = [lesson.name for lesson in lessons].index(own[0].name) if own else None
    if where.host not in ("127.0.0.1", "localhost", "::1"):
        job.note(f"The app has no password: anyone who can reach {where.host} can see and download this data.")
    serve(
        Offer(start, examples, lessons=lessons, first_lesson=first),
        where.host,
        where.port,
        lambda address: print(f"Knockon is at {address} (Ctrl+C stops it)", flush=True),
    )
    job.introduction.clear()
    return Outcome([])
