"""One self-contained page about a scenario, for a reader who has no Python."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack

import pandas as pd

import abm
from abm.actors import Actors, actors_from, part_of, unsaid
from abm.analysis.single_run import run_within
from abm.diagnostics.notes import idle_options, size_note, sized_options
from abm.diagnostics.possibilities import Possibilities
from abm.engines.choice import cascades_of
from abm.errors import counted, warn
from abm.io.side_tables import read_side_tables
from abm.options.analyses import BreakingPoint, Ensemble, Explain, Rescue, WorstSet
from abm.options.networks import SAMPLING
from abm.options.typed import ReportOptions
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem
from abm.threads import Progress
from visualization.reports import html
from visualization.reports.sections import SECTIONS, Section, Subject
from visualization.text import answers, caveats, story
from visualization.text.assumptions import assumptions
from visualization.text.words import amount, cell

QUESTIONS = (Explain, BreakingPoint, WorstSet, Rescue, Ensemble)


def report(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    title: str = "Contagion report",
    description: str = "",
    inputs: Mapping[str, str] | None = None,
    progress: Progress = None,
    **options: Unpack[ReportOptions],
) -> str:
    """The report as HTML: findings, a picture of the network, then each question, the assumptions and the inputs.

    ``options`` are those of ``run``, ``explain``, ``breaking_point``, ``worst_set``, ``rescue`` and
    ``ensemble``. ``inputs`` says where each table came from.
    """
    actors, others = actors_from(options)
    asked = {name: value for group in QUESTIONS for name, value in group.pick(others).given().items() if name != "seed"}
    asked |= {name: value for name, value in others.items() if name in SAMPLING}
    scenario = scenario_from(scenario, {name: value for name, value in others.items() if name not in asked})
    scenario = read_side_tables(system, scenario)
    warn(unsaid(actors, _notes(system, scenario, actors)))
    actors = part_of(actors)
    result = run_within(system, scenario, actors, history=len(system) <= 10_000)
    if result.without_shock is None and scenario._strikes() and not actors.acts:
        with suppress(abm.NotSettledError):
            calm = cascades_of(system, scenario._without_shocks(), actors).headline()
            result = replace(result, without_shock={"defaults": calm["defaults"][0], "loss": 0.0})
    subject = Subject(system, scenario, result, asked, actors)
    sections = {}
    for done, (heading, write) in enumerate(SECTIONS.items()):
        try:
            sections[heading] = write(subject)
        except abm.NotSettledError as error:
            sections[heading] = Section([html.paragraph(f"There is no answer. {error}")])
        if progress:
            progress(done + 1, len(SECTIONS))
    bodies = {heading: section.body for heading, section in sections.items() if section.body}
    bodies |= {"Assumptions": _assumptions(subject), "Inputs": _inputs(subject, inputs or {})}
    return html.page(title, [html.paragraph(description, kind="aside"), *_opening(subject, sections.values())], bodies)


def _opening(subject: Subject, sections: Collection[Section]) -> list[str]:
    from visualization.app.picture.still import network_svg

    system, scenario, result = subject.system, subject.scenario, subject.result
    outcome = story.outcome(replace(result, no_channel=None, without_shock=None))
    cautions = [
        *caveats.caveats(result),
        *size_note(system, sized_options(Possibilities(system, scenario, subject.actors))),
        *(section.caveat for section in sections if section.caveat),
        *["The banks or the market follow classes of your own: see the assumptions."] * bool(subject.actors.own),
    ]
    return [
        html.paragraph(f"{caveats.shock(system, scenario)} {outcome}", kind="lead"),
        html.bullets(section.finding for section in sections if section.finding),
        html.caveats(cautions),
        html.drawing(network_svg(result), f"The network at the end of the cascade. {outcome}"),
        html.paragraph(f"Made with Knockon {abm.__version__}. Amounts are in the unit of the input.", kind="aside"),
    ]


def _notes(system: BankingSystem, scenario: Scenario, actors: Actors) -> list[str]:
    return idle_options(system, scenario, actors, shows=["the assets shown", "failed_assets"])


def _inputs(subject: Subject, inputs: Mapping[str, str]) -> list[str]:
    system = subject.system
    size = (
        f"{counted(len(system), 'bank')}{f' on {system.date}' if system.date else ''}, "
        f"with assets of {amount(system.total_assets.sum())} and "
        f"capital of {amount(system.capital.sum())}. They owe each other {amount(system.claims.sum())} in "
        f"{counted(system.exposures.nnz, 'claim')}, and hold {amount(system.marketable.sum())} of marketable assets."
    )
    notes = [*system.notes, *_notes(system, subject.scenario, subject.actors)]
    sources = pd.DataFrame(list(inputs.items()), columns=["input", "source"])
    return [
        html.paragraph(size),
        html.table(sources, len(sources)),
        *([html.paragraph("Notes on the data:"), html.bullets(notes)] if notes else []),
    ]


def _assumptions(subject: Subject) -> list[str]:
    def shown(value: Any) -> str:
        if isinstance(value, Mapping):
            entries = [f"{name}: {cell(entry)}" for name, entry in list(value.items())[:8]]
            return ", ".join(entries) + f" and {len(value) - 8:,} more" * (len(value) > 8)
        return (
            ", ".join(value) if isinstance(value, tuple) else f"{value:g}" if isinstance(value, float) else cell(value)
        )

    fields = Scenario.model_fields
    rows = [
        (name, shown(value), fields[name].description)
        for name, value in vars(subject.scenario).items()
        if value != fields[name].default
    ]
    limits = answers.own_classes(subject.actors) or [
        "Banks follow these rules and no others: there is no new borrowing and no intervention."
        if "cause" in subject.result.banks
        else "Banks do nothing but sell and fail: there are no runs, no new borrowing and no intervention."
    ]
    limits[0] += " Rounds are steps of a calculation, not days."
    return [
        html.bullets([*assumptions(subject.system, subject.scenario), *limits]),
        html.table(pd.DataFrame(rows, columns=["option", "value", "meaning"]), 50),
    ]
