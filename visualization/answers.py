"""One answer for each analysis, which the command line, the report and the app only lay out.

Each function asks the library about a ``Subject`` and decides what to say, show, write and draw. What holds for every
answer is added in ``_answering``. Figures are drawn, and Matplotlib loaded, only when they are wanted.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from importlib import import_module
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

import pandas as pd

import abm
from abm.actors import Actors, actors_from
from abm.analysis.single_run import run_within, set_against_no_shock
from abm.diagnostics.notes import size_note, sized_options
from abm.diagnostics.possibilities import Possibilities
from abm.engines.choice import cascades_of
from abm.errors import counted
from abm.listening import listening
from abm.messages import give, if_typed, setting
from abm.options.analyses import Ensemble
from abm.options.needs import NO_CHANNEL, WITHOUT_SHOCK
from abm.options.networks import ESTIMATED, UNBALANCED
from abm.results import Result, stack_by_date
from abm.scenario import Scenario
from abm.system import BankingSystem
from visualization.text import edges, story
from visualization.text.assumptions import assumptions, own_code
from visualization.text.words import amount, bank_name, names, percent, rounded_up

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P = ParamSpec("P")
T = TypeVar("T")

_MOST_BANKS_NAMED_IN_STORY = 10_000


@dataclass(frozen=True, eq=False)
class Subject:
    """What an analysis is asked about. The scenario's tables have been read.

    ``actor_options`` are the keyword arguments that name the engine, the user's classes and their parameters.
    """

    system: BankingSystem
    scenario: Scenario
    actor_options: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def actors(self) -> Actors:
        """The user's classes and parameters."""
        return actors_from(self.actor_options, self.scenario)[0]

    @property
    def assumptions(self) -> list[str]:
        """The rules in force and the user's classes, a sentence each."""
        return assumptions(self.system, self.scenario, self.actors)

    def rests_on(self, totals_alone: bool = False) -> list[str]:
        """What stands in for the user's data or the stated rules. An answer from ``totals_alone`` uses no estimate."""
        estimated = [
            note + " Another network with the same totals can give other figures."
            for note in self.system.notes
            if note.startswith(ESTIMATED) and not totals_alone
        ]
        return [*estimated, *self.system._assumed, *own_code(self.actors)]

    def ask(self, analysis: Callable[..., T], **options: Any) -> T:
        """Call an analysis of the library."""
        return analysis(self.system, self.scenario, **options, **self.actor_options)

    def without_shocks(self) -> Subject:
        """The same banks under the same rules, left in peace."""
        return replace(self, system=self.system._without_shocks(), scenario=self.scenario._without_shocks())


@dataclass(frozen=True, eq=False)
class Answer:
    """What an analysis found. Any of its texts may be a ``Message``, for whoever shows it to spell."""

    finding: str
    """The answer in a sentence or two, which can stand alone."""
    sentences: Sequence[str] = ()
    """The paragraphs that follow it."""
    steps: Sequence[tuple[str, str]] = ()
    """A story that leads up to it: a heading and a paragraph for each step."""
    caveats: Sequence[str] = ()
    """What changes how the finding should be read."""
    notes: Sequence[str] = ()
    """What the library warned of on the way."""
    shown: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Tables for reading, by caption."""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Tables for writing, by the name of their file."""
    figures: Callable[[], Mapping[str, Figure]] = dict
    """Draws the figures, by the name of their file, the main one first."""
    summary: Mapping[str, Any] = field(default_factory=dict)
    """The headline figures, for summary.json."""
    found: Any = None
    """What the library returned, where a presenter needs more of it."""
    samples_networks: bool = False
    """Whether it rests on the banks' totals alone, and not on who owes whom."""

    @property
    def words(self) -> list[str]:
        """The finding and what follows it."""
        return [text for text in (self.finding, *self.sentences) if text]

    @property
    def paragraphs(self) -> list[tuple[str, str]]:
        """The steps and then the words, each with its heading, which may be empty."""
        said = [("Outcome" if self.steps and text is self.finding else "", text) for text in self.words]
        return [*self.steps, *said]


def _answering(build: Callable[Concatenate[Subject, P], Answer]) -> Callable[Concatenate[Subject, P], Answer]:
    """Complete an answer with what every answer says. The library's notes are kept, and are still warned of."""

    @wraps(build)
    def answer(subject: Subject, /, *arguments: P.args, **options: P.kwargs) -> Answer:
        with listening(passing_on=True) as notes:
            own = build(subject, *arguments, **options)
        promoted = [note for note in notes if note.startswith((NO_CHANNEL, WITHOUT_SHOCK))]
        caveats = dict.fromkeys(filter(None, [*subject.rests_on(own.samples_networks), *promoted, *own.caveats]))
        return replace(own, caveats=list(caveats), notes=[note for note in dict.fromkeys(notes) if note not in caveats])

    return answer


def _drawn(module: str) -> Any:
    return import_module(f"visualization.figures.{module}")


@_answering
def run(subject: Subject, *, history: bool = False, told: bool = True, beside_others: bool = False) -> Answer:
    """One cascade, round by round.

    ``history`` is kept even where the story does without it. Unless it is to be ``told``, the answer has no words.
    ``beside_others``, it runs on the engine of the other analyses, and a user's classes may be run again.
    """
    system, scenario, actors = subject.system, subject.scenario, subject.actors
    named = told and len(system) <= _MOST_BANKS_NAMED_IN_STORY
    if beside_others:
        result = set_against_no_shock(run_within(system, scenario, actors, history or named), system, actors)
    else:
        result = subject.ask(abm.run, history=history or named)
    figures = Answer(
        "",
        tables=result.tables(),
        figures=lambda: {
            **({} if result.periods is None else {"periods": _drawn("periods").periods_figure(result)}),
            "cascade": _drawn("cascade").cascade_figure(result),
        },
        summary={"engine": result.engine, **result.summary()},
        found=result,
    )
    if not told:
        return figures
    sizes = size_note(system, sized_options(Possibilities(system, scenario, actors)))
    return replace(
        figures,
        finding=story.outcome(replace(result, no_channel=None, without_shock=None, _calm_note="")),
        steps=story.story(result if named else replace(result, history=None)),
        caveats=[result.no_channel or "", _below_face_value(result), *sizes],
        shown={**story.period_table(result), "Bank by bank": story.bank_table(result)},
    )


def _below_face_value(result: Result) -> str:
    if result._calm_note or not (calm := result.without_shock):
        return ""
    failing = counted(int(calm["defaults"]), "bank") if calm["defaults"] else "none"
    return (
        "Under this rule claims start below face value: with no shock at all, banks lose "
        f"{amount(calm['loss'])}, and {failing} would fail. The outcome is not net of that."
    )


@_answering
def rank(subject: Subject, *later: Subject, shocks: bool = True, **options: Any) -> Answer:
    """Every bank as the trigger, and as the victim. ``later`` are the further dates of a series.

    Unless ``shocks``, the scenario's own are left aside. With them, the ranking without is shown too.
    """
    dates = (subject, *later)
    strikes = any(each.scenario._strikes() for each in dates)
    ranked = {each.system.date: each if shocks else each.without_shocks() for each in dates}
    with listening(passing_on=True) as notes:
        tables = stack_by_date({date: each.ask(abm.rank_tables, **options).tables() for date, each in ranked.items()})
    restless = any(note.startswith(WITHOUT_SHOCK) for note in notes)
    ranking, hurt = tables["rank"], tables["vulnerability"]
    contagious = int((ranking["defaults"] > 0).sum())
    shown = {"Whose failure hurts most": ranking, "Who is hurt most": hurt}
    summary: dict[str, Any] = {"triggers": len(ranking), "contagious": contagious}
    finding, how = _most_harmful(ranking, not (strikes and shocks), restless), ""
    if strikes and shocks:
        with listening():  # the first ranking gave the notes
            alone = {each.system.date: {"rank": each.ask(abm.rank, shocks=False, **options)} for each in dates}
        summary["without_shocks"] = stack_by_date(alone)["rank"]
        caption = "Whose failure hurts most without the shocks" + if_typed(" (" + setting("shocks", False) + ")")
        shown[caption + ", as in the report"] = summary["without_shocks"]
        how = ", on top of the scenario's shocks"
    elif strikes:
        finding = f"Leaving the shock aside, {finding[0].lower()}{finding[1:]}"
        how = ", under the same rules but without the scenario's shock"
    said = (
        f"Each bank fails in turn{how}. In {contagious:,} of {len(ranking):,} cases another bank follows. "
        "Default impact is the capital that the other banks lose, and failed assets are the assets of those that fail."
    )
    said += " The impact columns split default impact by channel." * any(ranking.columns.str.startswith("impact_"))
    return Answer(
        finding,
        [said, _most_vulnerable(hurt)],
        shown=shown,
        tables=tables,
        figures=lambda: {"rank": _drawn("cascade").ranking_figure(ranking, hurt, shocked=strikes and shocks)},
        summary=summary,
    )


def _greatest(table: pd.DataFrame, column: str) -> tuple[dict[Any, Any], str]:
    """The row with most in that column, and the words for its date if it has one."""
    top = table.nlargest(1, column).to_dict("records")[0]
    return top, f" on {top['date']}" if "date" in top else ""


def _most_harmful(ranking: pd.DataFrame, alone: bool, restless: bool) -> str:
    top, when = _greatest(ranking, "default_impact")
    how = "alone" if alone else "on top of the shock"
    beyond = ", beyond what they would lose anyway" * restless
    if top["default_impact"] <= 0:
        return f"No bank's failure {how} would cost the others anything{beyond}."
    follow = f"{top['defaults']:,}" if top["defaults"] else "none"
    return (
        f"The failure of {bank_name(top['trigger'])} {how} would cost the other banks most{when}: "
        f"{amount(top['default_impact'])} of capital{beyond}, and {follow} of them would fail."
    )


def _most_vulnerable(table: pd.DataFrame) -> str:
    said = "A bank's vulnerability is the share of its capital that it loses, on average, when another bank fails."
    top, when = _greatest(table, "vulnerability")
    if top["vulnerability"] > 0:
        said += f" It is greatest for {bank_name(top['bank'])}{when}, at {percent(top['vulnerability'])}."
    return said


@_answering
def explain(subject: Subject, **options: Any) -> Answer:
    """A bank's loss, the chain that led to it, and what each channel adds."""
    from visualization.text import chains

    found = subject.ask(abm.explain, **options)
    return Answer(
        chains.why(found),
        [chains.channels(found.channels)],
        shown={"The sources of its loss": found.losses, "The system's loss, by channel": found.channels},
        tables=found.tables(),
        figures=lambda: {"explain": _drawn("questions").explanation_figure(chains.drawable(found))},
        summary={"bank": found.bank, "loss": found.losses["loss"].sum()},
        found=found,
    )


@_answering
def breaking_point(subject: Subject, **options: Any) -> Answer:
    """The mildest shock, rule or parameter under which so many banks fail, or one bank, or each."""
    from abm.analysis.breaking_point import case_at

    with listening(passing_on=True) as notes:
        found = subject.ask(abm.breaking_point, **options)
    table, words, shown = found.breaking_point, list[str](), dict[str, pd.DataFrame]()

    def failures(value: float) -> int:
        case = case_at(subject.system, subject.scenario, subject.actors, options["vary"], value)
        return int(cascades_of(subject.system, *case).headline()["defaults"][0])

    drawings = {}
    if one_point := bool(options.get("defaults") or options.get("bank") is not None):
        who = edges.who_fails(found, said_elsewhere=any(note.startswith(WITHOUT_SHOCK) for note in notes))
        words += [edges.headline(table, found.curve), f"{who} {edges.just_short(table)}".strip()]
        shown["Values tried at which the failures change"] = edges.steps(table, found.curve, failures, found.search)
        drawings["breaking_point"] = "breaking_point_figure"
    if found.thresholds is not None:
        words += edges.each_bank(found)
        shown["The mildest value at which each bank fails"] = edges.thresholds_table(found)
        drawings["thresholds"] = "thresholds_figure"
    return Answer(
        words[0],
        words[1:],
        caveats=[edges.scan_caveat(table, found.search) * one_point, edges.accuracy(found)],
        shown=shown,
        tables=found.tables(),
        figures=lambda: {file: getattr(_drawn("questions"), drawing)(found) for file, drawing in drawings.items()},
        summary={"search": found.search._asdict()},
        found=found,
    )


@_answering
def worst_set(subject: Subject, *, shocks: bool = True, **options: Any) -> Answer:
    """The worst banks to lose together. Unless ``shocks``, the scenario's own are left aside."""
    sets = (subject if shocks else subject.without_shocks()).ask(abm.worst_set, **options)
    row = sets.to_dict("records")[0]
    banks = names(map(bank_name, sets.filter(like="bank_").iloc[0]), 12)
    how = (", on top of the shock" if shocks else ", leaving the shock aside") * subject.scenario._strikes()
    follow = counted(row["defaults"], "more bank") if row["defaults"] else "no other bank"
    is_exact = row["method"] == "exact"
    return Answer(
        f"The worst to fail together{how}: {banks}. Then {follow} would fail, "
        f"and the others lose {amount(row['default_impact'])} of capital. "
        + ("Every set was tried." if is_exact else "This comes from a heuristic search; a worse set may exist."),
        shown={"The worst sets": sets},
        tables={"worst_set": sets},
        figures=lambda: {"worst_set": _drawn("questions").worst_set_figure(sets)},
    )


@_answering
def rescue(subject: Subject, **options: Any) -> Answer:
    """The injections, and how they compare. Amounts are rounded up, so that they suffice as they are shown."""
    plan = subject.ask(abm.rescue, **options)
    untreated, rescued, spread = plan.comparison.to_dict("records")
    given = plan.rescue[plan.rescue["injection"] > 0]
    said = f"No capital is injected, and the number of failures stays at {untreated['defaults']:,}."
    if rescued["injected"]:
        said = (
            f"Injecting {amount(rounded_up(rescued['injected']))} into {counted(len(given), 'bank')} "
            f"{'cuts' if rescued['defaults'] < untreated['defaults'] else 'takes'} failures from "
            f"{untreated['defaults']:,} to {rescued['defaults']:,}, as running the cascade again confirms. "
            f"The same money spread by size would leave {spread['defaults']:,}."
        )
    how = "The plan is exact." if plan.method == "exact" else "The plan comes from a heuristic; a better one may exist."
    return Answer(
        f"{said} {how}",
        shown={
            "Who gets the capital": given.assign(injection=given["injection"].map(rounded_up)),
            "The plans compared": plan.comparison.assign(injected=plan.comparison["injected"].map(rounded_up)),
        },
        tables=plan.tables() | {"rescued_banks": plan.system._with_own_columns().banks_table()},
        figures=lambda: {"rescue": _drawn("questions").rescue_figure(plan)},
        summary={"method": plan.method, "injected": plan.rescue["injection"].sum()},
        found=plan,
    )


@_answering
def ensemble(subject: Subject, **options: Any) -> Answer:
    """The same question on many networks with the same totals."""
    found, interval = subject.ask(abm.ensemble, **options), Ensemble.pick(options).interval
    row = found.overall.to_dict("records")[0]
    span = " to ".join(dict.fromkeys(amount(row[end]) for end in ("low", "high")))
    banks, s = ("bank", "s") if span == "1" else ("banks", "")
    what = f"fail{s}" if row["figure"] == "defaults" else f"follow{s} the worst trigger"
    estimates = {"max_entropy": "the maximum entropy estimate", "min_density": "the minimum density estimate"}
    beside = " and ".join(f"{words} gives {amount(row[key])}" for key, words in estimates.items() if key in row)

    kept = "the known exposures and " * (options.get("known") is not None)
    said = f"Only {kept}each bank's totals are kept; the rest of the network is sampled."
    if (threshold := options.get("reporting_threshold")) is not None:
        said += f" No sampled exposure exceeds {amount(threshold)}."
    said += " The true network need not look like any of the samples."
    sentences, caveats = [said, f"For comparison, {beside}."], []
    if found.convergence is not None and (chains := found.convergence.to_dict("records")[0])["draws"]:
        sentences.append(
            f"The Gibbs sampler has {'not ' * (not chains['converged'])}converged: its {chains['draws']:,} draws "
            f"have an effective sample size of {chains['effective_samples']:,.0f} and a split R-hat of "
            f"{chains['r_hat']:.3f}."
        )
    if found.convergence is not None and not found.convergence["converged"].all():
        caveats.append("The sampler of other networks has not converged, so do not rely on their range.")
    totals = "adjusted totals" if any(said.startswith(UNBALANCED) for said in subject.system._assumed) else "totals"
    readable = "^(bank|trigger|fail.*|loss_(low|high)|rank_(low|median|high|max.*|min.*))$"
    return Answer(
        f"In {interval:.0%} of {len(found.samples):,} networks that meet the banks' {totals}, {span} {banks} {what}.",
        sentences,
        caveats=caveats,
        shown={"The system": found.overall, "Bank by bank": found.ensemble.filter(regex=readable)},
        tables=found.tables(),
        figures=lambda: {"ensemble": _drawn("questions").ensemble_figure(found, interval)},
        samples_networks=True,
    )


@_answering
def index(subject: Subject, **options: Any) -> Answer:
    """The Contagion Index."""
    found = subject.ask(abm.contagion_index, **options)
    top = found.index.to_dict("records")[0]
    finding = "No bank's default costs the others anything."
    if top["contagion_index"] > 0:
        finding = (
            f"The index is highest for {bank_name(top['bank'])}: when it defaults in stressed markets, the others lose "
            f"{amount(top['contagion_index'])} on average (standard error {amount(top['contagion_index_se'])})."
        )
    sentences = ["The index counts only the cascade that the bank itself starts, so it ranks banks."]
    if "own_index" in found.index:
        sentences = [
            "The index counts the cascades of every bank that the same shock sinks, so it can be high for a bank that "
            "owes nothing. Rank banks by their own index, which counts only the cascade that the bank itself starts; "
            "to sort by it, " + give("cascade", "own") + "."
        ]
    own = subject.system.details.get("pd")
    if options.get("pd") is not None and (own is None or pd.isna(own).any()):
        sentences.append(f"A bank with no default probability of its own is given {percent(float(options['pd']))}.")
    last = ["own_index", "own_index_se"] if "own_index" in found.index else ["pd"]
    return Answer(
        finding,
        sentences,
        shown={
            "The index": found.index.iloc[:, :6].join(found.index[last]),
            "What market shocks do": found.stress.loc[:, ~found.stress.columns.str.endswith("_se")],
        },
        tables=found.tables(),
        figures=lambda: _drawn("contagion_index").index_figures(found, subject.system.capital.clip(0).sum()),
    )
