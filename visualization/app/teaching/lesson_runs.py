"""The runs of a lesson: those in its file, its slider's, and those with new capital. Browser tabs share them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from abm.analysis.rescue.plans import rescue
from abm.errors import InputError, NotSettledError, Problem, option_error
from abm.io.scenario_file import Setup
from abm.options import EVERY
from abm.options.networks import idle_input_notes
from abm.options.sweeps import Repetition
from abm.scenario import Replication, Scenario, Shocks, with_settings
from visualization.app.case import Case
from visualization.app.tables.rewriting import rewritten
from visualization.lessons import LESSONS, Lesson

OWN_PLAN, RESCUE = "Your plan", "The computed rescue"
_MOST_TRIES, _MOST_RECIPIENTS = 1000, 12


@dataclass(frozen=True)
class Run:
    """With replicates, ``failures`` has the count for each seed, and ``case`` is the one with the median count."""

    case: Case
    failures: tuple[int, ...] = ()
    threshold: float = 0.0

    @property
    def defaults(self) -> int:
        """How many banks fail in ``case``."""
        return self.case.final.defaults

    @property
    def spread(self) -> list[int]:
        """Those of ``failures`` that are more than the threshold's share of the banks."""
        return [count for count in self.failures if count / len(self.case.system) > self.threshold]

    @property
    def share(self) -> float:
        """The ``outcome``, from 0 to 1."""
        return len(self.spread) / len(self.failures) if self.failures else self.defaults / len(self.case.system)

    @property
    def outcome(self) -> str:
        """How it ends, in a few words."""
        if self.failures:
            return f"spreads in {len(self.spread):,} of {len(self.failures):,}"
        return f"{self.defaults:,} of {len(self.case.system):,} fail{'s' * (self.defaults == 1)}"


@dataclass(frozen=True)
class Rescued:
    """What ``abm.rescue`` does with a lesson's budget. ``amounts`` are in the order of ``recipients``."""

    run: Run
    amounts: tuple[float, ...]
    exact: bool


@lru_cache(maxsize=128)
def listed_run(lesson: Lesson, label: str) -> Run:
    """One of the runs in the file."""
    with _blamed(lesson.runs[label]):
        return _run(lesson.runs[label].values, f"{lesson.words.title}: {label}")


@lru_cache(maxsize=512)
def slid_run(lesson: Lesson, value: float) -> Run:
    """The run with the slider at this value."""
    assert lesson.slider
    option, label = lesson.slider.option, _varied(lesson)
    setup, description = lesson.runs[label], f"{lesson.words.title}: {lesson.slider.label} {lesson.slider.shown(value)}"
    name, blame = option.partition(".")[0], f"{lesson.places['slider.option']} at {value:g}"
    with _blamed(replace(setup, places=setup.places | {name: blame, "": blame})):
        if name == "seed" or name not in Scenario.model_fields or "replicates" in setup.values:
            return _run(with_settings(setup.values, {option: value}), description)
        case = listed_run(lesson, label).case
        scenario = Scenario(**with_settings(case.scenario.given(), {option: value}))
        return _settled(Run(replace(case, scenario=scenario, description=description)))


def on_the_slider(lesson: Lesson, label: str) -> float | None:
    """The value at which the slider gives the run with this label, if there is one."""
    if not lesson.slider or label not in lesson.runs:
        return None
    values, (name, _, entry) = lesson.runs[label].values, lesson.slider.option.partition(".")
    value = values.get(name)
    value = value.get(entry or EVERY) if isinstance(value, Mapping) else value
    same = values == with_settings(lesson.runs[_varied(lesson)].values, {lesson.slider.option: value})
    return value if same and value in lesson.slider.stops else None


def recipients(lesson: Lesson) -> list[str]:
    """The banks that may be given capital: all that can fail, but for those that fail whatever they have."""
    case = unaided(lesson).case
    named = {*case.scenario.fail, *case.scenario.wipe_out}
    return [bank for bank in case.system.names[case.system.can_fail] if bank not in named]


def unaided(lesson: Lesson) -> Run:
    """The run to which capital is added."""
    return listed_run(lesson, list(lesson.runs)[-1])


def aided(lesson: Lesson, amounts: tuple[float, ...], label: str) -> Run:
    """The run with new capital in the ``recipients``, paid in as ``abm.rescue`` pays it."""
    case = unaided(lesson).case
    new = np.zeros(len(case.system))
    new[case.system._positions(recipients(lesson), "capital")] = amounts
    richer = rewritten(case, case.system._with_more_capital(new), lesson not in LESSONS, {})
    return Run(replace(richer, description=f"{lesson.words.title}: {label}"))


@lru_cache(maxsize=32)
def rescued(lesson: Lesson) -> Rescued:
    """The plan that saves most banks."""
    assert lesson.capital
    case = unaided(lesson).case
    plan = rescue(case.subject.system, case.scenario, budget=lesson.capital.budget, **case.actor_options)
    amounts = tuple(plan.rescue.set_index("bank")["injection"][recipients(lesson)].tolist())
    return Rescued(aided(lesson, amounts, RESCUE), amounts, plan.method == "exact")


def rehearse(lesson: Lesson) -> list[str]:
    """Raise now what a student would meet later, and return warnings. The slider is tried at three stops."""
    runs = {label: listed_run(lesson, label) for label in lesson.runs}
    notes = [{*run.case.notes, *idle_input_notes(lesson.runs[label].values)} for label, run in runs.items()]
    warnings = sorted(set.intersection(*notes))  # an option that is idle in only some runs is the lesson's point
    if lesson.slider:
        stops = lesson.slider.stops
        tried = [slid_run(lesson, value).case.final.banks for value in (stops[0], stops[1], stops[-1])]
        if all(banks.equals(tried[0]) for banks in tried):
            warnings.append(f"The slider gives the same result at {stops[0]:g}, {stops[1]:g} and {stops[-1]:g}.")
    if lesson.capital:
        place, last = lesson.places["capital.budget"], unaided(lesson)
        if last.failures or last.case.scenario.random_fail:
            raise InputError(Problem(place, "capital is placed in one run, with no replicates and no random_fail."))
        if not 1 <= (count := len(recipients(lesson))) <= _MOST_RECIPIENTS:
            cause = f"a student can place capital in 1 to {_MOST_RECIPIENTS} banks, and the last run has {count:,}."
            raise InputError(Problem(place, cause))
        with _blamed(Setup(places={"": place})):
            _settled(rescued(lesson).run)
    return [f"{lesson.path}: {warning}" for warning in warnings]


def outcomes(lesson: Lesson) -> dict[str, str]:
    """How each run ends, for the lecturer to hold against the lesson's answer."""
    runs = {label: listed_run(lesson, label) for label in lesson.runs}
    if slider := lesson.slider:
        runs |= {f"{slider.label} {slider.shown(end)}": slid_run(lesson, end) for end in (slider.min, slider.max)}
    if lesson.capital:
        runs[RESCUE] = rescued(lesson).run
    return {label: run.outcome for label, run in runs.items()}


def _varied(lesson: Lesson) -> str:
    return (lesson.slider and lesson.slider.run) or list(lesson.runs)[-1]


def _run(values: Mapping[str, Any], description: str) -> Run:
    case = Case.of(values, description)
    tries, threshold = Replication.pick(values).replicates, Repetition.pick(values).threshold
    if tries == 1 and threshold is None:
        return _settled(Run(case))
    if threshold is None:
        raise option_error("replicates", "give threshold too: the share of banks beyond which a failure has spread.")
    if not 1 < tries <= _MOST_TRIES:
        raise option_error("replicates" if tries > 1 else "threshold", f"give replicates, from 2 to {_MOST_TRIES:,}.")
    first = Shocks.pick(values).seed
    cases = (Case.of({**values, "seed": first + k}) for k in range(tries))
    failures = [int(each.cascades().headline()["defaults"][0]) for each in cases]
    median = failures.index(sorted(failures)[(tries - 1) // 2])
    return _settled(Run(Case.of({**values, "seed": first + median}, description), tuple(failures), threshold))


def _settled(run: Run) -> Run:
    run.case.final  # noqa: B018 (a bad shock, or a cascade that never settles, is refused here)
    return run


@contextmanager
def _blamed(setup: Setup) -> Iterator[None]:
    """An error names the line that set the option, or else the place under the key ""."""
    try:
        yield
    except NotSettledError as error:
        raise InputError(Problem(setup.places[""], str(error))) from None
    except InputError as error:
        found = error.located(setup.places).problems
        lines = {*setup.places.values()}
        raise InputError(*(p if p.place in lines else Problem(setup.places[""], str(p)) for p in found)) from None
