"""Named variants of one scenario, on the same draws."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from abm.errors import option_error
from abm.scenario import Scenario
from abm.system import Floats
from abm.threads import Progress
from model_runs.experiments.findings import Comparison
from model_runs.experiments.variants import NOISE, TOTALS, Experiment, Source, Variants, like_for_like
from model_runs.sweeps.functions import Measures
from model_runs.typed import ExperimentOptions
from visualization import experiments

_REPLICATES = 200
_ONE_IN = 20
"""The tail is the worst draw in so many."""


def compare(
    source: Source = None,
    out: str | os.PathLike[str] | None = None,
    *,
    variants: Variants | None = None,
    measures: Measures | None = None,
    progress: Progress = None,
    **options: Unpack[ExperimentOptions],
) -> Comparison:
    """Run variants of one scenario on the same draws, and say how they differ and who pays.

    Parameters
    ----------
    source : path, str, BankingSystem or function
        A scenario file, a bundled example, a system, or a function that builds one, as for ``sweep``.
    out : path, optional
        A folder for the tables, the chart and each variant's sweep. The same call resumes from it.
    variants : dict or list, optional
        What each variant changes, by its name: ``{"no policy": {}, "bail-in": {"behaviours": ["bail-in"]}}``. A list
        names some of the file's ``[variants]``, which are the default. The others are set against the first.
    measures : list or dict of functions, optional
        Further figures, each a function of a run's result.
    progress : function, optional
        Called with the runs done and the runs in all.
    options
        What the variants share, as for ``sweep``. ``replicates`` is 200 if anything may be random.

    Returns
    -------
    Comparison
        The table, who pays, every run, and the chart.
    """
    experiment = Experiment.of("compare", source, out, measures, progress, dict(options))
    with experiment.setup.blamed():
        found = compared(experiment, variants)
    if experiment.out:
        found._write(experiment.out)
    return found


def compared(experiment: Experiment, given: Variants | None) -> Comparison:
    """``compare``, once its arguments have been read."""
    variants = experiment.variants(given)
    if len(variants) < 2:
        raise option_error("variants", "a comparison needs two or more, such as the tables [variants.NAME] of a file.")
    if experiment.setup.values.get("analysis", "run") != "run":
        raise option_error("analysis", "compare sets runs against each other, and repeats no other analysis.")
    variants, caveats = like_for_like(variants)
    random, plans = experiment.is_random(variants), []
    replicates = experiment.setup.values.get("replicates", _REPLICATES if random else 1)
    for each in variants:
        with each.blamed():
            plans.append(experiment.plan(each, replicates=replicates))
    names, runs = [each.name for each in variants], experiment.run(variants, plans)
    figures = ["defaults", "failed_assets", *TOTALS, *plans[0].measures]
    values = np.array([[rows[name].to_numpy(float, na_value=np.nan) for rows in runs] for name in figures])
    for name, known in zip(figures, np.isfinite(values), strict=True):
        if not known.all():
            raise option_error("measures", f"{name} has no finite value in {(~known).sum():,} of {known.size:,} runs.")
    varies = bool(np.ptp(values, axis=-1).any())
    table = pd.concat(
        [paired_differences(name, names, each, varies) for name, each in zip(figures, values, strict=True)],
        ignore_index=True,
    )
    who_pays = pd.DataFrame(
        {"variant": names} | {name: values[figures.index(name)].mean(axis=1) for name in (*TOTALS[2:], "outside_loss")}
    )
    results = pd.concat([rows.assign(variant=name) for name, rows in zip(names, runs, strict=True)], ignore_index=True)
    results.insert(0, "variant", results.pop("variant"))
    rules = [Scenario.pick(each.setup.values) for each in variants]
    if any(min(each.external_recovery, each.interbank_recovery) < 1 for each in rules):
        caveats.append("Bankruptcy costs are not among the losses from outside. Outside creditors bear them on top.")
    return Comparison(experiments.comparison(table, who_pays, results, random, caveats), table, who_pays, results)


def paired_differences(figure: str, variants: Sequence[str], values: Floats, varies: bool = True) -> pd.DataFrame:
    """One figure's rows of the table, from its values by variant and draw. The interval is Student's, for pairs."""
    draws, gaps = values.shape[1], values - values[0]
    gaps[np.abs(gaps) <= NOISE * np.maximum(np.abs(values), np.abs(values[0]))] = 0
    gaps[0] = np.nan
    mean = gaps.mean(axis=1)
    half = stdtrit(draws - 1, 0.975) * gaps.std(axis=1, ddof=1) / math.sqrt(draws) if varies else np.nan
    return pd.DataFrame(
        {
            "figure": figure,
            "variant": variants,
            "mean": values.mean(axis=1),
            "tail": np.sort(values)[:, -math.ceil(draws / _ONE_IN) :].mean(axis=1) if varies else np.nan,
            "difference": mean,
            "difference_low": mean - half,
            "difference_high": mean + half,
            "better": np.where(np.isnan(mean), np.nan, (gaps < 0).mean(axis=1)),
            "worse": np.where(np.isnan(mean), np.nan, (gaps > 0).mean(axis=1)),
        }
    )
