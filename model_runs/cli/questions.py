"""What a user asks next: ``explain``, ``breaking-point``, ``rescue``, ``ensemble``, and the ``report`` of them all."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abm.errors import option_error
from abm.io.inputs import Inputs
from abm.options import Names, Options, option
from abm.options.analyses import BreakingPoint, Ensemble, Explain, Rescue, WorstSet
from abm.options.networks import SAMPLING, Generation
from abm.scenario import Scenario
from model_runs.cli.command import ACTORS, Threads, actor_options, command
from model_runs.cli.flags import as_flags

if TYPE_CHECKING:
    from abm.system import BankingSystem
    from model_runs.cli.job import Job, Outcome
    from visualization.answers import Answer


class Included(Options):
    """What a report has only if asked, since it may take long."""

    include: Names = option((), "Add compare or sensitivity, from the file's variants or ranges.", "NAME", many=True)


def _experiments(job: Job) -> list[Answer]:
    if not (names := job.options(Included).include):
        return []
    from model_runs.cli.experiments import experiment_of
    from model_runs.experiments.comparing import compared
    from model_runs.experiments.sobol import apportioned

    if set(names) - {"compare", "sensitivity"}:
        raise option_error("include", "this takes compare or sensitivity.")
    experiment = replace(experiment_of(job), out=None)
    asked = {name for group in (Explain, BreakingPoint, WorstSet, Rescue, Ensemble) for name in group.model_fields}
    values = {name: value for name, value in experiment.setup.values.items() if name not in asked - {"seed", "samples"}}
    experiment = replace(experiment, setup=replace(experiment.setup, values=values))
    return [
        (compared(experiment, None) if name == "compare" else apportioned(experiment, None, None)).answer
        for name in names
    ]


def _sampling(job: Job, system: BankingSystem, sampler: str | None = None) -> dict[str, Any]:
    from abm.io.known import sampling_options
    from abm.io.reading_log import ReadingLog

    log = ReadingLog()
    options = sampling_options(job.options(Inputs), system, log, sampler)
    job.note(*log.notes)
    return options


@command(
    Explain,
    Inputs,
    Scenario,
    *ACTORS,
    example="cifuentes",
    sample="dominoes --bank Fir",
    main="bank banks exposures holdings fail price_shock rule lgd min_ratio price_floor out",
)
def explain(job: Job) -> Outcome:
    """Trace a bank's loss to its sources, and its failure back to the trigger."""
    from visualization import answers

    return job.outcome(answers.explain(job.subject(), **job.given(Explain)))


@command(
    BreakingPoint,
    WorstSet,
    Inputs,
    Scenario,
    *ACTORS,
    Threads,
    example="fire-sale",
    sample="dominoes --vary lgd --defaults 3",
    main="vary defaults bank each_bank together banks exposures holdings fail rule lgd out",
)
def breaking_point(job: Job) -> Outcome:
    """Find the mildest shock or rule under which N banks fail, or one, or each; or the worst banks to lose together."""
    from visualization import answers

    edge, together = job.given(BreakingPoint), job.options(WorstSet).together
    if "bank" in job.flags and "defaults" not in job.flags:
        edge.pop("defaults", None)  # a flag overrides the file's question
    elif together and edge.keys() == {"bank"} and "bank" not in job.flags:
        edge = {}  # the file's bank is for explain
    if not (edge or together):
        raise option_error("vary", "say what to look for, as in --vary uniform_loss --defaults 3, or --together 2.")
    if job.given(WorstSet) and not together:
        raise option_error("by", "this is for the worst set of banks, so it needs together too.")
    subject = job.subject()
    found = [answers.breaking_point(subject, **edge, **job.batch())] if edge else []
    found += [answers.worst_set(subject, **job.given(WorstSet), **job.batch())] if together else []
    return job.outcome(*found)


@command(
    Rescue,
    Inputs,
    Scenario,
    *ACTORS,
    example="dominoes",
    sample="dominoes --budget 5",
    main="budget protect banks exposures holdings fail price_shock rule lgd min_ratio out",
)
def rescue(job: Job) -> Outcome:
    """Find the capital injections that stop the contagion, or that save most banks within a budget."""
    from visualization import answers

    return job.outcome(answers.rescue(job.subject(), **job.given(Rescue), progress=job.progress))


@command(
    Ensemble,
    Inputs,
    Scenario,
    *ACTORS,
    Threads,
    example="totals",
    without=("estimate", "prior", "large_exposures", "survey", "search"),
    sample="totals --samples 20",
    main="banks samples sampler known interval ranking fail rule lgd seed out",
)
def ensemble(job: Job) -> Outcome:
    """Run a scenario, or a ranking, on many networks that meet the banks' interbank totals."""
    from visualization import answers

    chosen, system = job.options(Ensemble), job.system_of_totals()
    options = {name: value for name, value in chosen.given().items() if name != "seed"} | _sampling(job, system)
    return job.outcome(answers.ensemble(job.subject(system), **options, **job.batch()))


@command(
    Inputs,
    Scenario,
    *ACTORS,
    Explain,
    BreakingPoint,
    WorstSet,
    Rescue,
    Ensemble,
    Included,
    example="cifuentes",
    without=("format", "top", "keep_networks"),
    sample="dominoes --out dominoes.html",
    main="banks exposures holdings fail price_shock rule lgd min_ratio price_floor budget out",
)
def report(job: Job) -> Outcome:
    """Write a scenario's report as one HTML file. --out is that file, or a folder for it; report.html by default."""
    from abm.io.reading_log import fingerprint
    from model_runs.cli.job import Outcome
    from visualization.reports import reporting

    target = job.out or Path("report.html")
    alone = target.suffix.lower() in (".html", ".htm")
    inputs = {
        name: f"{path.name} (SHA-256 {(fingerprint(path) or '')[:16]}…)" for name, path in job.setup.files().items()
    }
    if job.options(Generation).network:
        inputs["synthetic system"] = ", ".join(f"{name} = {value}" for name, value in job.given(Generation).items())
    job.taken = SAMPLING
    sampling = _sampling(job, job.system, job.options(Ensemble).sampler)
    asked = job.given(*reporting.QUESTIONS) | sampling | actor_options(job)
    heading = reporting.Heading(description=job.setup.description, inputs=inputs)
    page = reporting.report_page(job.system, job.scenario(), heading, asked, job.progress, as_flags, _experiments(job))
    job.out = target.parent if alone else target
    return Outcome(
        [],
        {"report": job.out / (target.name if alone else "report.html")},
        files={target.name if alone else "report.html": page},
        bare=alone,
    )
