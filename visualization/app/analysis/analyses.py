"""The analyses of the Analyse page. Each asks the library, under the case's classes, and puts the answer in words."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import abm
from abm.analysis.breaking_point import _setting
from abm.errors import InputError, counted, warn
from abm.io.files import Upload
from abm.io.known import read_known, sampling_options
from abm.io.reading_log import ReadingLog
from abm.io.side_tables import read_pds
from abm.options.analyses import Ensemble
from abm.options.networks import Generation
from abm.scenario import Scenario, with_settings
from abm.threads import Progress
from visualization.app.analysis.tasks import Answer
from visualization.app.case import Case
from visualization.app.tables.rewriting import rewritten
from visualization.figures import questions
from visualization.figures.cascade import ranking_figure
from visualization.figures.contagion_index import index_figures
from visualization.figures.style import png
from visualization.reports import reporting
from visualization.text import answers, edges, story
from visualization.text.words import amount, bank_name, percent, rounded_up

Options = Mapping[str, Any]
"""The library's options. A side table is given as its file and the way to read it."""


def breaking_point(case: Case, options: Options, progress: Progress) -> Answer:
    """The mildest shock under which so many banks fail, and the runs on either side of it."""
    asked: dict[str, Any] = {"defaults": None, **options}
    found = abm.breaking_point(case.system, case.scenario, **asked, progress=progress, **case.actor_options)
    row, vary = found.breaking_point.to_dict("records")[0], options["vary"]
    # Varied as a whole, these three replace the values that single assets or banks were given.
    given = {
        k: v
        for k, v in case.scenario.given().items()
        if k != vary or k not in ("price_shock", "price_floor", "withdrawal")
    }
    sides = {
        "found": {"Watch the breaking point": "threshold", "Watch just short of it": "milder_value"},
        "every value": {"Watch the mildest": "threshold"},
        "no value": {"Watch the most severe": "milder_value"},
    }[row["status"]]
    key = _setting(case.system, case.scenario, vary)

    def at(value: float) -> Case:
        return replace(case, scenario=Scenario(**with_settings(given, {key: value})), description="")

    def failures(value: float) -> int:
        return int(at(value).cascades().headline()["defaults"][0])

    runs = {label: partial(at, float(row[side])) for label, side in sides.items()}
    figure = png(questions.breaking_point_figure(found))
    shown = {"Failures at round values": edges.steps(found.breaking_point, found.curve, failures)}
    return Answer(case, [edges.edge(found.breaking_point, found.curve)], shown, found.tables(), figure, runs=runs)


def rescue(case: Case, options: Options, progress: Progress) -> Answer:
    """The injections, and the run with them, whose tables are ``private`` if the banks are a user's."""
    asked = dict(options)
    private = asked.pop("private")
    plan = abm.rescue(case.system, case.scenario, **asked, progress=progress, **case.actor_options)
    given = answers.injections(plan)
    shown = {"Who gets the capital": given, "The plans compared": answers.plans(plan)}
    tables = plan.tables() | {"rescued_banks": plan.system.banks_table()}

    def rescued() -> Case:
        total = amount(rounded_up(plan.rescue["injection"].sum()))
        said = f"The rescue: {total} of new capital in {counted(len(given), 'bank')}."
        return replace(rewritten(case, plan.system, private, {}), description=said)

    runs = {"Watch the rescue": rescued, "Watch without it": lambda: case} if len(given) else {}
    return Answer(case, [answers.remedy(plan)], shown, tables, png(questions.rescue_figure(plan)), runs=runs)


def ensemble(case: Case, options: Options, progress: Progress) -> Answer:
    """The same question on many networks with the same totals."""
    if not case.system.exposures.nnz:
        raise InputError("No bank lends to another here. If the banks report totals, estimate from them under Data.")
    asked, log = dict(options), ReadingLog()
    if known := asked.pop("known", None):
        asked["known"] = read_known(known[0], case.system, known[1], log, case.inputs.orientation)
    asked = sampling_options(case.inputs, case.system, log, asked["sampler"]) | asked
    warn(log.notes)
    found = abm.ensemble(case.system, case.scenario, **asked, progress=progress, **case.actor_options)
    interval = float(options.get("interval", 0.9))
    kept = "the known exposures and each bank's totals are" if "known" in asked else "each bank's totals are"
    words = [answers.doubt(found, interval), f"Only {kept} kept; the rest of the network is sampled."]
    shown = {"The system": found.overall, "Bank by bank": answers.by_bank(found)}
    return Answer(case, words, shown, found.tables(), png(questions.ensemble_figure(found, interval)))


def index(case: Case, options: Options, progress: Progress) -> Answer:
    """The Contagion Index."""
    asked, log = dict(options), ReadingLog()
    if pds := asked.pop("pds", None):
        asked["pds"] = read_pds(pds[0], case.system, pds[1], log)
        warn(log.notes)
    found = abm.contagion_index(case.system, case.scenario, **asked, progress=progress, **case.actor_options)
    top = found.index.to_dict("records")[0]
    words = ["No bank's default costs the others anything."]
    if top["contagion_index"] > 0:
        words = [
            f"The index is highest for {bank_name(top['bank'])}: when it defaults in stressed markets, the others lose "
            f"{amount(top['contagion_index'])} on average (standard error {amount(top['contagion_index_se'])})."
        ]
    words.append(
        "Only the cascade that each bank itself starts is counted, so the index ranks banks."
        if asked["cascade"] == "own"
        else "The cascades of every bank that the same shock sinks are counted, so the index can be high for a bank "
        "that owes nothing. Rank banks by “own index”."
    )
    if "pd" in asked:
        words.append(f"A bank with no default probability of its own is given {percent(float(asked['pd']))}.")
    figure = index_figures(found, case.system.capital.clip(0).sum())["index"]
    table = found.index.iloc[:, :7].join(found.index.filter(like="own_index"))
    return Answer(case, words, {"The index": table}, found.tables(), png(figure))


def ranking(case: Case, options: Options, progress: Progress) -> Answer:
    """Every bank as the trigger, and as the victim."""
    shocks = bool(options["shocks"])
    found = abm.rank_tables(case.system, case.scenario, shocks=shocks, progress=progress, **case.actor_options)
    said = f"Each bank fails in turn, {'on top of' if shocks else 'without'} the shock set in Watch."
    shown = {"Whose failure hurts most": found.rank, "Who is hurt most": found.vulnerability}
    words = [f"{said} {answers.harmful(found.rank)}", answers.vulnerable(found.vulnerability)]
    return Answer(case, words, shown, found.tables(), png(ranking_figure(found.rank, found.vulnerability)))


def report(case: Case, options: Options, progress: Progress) -> Answer:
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
    page = reporting.report(
        case.system,
        case.scenario,
        description=case.description,
        inputs=sources,
        progress=progress,
        **options,
        **sampling,
        **case.actor_options,
    )
    ready = "The report is ready: one page that opens in any browser, and needs no network."
    return Answer(case, [story.outcome(case.final), ready], page=page)
