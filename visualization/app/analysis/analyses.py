"""The analyses of the Analyse page. Each takes its answer from ``visualization.answers``, and adds runs to watch."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from abm.analysis.breaking_point import case_at
from abm.errors import InputError, counted, warn
from abm.io.files import Upload
from abm.io.known import read_known, sampling_options
from abm.io.reading_log import ReadingLog
from abm.io.side_tables import read_pds
from abm.options.analyses import Ensemble
from abm.options.networks import Generation
from abm.threads import Progress
from visualization import answers
from visualization.app.analysis.tasks import Reply
from visualization.app.case import Case
from visualization.app.settings.spelling import as_controls
from visualization.app.tables.rewriting import rewritten
from visualization.reports import reporting
from visualization.text import story
from visualization.text.words import amount, rounded_up

Options = Mapping[str, Any]
"""The library's options. A side table is given as its file and the way to read it."""


def breaking_point(case: Case, options: Options, progress: Progress) -> Reply:
    """The mildest shock under which so many banks fail, and the runs on either side of it."""
    asked = {name: value for name, value in options.items() if name != "defaults" or "bank" not in options}
    answer = answers.breaking_point(case.subject, **asked, progress=progress)
    row = answer.found.breaking_point.to_dict("records")[0]
    sides = {
        "found": {"Watch the breaking point": "threshold", "Watch just short of it": "milder_value"},
        "every value": {"Watch the mildest": "threshold"},
        "no value": {"Watch the most severe": "milder_value"},
    }[row["status"]]

    def at(value: float) -> Case:
        scenario, actors = case_at(case.system, case.scenario, case.actors, options["vary"], value)
        return replace(case, scenario=scenario, actors=actors, description="")

    return Reply.of(case, answer, {label: partial(at, float(row[side])) for label, side in sides.items()})


def rescue(case: Case, options: Options, progress: Progress) -> Reply:
    """The injections, and the run with them, whose tables are ``private`` if the banks are a user's."""
    asked = dict(options)
    private = asked.pop("private")
    answer = answers.rescue(case.subject, **asked, progress=progress)
    helped = int((answer.found.rescue["injection"] > 0).sum())

    def rescued() -> Case:
        total = amount(rounded_up(answer.summary["injected"]))
        said = f"The rescue: {total} of new capital in {counted(helped, 'bank')}."
        return replace(rewritten(case, answer.found.system, private, {}), description=said)

    return Reply.of(case, answer, {"Watch the rescue": rescued, "Watch without it": lambda: case} if helped else {})


def ensemble(case: Case, options: Options, progress: Progress) -> Reply:
    """The same question on many networks with the same totals."""
    if not case.system.exposures.nnz:
        raise InputError("No bank lends to another here. If the banks report totals, estimate from them under Data.")
    asked, log = dict(options), ReadingLog()
    if known := asked.pop("known", None):
        asked["known"] = read_known(known[0], case.system, known[1], log, case.inputs.orientation)
    asked = sampling_options(case.inputs, case.system, log, asked["sampler"]) | asked
    warn(log.notes)
    return Reply.of(case, answers.ensemble(case.subject, **asked, progress=progress))


def index(case: Case, options: Options, progress: Progress) -> Reply:
    """The Contagion Index."""
    asked, log = dict(options), ReadingLog()
    if pds := asked.pop("pds", None):
        asked["pds"] = read_pds(pds[0], case.system, pds[1], log)
        warn(log.notes)
    return Reply.of(case, answers.index(case.subject, **asked, progress=progress))


def ranking(case: Case, options: Options, progress: Progress) -> Reply:
    """Every bank as the trigger, and as the victim."""
    return Reply.of(case, answers.rank(case.subject, shocks=bool(options["shocks"]), progress=progress))


def report(case: Case, options: Options, progress: Progress) -> Reply:
    """The page of ``knockon report``."""
    sources = {
        name: f"{file} (SHA-256 {hashlib.sha256(file.data).hexdigest()[:16]}…)"
        for name, file in case.values.items()
        if isinstance(file, Upload)
    }
    if case.inputs.network:
        made = Generation.pick(case.inputs.given()).given()
        sources["synthetic system"] = ", ".join(f"{name} = {value}" for name, value in made.items())
    sampling = sampling_options(case.inputs, case.system, ReadingLog(), Ensemble().sampler)
    asked = {**options, **sampling, **case.actor_options}
    heading = reporting.Heading(asked.pop("title", reporting.Heading().title), case.description, sources)
    page = reporting.report_page(case.subject.system, case.scenario, heading, asked, progress, as_controls)
    ready = "The report is ready: one page that opens in any browser, and needs no network."
    return Reply(case, [story.outcome(case.final), ready], page=page)
