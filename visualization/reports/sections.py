"""The report's questions. Each gives a section, and a finding for the top of the page."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar, Unpack

import abm
from abm.actors import Actors, handed_on
from abm.errors import warn
from abm.listening import listening
from abm.options import EVERY
from abm.options.analyses import BreakingPoint, Ensemble, Rescue, WorstSet
from abm.options.needs import no_effect
from abm.options.networks import SAMPLING
from abm.options.typed import ReportOptions
from abm.results import Result
from abm.scenario import Scenario
from abm.system import BankingSystem
from visualization.figures import questions
from visualization.figures.cascade import cascade_figure, ranking_figure
from visualization.reports import html
from visualization.text import answers, edges, story
from visualization.text.words import amount

_ROWS = 20
T = TypeVar("T")


class Section(NamedTuple):
    """A section's HTML, and as text its finding and what changes the reading of that."""

    body: list[str]
    finding: str = ""
    caveat: str = ""


@dataclass(frozen=True)
class Subject:
    """What the report is about, and the options given for its questions."""

    system: BankingSystem
    scenario: Scenario
    result: Result
    asked: Mapping[str, Any]
    actors: Actors

    def ask(self, analysis: Callable[..., T], scenario: Scenario | None = None, **options: Unpack[ReportOptions]) -> T:
        """An analysis of this system and behaviour, under this scenario unless another is given."""
        return analysis(self.system, scenario or self.scenario, **options, **handed_on(self.actors))


def _cascade(subject: Subject) -> Section:
    told = [html.paragraph(text, heading) for heading, text in story.story(subject.result)]
    body = [
        *told,
        html.picture(cascade_figure(subject.result), story.outcome(subject.result)),
        html.table(story.bank_table(subject.result), _ROWS),
    ]
    return Section(body)


def _ranking(subject: Subject) -> Section:
    tables = subject.ask(abm.rank_tables, subject.scenario._without_shocks())
    ranking = tables.rank
    said = (
        "Each bank fails in turn, under the same rules but without the scenario's shock. "
        "Default impact is the capital that the other banks lose."
    )
    finding = answers.harmful(ranking)
    figure = html.picture(ranking_figure(ranking, tables.vulnerability), finding)
    parts = [html.paragraph(said), figure, html.table(ranking, _ROWS)]
    parts += [html.paragraph(answers.vulnerable(tables.vulnerability)), html.table(tables.vulnerability, _ROWS)]
    if len(subject.system) > 2:
        search = {"together": 2, **WorstSet.pick(subject.asked).given()}
        sets = subject.ask(abm.worst_set, subject.scenario._without_shocks(), **search)
        parts += [
            html.paragraph(answers.worst(sets)),
            html.picture(questions.worst_set_figure(sets), "The worst sets of banks"),
        ]
    aside = f"Leaving the shock aside, {finding[0].lower()}{finding[1:]}"
    return Section(parts, aside if subject.scenario._strikes() else finding)


def _why(subject: Subject) -> Section:
    found = subject.ask(abm.explain, bank=subject.asked.get("bank"))
    if found.losses.empty and not found.result.summary()["contagion_defaults"] and "bank" not in subject.asked:
        return Section([])
    figure = html.picture(questions.explanation_figure(answers.drawable(found)), "The sources of the loss")
    body = [
        html.paragraph(answers.why(found)),
        html.paragraph(f"{answers.channels(found.channels)} {found.caveat}".strip()),
        figure,
        html.table(found.losses, _ROWS),
    ]
    return Section(body)


def _usual_question(subject: Subject) -> dict[str, Any]:
    """What to vary if nobody says: the scenario's own shock where that has a size, for half of its failures."""
    scenario, failed, count = subject.scenario, subject.result.defaults, len(subject.system)
    runs = scenario.withdrawal if isinstance(scenario.withdrawal, dict) else {EVERY: scenario.withdrawal}
    shocks = [
        f"{option}.{name}".removesuffix(f".{EVERY}")
        for option, shares in (("price_shock", scenario.price_shock), ("withdrawal", runs))
        for name, share in shares.items()
        if share
    ]
    named = len({*scenario.fail, *scenario.wipe_out}) + scenario.random_fail
    wanted = min(max(named + 1, -(-failed // 2)), count)
    if shocks:
        return {"vary": shocks[0], "defaults": wanted}
    spread = subject.result.summary()["contagion_defaults"]
    beyond = min(max(wanted, failed - spread + 1), count)  # a channel is asked only about failures that it can cause
    if spread and scenario.fail and subject.system.exposures.nnz:
        return {"vary": "lgd", "defaults": beyond}
    if spread and scenario.price_floor != 1 and subject.system.assets:
        return {"vary": "price_floor", "defaults": beyond}
    return {"vary": "uniform_loss", "defaults": max(wanted, min(failed + 1, count))}


def _edge(subject: Subject) -> Section:
    asked = _usual_question(subject) | BreakingPoint.pick(subject.asked).given()
    with listening() as notes:
        found = subject.ask(abm.breaking_point, **asked)
    warn(notes)
    table = found.breaking_point
    body = [
        html.paragraph(edges.edge(table, found.curve)),
        *(html.paragraph(note, kind="aside") for note in notes),
        html.picture(questions.breaking_point_figure(found), edges.headline(table, found.curve)),
    ]
    return Section(body, edges.headline(table, found.curve), edges.scan_caveat(table))


def _remedy(subject: Subject) -> Section:
    if not subject.result.summary()["contagion_defaults"] and not Rescue.pick(subject.asked).given():
        return Section([html.paragraph("No bank fails by contagion, so there is nothing to stop.")])
    try:
        plan = subject.ask(abm.rescue, **Rescue.pick(subject.asked).given())
    except abm.InputError as error:  # a user's class may fail a bank whatever its capital
        if error.problems[0].place != "protect":
            raise
        return Section([html.paragraph(f"There is no answer: {error.problems[0].cause}")])
    body = [
        html.paragraph(answers.remedy(plan)),
        html.picture(questions.rescue_figure(plan), "The rescue"),
        html.table(answers.injections(plan), _ROWS),
    ]
    return Section(body, answers.remedy(plan))


def _doubt(subject: Subject) -> Section:
    told = {name: value for name in SAMPLING if (value := subject.asked.get(name)) is not None}
    if not subject.system.exposures.nnz:
        warn(no_effect(name, "there are no interbank totals to sample networks from") for name in told)
        return Section([])
    chosen = Ensemble.pick({"samples": 50, **subject.asked})
    scenario = subject.scenario._without_shocks() if chosen.ranking else None
    found = subject.ask(abm.ensemble, scenario, **chosen.given(), **told)
    said = "Suppose that each bank's interbank totals were known, but not who owes whom"
    said += ", apart from the known exposures. " if "known" in told else ". "
    if "reporting_threshold" in told:
        said += f"No sampled exposure exceeds {amount(told['reporting_threshold'])}. "
    said += answers.doubt(found, chosen.interval)
    body = [
        html.paragraph(said),
        html.picture(questions.ensemble_figure(found, chosen.interval), "The spread over networks"),
        html.table(found.overall, _ROWS),
    ]
    converged = found.convergence is None or found.convergence["converged"].all()
    caveat = "The sampler of other networks has not converged, so do not rely on their range." * (not converged)
    return Section(body, f"{answers.spread(found, chosen.interval)}.", caveat)


SECTIONS: dict[str, Callable[[Subject], Section]] = {
    "The cascade": _cascade,
    "Why it failed": _why,
    "How close is the edge": _edge,
    "What would stop it": _remedy,
    "How sure are we": _doubt,
    "Which banks matter": _ranking,
}
