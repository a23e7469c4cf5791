"""``compare`` and ``sensitivity``."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from abm.errors import option_error, quoted
from abm.io.inputs import Inputs
from abm.options import Names, Options, TextsByName, option
from abm.options.sweeps import Sobol
from abm.scenario import Engine, Scenario
from model_runs.cli.command import Agents, command
from model_runs.cli.sweeps import SWEPT, Functions, _guessed
from model_runs.sweeps.options import Draws, Execution

if TYPE_CHECKING:
    from model_runs.cli.job import Job, Outcome
    from model_runs.experiments.variants import Experiment, Variants


class VariantFlags(Options):
    """Variants, given as flags."""

    variant: Names = option(
        (),
        "A variant of the file's, by name; or NAME:OPTION=VALUE, once for each change; or NAME: for no change.",
        "NAME",
        many=True,
    )


class RangeFlags(Options):
    """Ranges, given as flags."""

    range: TextsByName = option(
        {}, "The range of an option or a parameter, as lgd=0.2:0.8.", "NAME=LOW:HIGH", many=True
    )


def experiment_of(job: Job) -> Experiment:
    """What the file and the flags give all variants."""
    from abm.io.scenario_file import FIELDS, NAMED
    from model_runs.agent_classes import load_classes, load_function
    from model_runs.experiments.variants import Experiment

    functions = job.options(Functions)
    system = load_function("system", functions.system) if functions.system else None
    values = {
        name: _guessed(value) if system and name in Inputs.model_fields and isinstance(value, str) else value
        for name, value in job.setup.values.items()
        if name in FIELDS or name in NAMED
    }
    setup, classes = replace(job.setup, values=values), load_classes(job.given(Agents))
    return Experiment(setup, classes, system, functions.measure, job.out, job.options(Execution), job.progress)


def _variants(job: Job) -> Variants | None:
    from model_runs.agent_classes import ARGUMENTS

    flags, filed = job.options(VariantFlags).variant, job.setup.variants
    if not any(":" in text and text not in filed for text in flags):
        return flags or None
    variants: dict[str, dict[str, Any]] = {}
    for text in flags:
        name, colon, change = (text, "", "") if text in filed else text.partition(":")
        key, equals, value = change.strip().partition("=")
        if (change and not equals) or not (colon or name in filed):
            cause = f"{quoted(text)} is no variant of the scenario. Write NAME:OPTION=VALUE, or NAME: for no change."
            raise option_error("variant", cause)
        changes = variants.setdefault(name, dict(filed.get(name, {})))
        head, dot, entry = key.partition(".")
        if head := ARGUMENTS.get(head.replace("-", "_"), head.replace("-", "_")):
            several = head in ("behaviours", "agents", "fail")
            is_text = head in Scenario.model_fields or not job.options(Functions).system
            changes[head + dot + entry] = value.split("+") if several else value if is_text else _guessed(value)
    return variants


@command(
    VariantFlags,
    Draws,
    Functions,
    Execution,
    Inputs,
    Scenario,
    Engine,
    Agents,
    without=("top",),
    sample="fire-sale --variant none: --variant in:behaviour=bail-in",
    main="variant replicates banks exposures network random_loss measure workers seed out",
)
def compare(job: Job) -> Outcome:
    """Run variants of a scenario on the same draws: which does better, how surely, and who pays."""
    from model_runs.experiments.comparing import compared

    found = compared(experiment_of(job), _variants(job))
    job.setup = job.setup.overridden({"top": len(found.table)})
    return job.outcome(found.answer)


@command(
    RangeFlags,
    VariantFlags,
    Draws,
    *SWEPT,
    Sobol,
    without=("each_bank", "accuracy", "threshold", "paired", "design"),
    sample="dominoes --range lgd=0:1 --range uniform_loss=0:0.05",
    main="range figure samples variant replicates banks exposures network workers seed out",
)
def sensitivity(job: Job) -> Outcome:
    """Find which assumptions a figure depends on, as Sobol indices. With two variants, explain their difference."""
    from model_runs.experiments.sobol import apportioned

    ranges = {}
    for written, text in job.options(RangeFlags).range.items():
        head, dot, entry = written.partition(".")
        option_name = head.replace("-", "_")
        is_option = not dot or option_name in Scenario.model_fields  # bail-in.interbank keeps its hyphen
        ranges[(option_name if is_option else head) + dot + entry] = text.split(":")
    return job.outcome(apportioned(experiment_of(job), ranges or None, _variants(job)).answer)
