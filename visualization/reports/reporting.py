"""One self-contained page about a scenario, for a reader who has no Python."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Unpack

import pandas as pd

import abm
from abm.actors import Actors, actors_from, handed_on, part_of, unsaid
from abm.diagnostics.notes import idle_options
from abm.errors import counted, option_error, warn
from abm.io.side_tables import read_side_tables
from abm.messages import Spelling, as_keywords, spelt
from abm.options import EVERY
from abm.options.analyses import BreakingPoint, Ensemble, Explain, Rescue, WorstSet
from abm.options.needs import WITHOUT_SHOCK, no_effect
from abm.options.networks import SAMPLING
from abm.options.typed import ReportOptions
from abm.results import Result
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem
from abm.threads import Progress
from visualization import answers
from visualization.answers import Answer, Subject
from visualization.reports import html
from visualization.text.assumptions import shock
from visualization.text.words import amount, cell

QUESTIONS = (Explain, BreakingPoint, WorstSet, Rescue, Ensemble)
_ROWS = 20


class Heading(NamedTuple):
    """What a report says of itself. ``inputs`` says where each table came from."""

    title: str = "Contagion report"
    description: str = ""
    inputs: Mapping[str, str] | None = None


class Section(NamedTuple):
    """The answers under one heading, or a remark in their place. The first may be ``featured`` at the top."""

    answers: Sequence[Answer] = ()
    featured: bool = True
    remark: str = ""


def report(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    title: str = "Contagion report",
    description: str = "",
    inputs: Mapping[str, str] | None = None,
    experiments: Sequence[Any] = (),
    progress: Progress = None,
    **options: Unpack[ReportOptions],
) -> str:
    """The report as HTML: findings, a picture of the network, then each question, the assumptions and the inputs.

    ``options`` are those of ``run``, ``explain``, ``breaking_point``, ``worst_set``, ``rescue`` and
    ``ensemble``. ``inputs`` says where each table came from. ``experiments`` are what ``model_runs.compare`` and
    ``model_runs.sensitivity`` returned; each gets a section.
    """
    further = [getattr(each, "answer", None) for each in experiments] if isinstance(experiments, Sequence) else [None]
    if not all(isinstance(each, Answer) for each in further):
        raise option_error("experiments", "this takes a list of what compare and sensitivity return.")
    heading, found = Heading(title, description, inputs), [each.answer for each in experiments]
    return report_page(system, scenario, heading, dict(options), progress, experiments=found)


def report_page(
    system: BankingSystem,
    scenario: Scenario | None,
    heading: Heading,
    options: dict[str, Any],
    progress: Progress = None,
    spelling: Spelling = as_keywords,
    experiments: Sequence[Answer] = (),
) -> str:
    """``report``, with the options in its notes spelt as whoever asked for it would give them."""
    actors, others = actors_from(options, scenario)
    asked = {name: value for group in QUESTIONS for name, value in group.pick(others).given().items() if name != "seed"}
    asked |= {name: value for name, value in others.items() if name in SAMPLING}
    scenario = scenario_from(scenario, {name: value for name, value in others.items() if name not in asked})
    scenario = read_side_tables(system, scenario)
    warn(unsaid(actors, _notes(system, scenario, actors)))
    subject = Subject(system, scenario, handed_on(part_of(actors)))
    cascade = answers.run(subject, beside_others=True)
    sections = {"The cascade": Section([cascade], featured=False)}
    for title, ask in _SECTIONS.items():
        if progress:
            progress(len(sections), len(_SECTIONS) + 1)
        try:
            sections[title] = ask(subject, cascade.found, asked)
        except abm.NotSettledError as error:
            sections[title] = Section(remark="There is no answer. " + str(error))
    if progress:
        progress(len(sections), len(sections))
    for table, title in (("compare", "Which variant does better"), ("sensitivity", "Which assumptions matter")):
        sections[title] = Section([answer for answer in experiments if table in answer.tables])
    say = partial(spelt, spelling=spelling)
    bodies = {title: body for title, section in sections.items() if (body := _laid_out(section, say))}
    bodies |= {
        "Assumptions": _assumptions(subject, cascade.found),
        "Inputs": _inputs(subject, heading.inputs or {}, say),
    }
    opening = _opening(subject, cascade, sections.values(), say)
    return html.page(heading.title, [html.paragraph(heading.description, kind="aside"), *opening], bodies)


def _why(subject: Subject, result: Result, asked: Mapping[str, Any]) -> Section:
    answer = answers.explain(subject, bank=asked.get("bank"))
    is_dull = answer.found.losses.empty and not result.summary()["contagion_defaults"] and "bank" not in asked
    return Section([] if is_dull else [answer], featured=False)


def _usual_question(subject: Subject, result: Result) -> dict[str, Any]:
    """What to vary if nobody says: the scenario's own shock where that has a size, for half of its failures."""
    scenario, failed, count = subject.scenario, result.defaults, len(subject.system)
    runs = scenario.withdrawal if isinstance(scenario.withdrawal, dict) else {EVERY: scenario.withdrawal}
    shocks = [
        f"{option}.{name}".removesuffix(f".{EVERY}")
        for option, shares in (("price_shock", scenario.price_shock), ("withdrawal", runs))
        for name, share in shares.items()
        if share
    ]
    named = len({*scenario.fail, *scenario.wipe_out}) + scenario.random_fail
    anyway = int(result.without_shock["defaults"]) if result.without_shock else 0
    wanted = min(max(named + 1, anyway + 1, -(-failed // 2)), count)
    if shocks:
        return {"vary": shocks[0], "defaults": wanted}
    spread = result.summary()["contagion_defaults"]
    beyond = min(max(wanted, failed - spread + 1), count)  # a channel is asked only about failures that it can cause
    if spread and scenario.fail and subject.system.exposures.nnz:
        return {"vary": "lgd", "defaults": beyond}
    if spread and scenario.price_floor != 1 and subject.system.assets:
        return {"vary": "price_floor", "defaults": beyond}
    return {"vary": "uniform_loss", "defaults": max(wanted, min(failed + 1, count))}


def _edge(subject: Subject, result: Result, asked: Mapping[str, Any]) -> Section:
    question = _usual_question(subject, result) | BreakingPoint.pick(asked).given()
    bank = question.pop("bank", None)
    found = [answers.breaking_point(subject, **question)]
    if bank is not None:
        found.append(
            answers.breaking_point(subject, vary=question["vary"], between=asked.get("between", ()), bank=bank)
        )
    return Section(found)


def _remedy(subject: Subject, result: Result, asked: Mapping[str, Any]) -> Section:
    if not result.summary()["contagion_defaults"] and not Rescue.pick(asked).given():
        return Section(remark="No bank fails by contagion, so there is nothing to stop.")
    try:
        return Section([answers.rescue(subject, **Rescue.pick(asked).given())])
    except abm.InputError as error:  # a user's class may fail a bank whatever its capital
        if error.problems[0].place != "protect":
            raise
        return Section(remark="There is no answer: " + error.problems[0].cause)


def _doubt(subject: Subject, result: Result, asked: Mapping[str, Any]) -> Section:
    told = {name: value for name in SAMPLING if (value := asked.get(name)) is not None}
    if not subject.system.exposures.nnz:
        warn(no_effect(name, "there are no interbank totals to sample networks from") for name in told)
        return Section()
    chosen = Ensemble.pick({"samples": 50, **asked})
    return Section(
        [answers.ensemble(subject.without_shocks() if chosen.ranking else subject, **chosen.given(), **told)]
    )


def _ranking(subject: Subject, result: Result, asked: Mapping[str, Any]) -> Section:
    found = [answers.rank(subject, shocks=False)]
    if len(subject.system) > 2:
        found.append(answers.worst_set(subject, shocks=False, **{"together": 2, **WorstSet.pick(asked).given()}))
    return Section(found)


_SECTIONS = {
    "Why it failed": _why,
    "How close is the edge": _edge,
    "What would stop it": _remedy,
    "How sure are we": _doubt,
    "Which banks matter": _ranking,
}


def _laid_out(section: Section, say: Callable[[str], str]) -> list[str]:
    parts = [html.paragraph(say(section.remark))]
    for answer in section.answers:
        parts += [html.paragraph(say(text), heading) for heading, text in answer.paragraphs]
        parts += [html.paragraph(say(note), kind="aside") for note in answer.notes]
        parts += [html.picture(figure, say(answer.finding)) for figure in answer.figures().values()]
        rows = max(_ROWS, len(answer.tables.get("compare", ())))
        parts += [html.table(table, rows, say(caption)) for caption, table in answer.shown.items()]
    return [part for part in parts if part]


def _opening(subject: Subject, cascade: Answer, sections: Collection[Section], say: Callable[[str], str]) -> list[str]:
    from visualization.app.picture.still import network_svg

    caveats = [caveat for section in sections for answer in section.answers for caveat in answer.caveats]
    firsts: dict[str, str] = {}
    for caveat in caveats:  # each section says what needs no shock, and the first sentence has the figures
        firsts.setdefault(caveat.partition(". ")[0] if caveat.startswith(WITHOUT_SHOCK) else caveat, caveat)
    cautions = [
        *map(say, firsts.values()),
        *["Behaviours act on the banks: see the assumptions."] * bool(subject.actors.behaviours),
    ]
    return [
        html.paragraph(f"{shock(subject.system, subject.scenario)} {cascade.finding}", kind="lead"),
        html.bullets(say(section.answers[0].finding) for section in sections if section.featured and section.answers),
        html.caveats(list(dict.fromkeys(cautions))),
        html.drawing(network_svg(cascade.found), f"The network at the end of the cascade. {cascade.finding}"),
        html.paragraph(f"Made with Knockon {abm.__version__}. Amounts are in the unit of the input.", kind="aside"),
    ]


def _notes(system: BankingSystem, scenario: Scenario, actors: Actors) -> list[str]:
    return idle_options(system, scenario, actors, shows=["the assets shown", "failed_assets"])


def _inputs(subject: Subject, inputs: Mapping[str, str], say: Callable[[str], str]) -> list[str]:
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
        *([html.paragraph("Notes on the data:"), html.bullets(map(say, notes))] if notes else []),
    ]


def _assumptions(subject: Subject, result: Result) -> list[str]:
    def shown(value: Any) -> str:
        if isinstance(value, Mapping):
            entries = [f"{name}: {cell(entry)}" for name, entry in list(value.items())[:8]]
            return ", ".join(entries) + f" and {len(value) - 8:,} more" * (len(value) > 8)
        return (
            ", ".join(value) if isinstance(value, tuple) else f"{value:g}" if isinstance(value, float) else cell(value)
        )

    fields = Scenario.model_fields
    rows = [
        (name, shown(tuple(each["period"] for each in value) if name == "periods" else value), fields[name].description)
        for name, value in vars(subject.scenario).items()
        if value != fields[name].default
    ]
    said = subject.assumptions
    if not subject.actors.own:
        said.append(
            "Banks follow these rules and no others: there is no new borrowing and no intervention."
            if "cause" in result.banks
            else "Banks do nothing but sell and fail: there are no runs, no new borrowing and no intervention."
        )
    said[-1] += " Rounds are steps of a calculation, not days."
    return [
        html.bullets(said),
        html.table(pd.DataFrame(rows, columns=["option", "value", "meaning"]), 50),
    ]
