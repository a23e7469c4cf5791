"""Options that change how a sweep is run, and never what it finds."""

from __future__ import annotations

from abm.options import Options, Whole, option


class Execution(Options):
    """Where the runs go, and in what portions."""

    workers: Whole | None = option(None, "Cores of this machine to use (all).", "N", ge=1, le=1024)
    scheduler: str | None = option(
        None, "Run on the Dask cluster with this scheduler, such as tcp://host:8786.", "ADDRESS"
    )
    chunk_size: Whole | None = option(None, "Runs in each part (about a second's work).", "N", ge=1, le=1_000_000)


class Draws(Options):
    """How many draws an experiment's variants or points share."""

    replicates: Whole | None = option(
        None, "Random draws (200 to compare, 20 at each point of a sensitivity, 1 if nothing is random).", "N", ge=1
    )
