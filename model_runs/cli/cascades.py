"""``run`` and ``rank``."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import abm
from abm.errors import option_error
from abm.io.inputs import Inputs
from abm.options import Options, Whole, option
from abm.options.analyses import LossRates
from abm.scenario import Engine, Scenario
from model_runs.cli.command import ACTORS, Agents, Threads, actor_options, command

if TYPE_CHECKING:
    from model_runs.cli.job import Job, Outcome

_MOST_BANKS_NAMED_IN_STORY = 10_000


class Replay(Options):
    """One run of a sweep."""

    replay: Whole | None = option(
        None, "With a sweep's folder as SCENARIO: repeat the run of this number.", "RUN", ge=0
    )
    system: str | None = option(None, "With --replay: the function that built the sweep's systems.", "FUNCTION")


class Baseline(Options):
    """What a trigger's failure comes on top of."""

    shocks: bool = option(True, "Fail each bank on top of the scenario's shocks, or under its rules alone.")


@command(
    Inputs,
    Scenario,
    *ACTORS,
    Replay,
    example="cifuentes",
    sample="dominoes --fail Birch --lgd 0.6",
    main="banks exposures holdings fail price_shock uniform_loss rule lgd min_ratio price_floor bank_class out",
)
def run(job: Job) -> Outcome:
    """Run one cascade, and tell what happened round by round."""
    from model_runs.agent_classes import load_classes
    from model_runs.cli.job import Outcome
    from visualization.text import story
    from visualization.text.assumptions import assumptions

    scenario, classes = job.scenario(), load_classes(job.given(Agents))
    named = not job.json and len(job.system) <= _MOST_BANKS_NAMED_IN_STORY
    ledger = (
        scenario._ledger or "behaviours" in classes or bool({"target_ratio", "fail_ratio"} & job.system.details.keys())
    )
    history = named or (ledger and job.out is not None)  # trades and calls come with the history
    result = abm.run(job.system, scenario, history=history, **job.given(Engine), **classes)

    def figures() -> dict[str, Any]:
        from visualization.figures.cascade import cascade_figure

        return {"cascade": cascade_figure(result)}

    summary = {"engine": result.engine, **result.summary()}
    if job.json:
        return Outcome([], summary, result.tables(), figures)
    rules = assumptions(result.system, result.scenario)
    rules += ["Your own agents may depart from these rules."] * any(classes.values())
    told = story.story(result if named else replace(result, history=None))
    screen = [" ".join(rules), *told, ("Outcome", story.outcome(result)), story.bank_table(result)]
    return Outcome(screen, summary, result.tables(), figures)


@command(
    Inputs,
    Scenario,
    Baseline,
    LossRates,
    *ACTORS,
    Threads,
    example="dominoes",
    sample="dominoes --no-shocks --lgd 0.6",
    main="banks exposures holdings estimate rule lgd loss_rates min_ratio price_floor shocks top out",
)
def rank(job: Job) -> Outcome:
    """Fail each bank in turn, and rank the banks by the harm done to the others."""
    from model_runs.cli.job import Outcome
    from visualization.text import answers

    if job.options(LossRates).loss_rates:
        return _at_loss_rates(job)
    if job.options(LossRates).large:
        raise option_error("large", "this is for the turning point, so it needs loss_rates too.")
    options = actor_options(job) | job.batch()
    tables = job.by_date(lambda system: abm.rank_tables(system, _ranked_under(job, system), **options).tables())
    ranking = tables["rank"]
    contagious = int((ranking["defaults"] > 0).sum())
    said = (
        f"Each bank fails in turn. In {contagious:,} of {len(ranking):,} cases another bank follows. default_impact is "
        "the capital that the other banks lose, and failed_assets the assets of those that fail."
    )
    said += " The impact columns split default_impact by channel." * any(ranking.columns.str.startswith("impact_"))
    hurt = f"{answers.vulnerable(tables['vulnerability'])} With --out, vulnerability.csv has every bank's."
    screen: list[Any] = [said, ranking, hurt]
    summary: dict[str, Any] = {"triggers": len(ranking), "contagious": contagious}
    if shocked := any(_ranked_under(job, system)._strikes() for system in job.series.values()):
        with warnings.catch_warnings(action="ignore", category=abm.DataWarning):  # the first ranking gave the notes
            alone = job.by_date(lambda each: {"rank": abm.rank(each, job.scenario(each), shocks=False, **options)})
        screen += [
            "That is on top of the scenario's shocks. Without them (--no-shocks), as in the report:",
            alone["rank"],
        ]
        summary["without_shocks"] = alone["rank"].head(job.top)

    def figures() -> dict[str, Any]:
        from visualization.figures.cascade import ranking_figure

        return {"rank": ranking_figure(ranking, tables["vulnerability"], shocked=shocked)}

    return Outcome(screen, summary, tables, figures)


def _ranked_under(job: Job, system: abm.BankingSystem) -> Scenario:
    scenario = job.scenario(system)
    return scenario if job.options(Baseline).shocks else scenario._without_shocks()


def _at_loss_rates(job: Job) -> Outcome:
    from abm.results import stack_by_date
    from model_runs.cli.job import Outcome

    options = job.given(LossRates) | job.batch() | actor_options(job)
    found = {date: abm.loss_rates(system, _ranked_under(job, system), **options) for date, system in job.series.items()}
    tables = stack_by_date({date: each.tables() for date, each in found.items()})

    def figures() -> dict[str, Any]:
        from visualization.figures.loss_rates import loss_rate_figures

        last = list(found)[-1]
        return loss_rate_figures(found[last], f", {last}" if last else "")

    screen = [
        "Each bank fails in turn, at each loss rate. Further failures and their assets, over the triggers:",
        tables["by_rate"],
        "The first loss rate at which a scan finds a large bank failing (with no trigger if it needs none):"
        if "search" in tables["turning_points"]
        else "The least loss rate at which a large bank fails "
        "(empty if it never does; with no trigger if it needs none):",
        tables["turning_points"],
    ]
    return Outcome(screen, {}, tables, figures)
