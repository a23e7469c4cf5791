"""What a sweep repeats, and how it sums that up."""

from __future__ import annotations

from typing import Literal

from abm.options import Number, Options, Source, Whole, option


class Repetition(Options):
    """The question that each run of a sweep answers, and how its cells are laid out."""

    analysis: Literal["run", "rank", "breaking-point", "rescue", "index"] = option("run", "What each run does.")
    threshold: Number | None = option(
        None, "Say how often more than this share of banks fail, and how many then do.", "F", ge=0, lt=1
    )
    paired: bool | None = option(None, "Give replicate k the same network, shocks and draws in every cell.")
    design: Source = option(None, "Table of points to run: a cell for each row, and an option in each column.", "FILE")


class Sobol(Options):
    """What a sensitivity analysis explains, and how finely."""

    figure: str | None = option(None, "The column of the results to explain, such as loss (defaults).", "NAME")
    samples: Whole = option(256, "Samples of the ranges, rounded up to a power of two.", "N", ge=2, le=65_536)
