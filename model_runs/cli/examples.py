"""``examples``."""

from __future__ import annotations

from typing import TYPE_CHECKING

from model_runs.cli.command import command

if TYPE_CHECKING:
    from model_runs.cli.job import Job, Outcome


@command(argument=("NAME", "An example to show, or with --out to copy."), without=("format", "top"))
def examples(job: Job) -> Outcome:
    """List the bundled examples, or copy one to start your own from."""
    from abm.errors import option_error
    from abm.io.scenario_file import read_setup
    from model_runs import examples as bundled
    from model_runs.cli.job import Outcome

    paths = {job.argument: bundled.example(job.argument)} if job.argument else bundled.examples()
    setups = {name: read_setup(path) for name, path in paths.items()}
    files = {path.name: path.read_bytes() for setup in setups.values() for path in setup.files().values()}
    for name, content in files.items():
        if job.out and (job.out / name).is_file() and (job.out / name).read_bytes() != content:
            raise option_error(
                "out", f"{job.out / name} is there already, and has been changed. Choose another folder."
            )
    described = {name: setup.description for name, setup in setups.items()}
    screen = [paths[job.argument].read_text(encoding="utf-8")] if job.argument else list(described.items())
    return Outcome(screen, {"examples": described}, files=files, bare=True)
