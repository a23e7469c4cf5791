"""Which assumption matters: Sobol indices, from a paired sweep over Saltelli's design."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
from scipy import stats

from abm.errors import InputError, Problem, listed, option_error, quoted, suggestion, warn
from abm.io.inputs import Inputs
from abm.listening import listening
from abm.options.sweeps import Repetition, Sobol
from abm.scenario import Scenario
from abm.system import Floats
from abm.threads import Progress
from model_runs.experiments.findings import Sensitivity
from model_runs.experiments.variants import (
    NOISE,
    TOTALS,
    Experiment,
    Source,
    Variant,
    Variants,
    like_for_like,
    own_arguments,
)
from model_runs.sweeps.analyses import ANALYSES
from model_runs.sweeps.functions import Measures
from model_runs.typed import ExperimentOptions
from visualization import experiments

_REPLICATES = 20
_RESAMPLES = 999


class Range(NamedTuple):
    """``axis`` is its name in a sweep, and ``variants`` are those that it applies to."""

    axis: str
    low: float
    high: float
    whole: bool
    variants: tuple[str, ...]

    def at(self, shares: Floats) -> Any:
        """The values at these shares of the way along it."""
        if self.whole:
            return np.floor(self.low + shares * (self.high - self.low + 1)).astype(np.int64)
        return self.low + shares * (self.high - self.low)


def sensitivity(
    source: Source = None,
    out: str | os.PathLike[str] | None = None,
    *,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    variants: Variants | None = None,
    measures: Measures | None = None,
    progress: Progress = None,
    **options: Unpack[ExperimentOptions],
) -> Sensitivity:
    """Share a figure's variance out among parameters that are independent and uniform over their ranges.

    The indices are SciPy's ``sobol_indices``, with percentile intervals from its ``bootstrap``. There are
    ``samples * (len(ranges) + 2)`` points, and all of them meet the same random draws.

    Parameters
    ----------
    source : path, str, BankingSystem or function
        A scenario file, a bundled example, a system, or a function that builds one, as for ``sweep``.
    out : path, optional
        A folder for the tables, the chart and the sweep. The same call resumes from it.
    ranges : dict, optional
        ``(low, high)`` for two or more options or parameters, such as ``lgd``, ``price_shock.bonds`` or ``worry``.
        By default, the file's ``[ranges]``.
    variants : dict or list, optional
        One variant to run, or two to explain the second's figure less the first's. They are given as for ``compare``.
    measures : list or dict of functions, optional
        Further figures, each a function of a run's result.
    progress : function, optional
        Called with the runs done and the runs in all.
    options
        ``figure`` is the column to explain ("defaults"), and ``samples`` is rounded up to a power of two (256). The
        rest are as for ``sweep``. ``replicates`` is 20 if anything may be random.

    Returns
    -------
    Sensitivity
        The indices, the points that were run, and the chart.
    """
    experiment = Experiment.of("sensitivity", source, out, measures, progress, dict(options))
    with experiment.setup.blamed():
        found = apportioned(experiment, ranges, variants)
    if experiment.out:
        found._write(experiment.out)
    return found


def apportioned(experiment: Experiment, given: Mapping[str, Any] | None, chosen: Variants | None) -> Sensitivity:
    """``sensitivity``, once its arguments have been read."""
    setup, asked = experiment.setup, Sobol.pick(experiment.setup.values)
    places = setup.places if given is None else {}
    given = setup.ranges if given is None else given
    if not isinstance(given, Mapping) or len(given) < 2:
        raise option_error("ranges", "give two or more, each a name with its low and high. For one, use a sweep.")
    if chosen is None and setup.variants:
        warn(["No variant was named, so this is the scenario without any of its [variants]."])
    variants = experiment.as_it_is() if chosen is None else experiment.variants(chosen)
    if len(variants) not in (1, 2):
        raise option_error("variants", "give one, or two to explain the difference between them.")
    variants, caveats = like_for_like(variants, list(map(str, given)))
    ranges: dict[str, Range] = {}
    for name, ends in given.items():
        try:
            found = _range(experiment, variants, str(name), ends)
            if found.axis in (each.axis for each in ranges.values()):
                raise InputError("this parameter has a range already.")
        except InputError as error:
            place = places.get(f"ranges.{name}", f"the range of {name}")
            raise InputError(*(Problem(place, each.cause) for each in error.problems)) from None
        ranges[str(name)] = found

    samples, seed = 1 << (asked.samples - 1).bit_length(), Scenario.pick(setup.values).seed
    warn([f"Sobol points come in powers of two, so there are {samples:,} samples."] * (samples != asked.samples))
    shares = saltelli_design(len(ranges), samples, seed)
    points = pd.DataFrame({name: each.at(shares[:, k]) for k, (name, each) in enumerate(ranges.items())})
    random, plans = experiment.is_random(variants, ranges), []
    for variant in variants:
        own = {each.axis: points[name] for name, each in ranges.items() if variant.name in each.variants}
        options = {"replicates": setup.values.get("replicates", _REPLICATES if random else 1)}
        options |= {"design": pd.DataFrame(own)} if own else {}
        with variant.blamed():
            plans.append(experiment.plan(_freed(variant, list(own)), **options))
    known = [name for name, kind in plans[0].columns.items() if kind is not str]
    known += TOTALS * (plans[0].analysis == "run")
    figure, replicates = asked.figure or known[0], plans[0].grid.replicates
    if figure not in known:
        hint = suggestion(figure, known)
        raise option_error("figure", f"the results have no {quoted(figure)}.{hint} They have {listed(known, 40)}.")

    runs = [rows[figure].to_numpy(float, na_value=np.nan) for rows in experiment.run(variants, plans)]
    if lacking := sum(int((~np.isfinite(each)).sum()) for each in runs):
        raise option_error("figure", f"{figure} has no finite value in {lacking:,} runs. Narrow the ranges.")
    means = [each.reshape(-1, replicates).mean(axis=1) for each in runs]
    values = means[0] if len(means) == 1 else means[1] - means[0]
    values, rounding = np.broadcast_to(values, len(points)), NOISE * max(np.abs(each).max() for each in means)
    values = np.where(np.abs(values) <= rounding, 0.0, values)
    indices, ties = sobol_indices(list(ranges), values, samples, seed, np.ptp(values[: 2 * samples]) > rounding)
    if random:
        caveats.append(
            f"Each point is the mean of the same {replicates:,} draws. The intervals leave out the error of that mean."
            if replicates > 1
            else "Every point meets the same single draw, so the indices hold for that draw. Give more replicates."
        )
    points["value"] = values
    names = [each.name for each in variants if each.name]
    answer = experiments.sensitivity(indices, points, figure, names, ties, np.ptp(values) > rounding, caveats)
    return Sensitivity(answer, indices, points)


def _range(experiment: Experiment, variants: Sequence[Variant], name: str, ends: Any) -> Range:
    """The range, with both of its ends checked as values of an axis."""
    try:
        low, high = (math.nan if isinstance(end, bool) or isinstance(ends, str) else float(end) for end in ends)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"this must be two numbers, the lower first, and {quoted(ends)} is not.")
    analysis = ANALYSES[Repetition.pick(variants[0].setup.values).analysis].options
    options = (*Scenario.model_fields, *Inputs.model_fields, *analysis.model_fields, *own_arguments(experiment.system))
    is_option = name.partition(".")[0] in options
    axis, parameter = name, name.removeprefix("params.")
    if name in ("seed", "value"):
        raise InputError("this cannot have a range." + " Write params.value." * (name == "value"))
    if not is_option:
        known = [key for each in variants for key in each.actors.defaults]
        if parameter not in known:
            hint = suggestion(parameter, [*known, *options])
            raise InputError(f"this is no option of a run, nor a parameter of the behaviours and classes in use.{hint}")
        axis, variants = f"params.{parameter}", [each for each in variants if parameter in each.actors.defaults]
    variants, whole = [each for each in variants if axis not in each.changes], False
    if not variants:
        raise InputError("each variant that could use this sets it itself.")
    grid = {argument: [0.0] for argument in own_arguments(experiment.system) if argument not in ("seed", "axes")}
    for variant in variants:
        with listening():
            lowest = experiment.plan(_freed(variant, [axis]), grid | {axis: [low, high]}).grid.axes[axis][0]
        if isinstance(lowest, bool) or not isinstance(lowest, int | float):
            raise InputError("this is not a number that can vary over a range. Compare its values as variants.")
        whole = is_option and isinstance(lowest, int)
    return Range(axis, low, high, whole, tuple(each.name for each in variants))


def _freed(variant: Variant, axes: Sequence[str]) -> Variant:
    """The variant without fixed values for the parameters that are to vary."""
    varied = {axis.removeprefix("params.") for axis in axes if axis.startswith("params.")}
    params = {
        name: value
        for name, value in (variant.classes.get("params") or {}).items()
        if not varied & {name, name.rpartition(".")[2]} or f"params.{name}" in variant.changes
    }
    return replace(variant, classes=variant.classes | {"params": params})


def saltelli_design(parameters: int, samples: int, seed: int) -> Floats:
    """Points of the unit cube, a row each: the samples A, then B, then for each parameter A with its column from B."""
    a, b = np.hsplit(stats.qmc.Sobol(2 * parameters, seed=np.random.default_rng(seed)).random(samples), 2)
    return np.vstack([a, b, *(np.where(np.arange(parameters) == k, b, a) for k in range(parameters))])


def sobol_indices(
    names: Sequence[str], values: Floats, samples: int, seed: int, varies: bool
) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
    """The indices from the values at ``saltelli_design``, and the neighbours in rank whose order is in doubt."""
    blocks = values.reshape(-1, 1, samples)

    def estimate(rows: Any) -> Floats:
        some = blocks[..., rows]
        found = stats.sobol_indices(func={"f_A": some[0], "f_B": some[1], "f_AB": some[2:]}, n=samples)
        return np.array([found.first_order, found.total_order])

    middle = low = high = np.full((2, len(names)), np.nan)
    ties = []
    if varies:
        # SobolResult.bootstrap takes no seed.
        rows, generator = np.arange(samples), np.random.default_rng(seed)
        again = stats.bootstrap(
            [rows], estimate, n_resamples=_RESAMPLES, batch=50, method="percentile", random_state=generator
        )
        middle, (low, high), totals = estimate(rows), again.confidence_interval, again.bootstrap_distribution[1]
        order = np.argsort(-middle[1], kind="stable").tolist()
        ties = [
            (names[above], names[below])
            for above, below in pairwise(order)
            if np.quantile(totals[above] - totals[below], 0.025) <= 0 and high[1, above] > experiments.NEGLIGIBLE
        ]
    columns = {
        f"{kind}_order{end}": part[k].round(12) + 0.0  # without rounding errors, or a negative zero
        for k, kind in enumerate(("first", "total"))
        for end, part in (("", middle), ("_low", low), ("_high", high))
    }
    return pd.DataFrame({"parameter": names, **columns}), ties
