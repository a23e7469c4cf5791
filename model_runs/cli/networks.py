"""``describe``, ``estimate`` and ``generate``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import abm
from abm.errors import option_error
from abm.io.inputs import Files, Inputs, Reading
from abm.options import Options, option
from abm.options.networks import Estimation, Generation, Method
from model_runs.cli.command import command

if TYPE_CHECKING:
    from model_runs.cli.job import Job, Outcome


class Export(Options):
    """Further forms to write a system in."""

    graphml: bool = option(False, "With --out, also write the system as network.graphml.")


class Choice(Options):
    """``estimate`` by the name that suits its own command."""

    method: Method | None = option(None, "How to estimate (max-entropy).")


def _graph(job: Job) -> dict[str, Any]:
    return {"network.graphml": job.system.to_networkx()} if job.options(Export).graphml and job.out else {}


@command(
    Inputs,
    Export,
    example="scale-free",
    sample="--network core-periphery --size 50",
    main="banks exposures holdings column sheet date orientation estimate graphml out",
)
def describe(job: Job) -> Outcome:
    """Check a data set, and describe its network."""
    from abm.networks.statistics import stationarity
    from abm.results import stack_by_date
    from model_runs.cli.job import Outcome

    described = {date: abm.describe(system) for date, system in job.series.items()}
    tables = stack_by_date({date: description.tables() for date, description in described.items()})
    if len(described) > 1:
        tables["stationarity"] = stationarity(tables["by_bank"])
    overview, samples = tables["overview"], ["distance_sample", "clustering_sample"]
    if overview[samples].lt(overview["banks"], axis=0).any(axis=None):
        sizes = overview[samples].min().tolist()
        job.note(
            f"The network is large, so distances are measured from {sizes[0]:,} banks and "
            f"clustering at {sizes[1]:,}, drawn at random."
        )

    def figures() -> dict[str, Any]:
        from visualization.figures.networks import network_figure

        last = list(described)[-1]
        return {"network": network_figure(job.series[last], described[last], last or "")}

    screen = ["The data can be used." + " Mind the warnings." * bool(job.notes), overview.drop(columns=samples)]
    if overview["links"].any():
        screen += [
            tables["statistics"],
            *(tables[name].dropna() for name in ("tails", "kendall", "stationarity") if name in tables),
        ]
    return Outcome(screen, {}, tables, figures, _graph(job))


@command(
    Choice,
    Files,
    Reading,
    Estimation,
    Export,
    example="totals",
    without=("estimate", "exposures", "negative_exposures"),
    sample="totals --method min-density --out estimated",
    main="banks method known prior density balance column seed out",
)
def estimate(job: Job) -> Outcome:
    """Estimate who owes whom from each bank's interbank assets and liabilities."""
    from abm.io.loading import estimated_table
    from model_runs.cli.job import Outcome

    method = job.options(Choice).method or job.options(Estimation).estimate or "max-entropy"
    job.setup = job.setup.overridden({"estimate": method}, {"estimate": "--method"})
    exposures, notes = estimated_table(job.options(Inputs))
    job.note(*notes)
    tables = {"exposures": exposures}
    listed = job.setup.values["banks"]
    if any("outside counterparty" in note for note in notes) and job.out:
        try:  # the user's own table lacks the added bank, so write one that goes with these exposures
            tables = job.by_date(lambda system: system.tables()) | tables
        except abm.InputError:
            job.note(
                f"To run a cascade on these exposures, add the outside counterparty to {listed} with can_fail false."
            )
    said = f"{len(exposures):,} exposures, {exposures['amount'].sum():,.10g} in all. The largest:"
    summary = {"method": method, "links": len(exposures)}
    return Outcome([said, exposures.nlargest(job.top, "amount")], summary, tables, files=_graph(job))


@command(
    Generation,
    Export,
    sample="--network scale-free --size 125 --out system",
    main="network size links core equity interbank liquidity_ratio seed graphml out",
)
def generate(job: Job) -> Outcome:
    """Generate a synthetic banking system."""
    from model_runs.cli.job import Outcome

    network = job.options(Generation).network
    if not network:
        raise option_error(
            "network", "choose the shape to generate, as in: knockon generate --network scale-free --size 125"
        )
    tables = job.system.tables()
    summary = {"banks": len(job.system), "links": job.system.exposures.nnz}
    said = f"A synthetic {network} system: {summary['banks']:,} banks and {summary['links']:,} exposures."
    return Outcome(
        [said, tables["banks"], "" if job.out else "To save it, give --out DIR."], summary, tables, files=_graph(job)
    )
