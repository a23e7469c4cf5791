"""``run`` and ``rank``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import abm
from abm.errors import option_error
from abm.io.inputs import Inputs
from abm.options import Options, Whole, option
from abm.options.analyses import LossRates
from abm.scenario import Scenario
from model_runs.cli.command import ACTORS, Threads, actor_options, command

if TYPE_CHECKING:
    from model_runs.cli.job import Job, Outcome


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
    from abm.diagnostics.possibilities import Possibilities
    from visualization import answers

    subject = job.subject()
    ledger = Possibilities(subject.system, subject.scenario, subject.actors).ledger
    history = ledger and job.out is not None  # trades and calls come with the history
    outcome = job.outcome(answers.run(subject, history=history, told=not job.json))
    outcome.screen.insert(0, "" if job.json else " ".join(subject.assumptions))
    return outcome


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
    from visualization import answers

    if job.options(LossRates).loss_rates:
        return _at_loss_rates(job)
    if job.options(LossRates).large:
        raise option_error("large", "this is for the turning point, so it needs loss_rates too.")
    subjects = map(job.subject, job.series.values())
    outcome = job.outcome(answers.rank(*subjects, shocks=job.options(Baseline).shocks, **job.batch()))
    if "without_shocks" in outcome.summary:
        outcome.summary = {**outcome.summary, "without_shocks": outcome.summary["without_shocks"].head(job.top)}
    return outcome


def _ranked_under(job: Job, system: abm.BankingSystem) -> tuple[abm.BankingSystem, Scenario]:
    scenario = job.scenario(system)
    return system._without_shocks(), scenario if job.options(Baseline).shocks else scenario._without_shocks()


def _at_loss_rates(job: Job) -> Outcome:
    from abm.results import stack_by_date
    from model_runs.cli.job import Outcome

    options = job.given(LossRates) | job.batch() | actor_options(job)
    found = {date: abm.loss_rates(*_ranked_under(job, system), **options) for date, system in job.series.items()}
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
