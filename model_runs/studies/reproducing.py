"""Running a study by name."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from importlib import import_module
from typing import Any, Unpack

from abm.errors import DataWarning, InputError, Problem, quoted, suggestion
from abm.threads import Progress
from model_runs.studies.options import STUDIES, WITHOUT_DATA, options_of
from model_runs.studies.study import Study
from model_runs.typed import StudyOptions


def reproduce(
    study: str, *, threads: int | None = None, progress: Progress = None, **options: Unpack[StudyOptions]
) -> Study:
    """Run a paper's tables and figures, and judge its findings.

    ``study`` is cifuentes, gai-kapadia, lelyveld, souza, tannuri or cont. The last four run on synthetic systems unless
    ``options`` give banks, or trades for tannuri. docs/studies.md lists the options of each.
    """
    given = {name: value for name, value in options.items() if value is not None}
    check_options(study, given)
    with warnings.catch_warnings():
        if not has_data(given):  # advice on reading and mending data is of no use to someone who gave none
            warnings.simplefilter("ignore", DataWarning)
        found: Study = import_module(f"model_runs.studies.{study.replace('-', '_')}").run(given, threads, progress)
    return found


def has_data(options: Mapping[str, Any]) -> bool:
    """Whether the user's own data takes the place of the synthetic."""
    return "banks" in options or "trades" in options


def check_options(study: str, options: Mapping[str, Any]) -> None:
    """Refuse an unknown study, and any option that the study would ignore."""
    if study not in STUDIES:
        cause = f"there is none called {quoted(study)}.{suggestion(str(study), STUDIES)} They are {', '.join(STUDIES)}."
        raise InputError(Problem("study", cause))
    known, problems = options_of(study), []
    for name in options:
        if name not in known:
            problems.append(Problem(name, f"the {study} study has no such option.{suggestion(name, known)}", True))
        elif name == "systems" and has_data(options):
            problems.append(Problem(name, "this counts synthetic systems, and data of your own is one system.", True))
        elif name not in WITHOUT_DATA and not has_data(options):
            needed = "trades" if "trades" in known else "banks"
            problems.append(Problem(name, f"this goes with data of your own, so it needs {needed} too.", True))
    if problems:
        raise InputError(*problems)
    for group in STUDIES[study]:
        group.pick(options)
