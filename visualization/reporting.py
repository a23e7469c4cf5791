"""One self-contained page about a scenario, for a reader who has no Python."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, Unpack

import pandas as pd

import abm
from abm.analysis.behaving import behaviour_from, handed_on, part_of, unsaid
from abm.analysis.single_run import run_within
from abm.engines.behaviour import Behaviour
from abm.engines.notes import idle_options
from abm.engines.threads import Progress
from abm.errors import counted, warn
from abm.io.side_tables import read_side_tables
from abm.options.analyses import BreakingPoint, Ensemble, Explain, Rescue, WorstSet
from abm.options.typed import ReportOptions
from abm.results import Result
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem
from visualization import answers, html, story
from visualization.assumptions import assumptions
from visualization.figures import questions
from visualization.figures.cascade import cascade_figure, ranking_figure
from visualization.words import amount, cell

QUESTIONS = (Explain, BreakingPoint, WorstSet, Rescue, Ensemble)
_ROWS = 20
T = TypeVar("T")


@dataclass(frozen=True)
class _Subject:
    system: BankingSystem
    scenario: Scenario
    result: Result
    asked: Mapping[str, Any]
    behaviour: Behaviour

    def ask(self, analysis: Callable[..., T], scenario: Scenario | None = None, **options: Unpack[ReportOptions]) -> T:
        """An analysis of this system and behaviour, under this scenario unless another is given."""
        return analysis(self.system, scenario or self.scenario, **options, **handed_on(self.behaviour))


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
    """The report as HTML: inputs, assumptions, cascade, ranking, and the four follow-up questions.

    ``options`` are those of ``run``, ``explain``, ``breaking_point``, ``worst_set``, ``rescue`` and
    ``ensemble``. ``inputs`` says where each table came from.
    """
    behaviour, others = behaviour_from(options)
    asked = {name: value for group in QUESTIONS for name, value in group.pick(others).given().items() if name != "seed"}
    scenario = scenario_from(scenario, {name: value for name, value in others.items() if name not in asked})
    scenario = read_side_tables(system, scenario)
    warn(unsaid(behaviour, _notes(system, scenario, behaviour)))
    behaviour = part_of(behaviour)
    result = run_within(system, scenario, behaviour, history=len(system) <= 10_000)
    subject = _Subject(system, scenario, result, asked, behaviour)
    sections = {"Inputs": _inputs(subject, inputs or {}), "Assumptions": _assumptions(subject)}
    for done, (heading, write) in enumerate(_SECTIONS.items()):
        try:
            sections[heading] = write(subject)
        except abm.NotSettledError as error:
            sections[heading] = [html.paragraph(f"There is no answer. {error}")]
        if progress:
            progress(done + 1, len(_SECTIONS))
    opening = [
        html.paragraph(description),
        html.paragraph(story.outcome(subject.result), kind="lead"),
        html.paragraph(f"Made with Knockon {abm.__version__}. Amounts are in the unit of the input.", kind="aside"),
    ]
    return html.page(title, opening, {heading: body for heading, body in sections.items() if body})


def _notes(system: BankingSystem, scenario: Scenario, behaviour: Behaviour) -> list[str]:
    return idle_options(system, scenario, behaviour, shows=["the assets shown", "failed_assets"])


def _inputs(subject: _Subject, inputs: Mapping[str, str]) -> list[str]:
    system = subject.system
    size = (
        f"{counted(len(system), 'bank')}{f' on {system.date}' if system.date else ''}, "
        f"with assets of {amount(system.total_assets.sum())} and "
        f"capital of {amount(system.capital.sum())}. They owe each other {amount(system.claims.sum())} in "
        f"{counted(system.exposures.nnz, 'claim')}, and hold {amount(system.marketable.sum())} of marketable assets."
    )
    notes = [*system.notes, *_notes(system, subject.scenario, subject.behaviour)]
    sources = pd.DataFrame(list(inputs.items()), columns=["input", "source"])
    return [
        html.paragraph(size),
        html.table(sources, len(sources)),
        *([html.paragraph("Notes on the data:"), html.bullets(notes)] if notes else []),
    ]


def _assumptions(subject: _Subject) -> list[str]:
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
    limits = answers.own_classes(subject.behaviour) or [
        "Banks follow these rules and no others: there is no new borrowing and no intervention."
        if "cause" in subject.result.banks
        else "Banks do nothing but sell and fail: there are no runs, no new borrowing and no intervention."
    ]
    limits[0] += " Rounds are steps of a calculation, not days."
    return [
        html.bullets([*assumptions(subject.system, subject.scenario), *limits]),
        html.table(pd.DataFrame(rows, columns=["option", "value", "meaning"]), 50),
    ]


def _cascade(subject: _Subject) -> list[str]:
    told = [html.paragraph(text, heading) for heading, text in story.story(subject.result)]
    return [
        *told,
        html.picture(cascade_figure(subject.result), story.outcome(subject.result)),
        html.table(story.bank_table(subject.result), _ROWS),
    ]


def _ranking(subject: _Subject) -> list[str]:
    tables = subject.ask(abm.rank_tables, subject.scenario._without_shocks())
    ranking = tables.rank
    said = (
        "Each bank fails in turn, under the same rules but without the scenario's shock. "
        "Default impact is the capital that the other banks lose."
    )
    parts = [html.paragraph(said), html.picture(ranking_figure(ranking), "The ranking"), html.table(ranking, _ROWS)]
    parts += [html.paragraph(answers.vulnerable(tables.vulnerability)), html.table(tables.vulnerability, _ROWS)]
    if len(subject.system) > 2:
        search = {"together": 2, **WorstSet.pick(subject.asked).given()}
        sets = subject.ask(abm.worst_set, subject.scenario._without_shocks(), **search)
        parts += [
            html.paragraph(answers.worst(sets)),
            html.picture(questions.worst_set_figure(sets), "The worst sets of banks"),
        ]
    return parts


def _why(subject: _Subject) -> list[str]:
    found = subject.ask(abm.explain, bank=subject.asked.get("bank"))
    if found.losses.empty and not found.result.summary()["contagion_defaults"] and "bank" not in subject.asked:
        return []
    figure = html.picture(questions.explanation_figure(answers.drawable(found)), "The sources of the loss")
    return [
        html.paragraph(answers.why(found)),
        html.paragraph(f"{answers.channels(found.channels)} {found.caveat}".strip()),
        figure,
        html.table(found.losses, _ROWS),
    ]


def _edge(subject: _Subject) -> list[str]:
    scenario, count = subject.scenario, len(subject.system)
    shocked = [asset for asset, fall in scenario.price_shock.items() if fall]
    vary = (
        f"price_shock.{shocked[0]}".removesuffix(".*")
        if shocked
        else "lgd"
        if scenario.fail and subject.result.defaults > len(scenario.fail)
        else "uniform_loss"
    )
    named = len({*scenario.fail, *scenario.wipe_out}) + scenario.random_fail
    wanted = min(max(named + 1, -(-subject.result.defaults // 2)), count)
    if vary == "uniform_loss" and wanted <= subject.result.defaults:
        vary, wanted = (
            ("price_floor", wanted)
            if scenario.price_floor != 1 and subject.system.assets
            else (vary, min(subject.result.defaults + 1, count))
        )
    found = subject.ask(
        abm.breaking_point, vary=subject.asked.get("vary", vary), defaults=subject.asked.get("defaults", wanted)
    )
    row = found.breaking_point.iloc[0]
    question = (
        f"With all else as in the scenario, how severe must {row['parameter']} be for "
        f"{counted(row['wanted'], 'bank')} to fail?"
    )
    return [
        html.paragraph(f"{question} {answers.edge(found.breaking_point)}"),
        html.picture(questions.breaking_point_figure(found), "Failures against the value"),
    ]


def _remedy(subject: _Subject) -> list[str]:
    if not subject.result.summary()["contagion_defaults"] and not Rescue.pick(subject.asked).given():
        return [html.paragraph("No bank fails by contagion, so there is nothing to stop.")]
    try:
        plan = subject.ask(abm.rescue, **Rescue.pick(subject.asked).given())
    except abm.InputError as error:  # a user's class may fail a bank whatever its capital
        if error.problems[0].place != "protect":
            raise
        return [html.paragraph(f"There is no answer: {error.problems[0].cause}")]
    return [
        html.paragraph(answers.remedy(plan)),
        html.picture(questions.rescue_figure(plan), "The rescue"),
        html.table(plan.rescue[plan.rescue["injection"] > 0], _ROWS),
    ]


def _doubt(subject: _Subject) -> list[str]:
    if not subject.system.exposures.nnz:
        return []
    chosen = Ensemble.pick({"samples": 50, **subject.asked})
    found = subject.ask(abm.ensemble, subject.scenario._without_shocks() if chosen.ranking else None, **chosen.given())
    said = "Suppose that each bank's interbank totals were known, but not who owes whom. " + answers.doubt(
        found, chosen.interval
    )
    return [
        html.paragraph(said),
        html.picture(questions.ensemble_figure(found, chosen.interval), "The spread over networks"),
        html.table(found.overall, _ROWS),
    ]


_SECTIONS: dict[str, Callable[[_Subject], list[str]]] = {
    "The cascade": _cascade,
    "Why it failed": _why,
    "How close is the edge": _edge,
    "What would stop it": _remedy,
    "How sure are we": _doubt,
    "Which banks matter": _ranking,
}
