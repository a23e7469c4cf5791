"""``run`` and ``rank``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import abm
from abm.inputs import Inputs
from abm.scenario import Engine, Scenario
from model_runs.cli.command import Agents, Threads, command

if TYPE_CHECKING:
    from model_runs.cli.job import Job, Outcome

_MOST_BANKS_NAMED_IN_STORY = 10_000


@command(Inputs, Scenario, Engine, Agents, example="cifuentes")
def run(job: Job) -> Outcome:
    """Run one cascade, and tell what happened round by round."""
    from model_runs.agent_classes import load_classes
    from model_runs.cli.job import Outcome
    from visualization import story

    history = not job.json and len(job.system) <= _MOST_BANKS_NAMED_IN_STORY
    result = abm.run(
        job.system, job.scenario(), history=history, **job.given(Engine), **load_classes(job.given(Agents))
    )
    banks = result.banks.sort_values(["default_round", "equity"], kind="stable").drop(
        columns=["defaulted", "liquid_sold"]
    )

    def figures() -> dict[str, Any]:
        from visualization.figures.cascade import cascade_figure

        return {"cascade": cascade_figure(result)}

    told = [] if job.json else [" ".join(story.assumptions(result.system, result.scenario)), *story.story(result)]
    summary = {"engine": result.engine, **result.summary()}
    return Outcome([*told, ("Outcome", story.outcome(result)), banks], summary, result.tables(), figures)


@command(Inputs, Scenario, Engine, Agents, Threads, example="dominoes")
def rank(job: Job) -> Outcome:
    """Fail each bank in turn, and rank the banks by the harm done to the others."""
    from model_runs.agent_classes import load_classes
    from model_runs.cli.job import Outcome

    options = job.given(Engine) | load_classes(job.given(Agents)) | job.batch()
    ranking = job.by_date(lambda system: {"rank": abm.rank(system, job.scenario(system), **options)})["rank"]
    contagious = int((ranking["defaults"] > 0).sum())
    said = (
        f"Each bank fails in turn. In {contagious:,} of {len(ranking):,} cases another bank follows. default_impact is "
        "the capital that the other banks lose, and failed_assets the assets of those that fail."
    )
    return Outcome([said, ranking], {"triggers": len(ranking), "contagious": contagious}, {"rank": ranking})
