"""How close is the edge? The mildest shock, rule or parameter under which so many banks fail, or one, or each."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from threading import Lock
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from abm.actors import Actors, actors_from, own_term_note, unsaid, varied
from abm.analysis.no_shock import no_shock_note, without_shock
from abm.diagnostics.notes import idle_options, weightless_note
from abm.diagnostics.possibilities import Possibilities
from abm.engines.choice import cascades_of
from abm.errors import InputError, NotSettledError, counted, listed, option_error, quoted, suggestion, warn
from abm.io.side_tables import read_side_tables
from abm.messages import give, if_typed, message, named, setting
from abm.options import EVERY
from abm.options.analyses import BreakingPoint
from abm.options.needs import no_effect
from abm.options.typed import AnalysisOptions, Numbers
from abm.results import Tables
from abm.scenario import BY_NAME, DECLARED, SEVERITIES, Scenario, scenario_from, with_settings
from abm.system import BankingSystem, Flags, Floats
from abm.terms import by_bank
from abm.threads import Progress, in_threads

_CURVE_POINTS, _SCAN_POINTS = 41, 201
_HALVINGS, _MOST_HALVINGS = 22, 40
_MOST_RUNS, _FIRST_TO_FAIL = 3000, 20
"""Unless an accuracy is asked for, all brackets are halved while the runs stay within that; then only the mildest."""

PARAMS = "params."
NO_SHOCK, MILDEST, FOUND, NEVER = "fails with no shock", "fails at the mildest value", "found", "never fails"
"""The ``status`` of a bank's threshold."""


class Search(NamedTuple):
    """How thresholds were looked for: at values a ``step`` apart, and then by halving.

    Each is at most ``accuracy`` beyond a value that was not enough. Unless ``scanned``, severer is known never to help.
    """

    mildest: float
    severest: float
    step: float
    accuracy: float
    scanned: bool
    runs: int


@dataclass(frozen=True, eq=False, repr=False)
class BreakingPointTables(Tables):
    """``breaking_point`` has one row, ``curve`` a row for every value that was run, and ``failing`` one for every bank
    that fails at the breaking point. With ``each_bank``, ``thresholds`` has one for every bank. See docs/questions.md.
    """

    breaking_point: pd.DataFrame
    curve: pd.DataFrame
    failing: pd.DataFrame
    search: Search
    thresholds: pd.DataFrame | None = None


def breaking_point(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    vary: str | None = None,
    defaults: int | None = None,
    bank: str | None = None,
    each_bank: bool = False,
    between: Numbers = (),
    accuracy: float | None = None,
    threads: int | None = None,
    progress: Progress = None,
    **options: Unpack[AnalysisOptions],
) -> BreakingPointTables:
    """The mildest value of ``vary`` at which at least ``defaults`` banks fail, or ``bank`` does, with a run each side.

    ``vary`` is an option, or ``params.NAME`` for a parameter of a class or behaviour; ``between`` is the mild and the
    severe end of its range. ``each_bank`` adds every bank's threshold, to within ``accuracy``; if nothing else is
    asked, the breaking point is then the first further failure. Where a severer value may do less harm, as in the
    ledger or with classes of your own, a threshold is the first that a fine scan meets, and ``search`` is "scan".
    """
    actors, others = actors_from(options, scenario)
    scenario = scenario_from(scenario, others)
    asked = {"vary": vary, "defaults": defaults, "bank": bank, "each_bank": each_bank}
    chosen = _question(BreakingPoint.pick(asked | {"between": between, "accuracy": accuracy}))
    scenario, vary = read_side_tables(system, scenario), str(chosen.vary)
    key, whose = _setting(system, scenario, actors, vary), None
    if chosen.bank is not None:
        whose = int(system._positions([chosen.bank], "bank")[0])
    scenario, replaced = _cleared(scenario, key)
    at = partial(_case, scenario, actors, key)

    ends = _range(system, at, actors, key, chosen.between)
    at_ends = [cascades_of(system, *at(value), threads) for value in ends]
    monotone, runs = all(each.monotone for each in at_ends), _Runs(system, at, at_ends[0].threads, progress)
    if key.startswith(PARAMS) and not chosen.between:
        ends = _milder_first(runs, ends, key, whose)
    values = np.linspace(*ends, _CURVE_POINTS if monotone else _SCAN_POINTS).tolist()
    runs.play(values, to_come=_HALVINGS)
    wanted = chosen.defaults or (1 if whose is not None else min(runs.defaults[values[0]] + 1, len(system)))

    def breaks(failed: Flags) -> Flags:
        return np.array([failed.sum() >= wanted if whose is None else failed[whose]])

    point = _Brackets(runs, breaks, ends)
    banks = _Brackets(runs, np.asarray, ends) if chosen.each_bank else None
    step = abs(ends[1] - ends[0]) / (len(values) - 1)
    _narrow(runs, point, banks, step, chosen.accuracy)

    warn(own_term_note(actors, key.partition(".")[0]))
    if whose is not None or chosen.defaults:
        warn(_relapse_note(runs, values, breaks, vary, chosen))
    mild, severe = (float(end[0]) for end in point.ends())
    there = mild if np.isnan(severe) else severe
    lost = Possibilities(system, at(there)[0]).written_off
    warn(unsaid(actors, idle_options(system, *at(values[len(values) // 2]), adds=(), written_off=lost)))
    warn(unsaid(actors, weightless_note(Possibilities(system, *at(there)))))
    if at(there)[0]._strikes():
        warn(no_shock_note(without_shock(system, *at(there)), "That is under the rules at the breaking point."))
    if replaced:
        warn([_replaced_note(key.partition(".")[0], replaced, there)])
    row = {
        "parameter": key if key.startswith(PARAMS) else vary,
        "threshold": severe,
        "status": "no value" if np.isnan(severe) else "every value" if np.isnan(mild) else "found",
        "wanted": wanted,
        "defaults_at_threshold": runs.defaults.get(severe),
        "milder_value": mild,
        "defaults_at_milder_value": runs.defaults.get(mild),
        **({} if monotone else {"search": "scan"}),
        **({} if chosen.bank is None else {"bank": chosen.bank}),
    }
    calm = runs.failed_without_shock(values[0])
    failing = pd.DataFrame({"bank": system.names, "new": ~runs.failed(mild), "without_shock": calm})
    widths = np.abs(np.subtract(*(banks or point).ends()))
    return BreakingPointTables(
        pd.DataFrame([row]).astype({"defaults_at_threshold": "Int64", "defaults_at_milder_value": "Int64"}),
        pd.DataFrame(sorted(runs.defaults.items()), columns=["value", "defaults"]),
        failing[runs.failed(severe)].reset_index(drop=True),
        Search(*ends, step, float(np.nan_to_num(widths).max()), not monotone, len(runs.defaults)),
        _thresholds(system, banks, calm, runs.failed(values[-1])) if banks else None,
    )


def _question(chosen: BreakingPoint) -> BreakingPoint:
    """The options, if they ask something. A scenario file may hold a ``bank`` for ``explain`` beside ``defaults``."""
    example = if_typed(", as in " + setting("vary", "uniform_loss") + " with " + setting("defaults", 3))
    if chosen.vary is None:
        raise option_error("vary", "this is needed" + example + ".")
    if chosen.defaults is None and chosen.bank is None and not chosen.each_bank:
        others = if_typed(
            " Or ask about banks, with " + setting("bank", "NAME") + " or " + setting("each_bank", True) + "."
        )
        raise option_error("defaults", "this is needed" + example + "." + others)
    if chosen.between and (len(chosen.between) != 2 or chosen.between[0] == chosen.between[1]):
        raise option_error("between", "this takes two different numbers: the mild end, and then the severe end.")
    if chosen.accuracy and not chosen.each_bank:
        warn([no_effect("accuracy", message("it is for the thresholds of {each_bank}"))])
    if chosen.defaults and chosen.bank is not None:
        warn([no_effect("bank", message("{defaults} is given, and a breaking point is of one or the other"))])
        return chosen.replace(bank=None)
    return chosen


class _Runs:
    """The cascades that have been played, by the value that each was played at."""

    def __init__(
        self,
        system: BankingSystem,
        at: Callable[[float], tuple[Scenario, Actors]],
        threads: int | None,
        progress: Progress,
    ) -> None:
        self._system, self._at, self._threads, self._progress = system, at, threads, progress
        self._failed: dict[float, bytes] = {}
        self._tracing = Lock()
        self.defaults: dict[float, int] = {}
        self.unsettled: set[float] = set()

    def play(self, values: list[float], to_come: int, may_not_settle: bool = False) -> None:
        """Play, on all cores, those of the values that are new."""

        def cascade(value: float) -> Flags | None:
            with suppress(*[NotSettledError] * may_not_settle):
                return self._cascade(*self._at(value))
            return None

        new = [value for value in values if value not in self.defaults and value not in self.unsettled]
        total = len(self.defaults) + len(new) + to_come
        for value, failed in zip(new, in_threads(cascade, new, self._threads), strict=True):
            if failed is None:
                self.unsettled.add(value)
            else:
                self._failed[value], self.defaults[value] = np.packbits(failed).tobytes(), int(failed.sum())
            if self._progress:
                self._progress(len(self.defaults), total)

    def failed(self, value: float) -> Flags:
        """The banks that failed at a value; none, at NaN."""
        if np.isnan(value):
            return np.zeros(len(self._system), dtype=bool)
        return np.unpackbits(np.frombuffer(self._failed[value], np.uint8), count=len(self._system)).view(bool)

    def failed_without_shock(self, value: float) -> Flags:
        """Those of them that fail there with all shocks left out, too."""
        (scenario, actors), failed = self._at(value), self.failed(value)
        if not (failed.any() and scenario._strikes()):
            return failed
        with suppress(NotSettledError):
            return failed & self._cascade(scenario._without_shocks(), actors)
        return np.zeros_like(failed)

    def _cascade(self, scenario: Scenario, actors: Actors) -> Flags:
        with self._tracing:  # of a user's class, which may be in no state to be read by two threads
            cascades = cascades_of(self._system, scenario, actors)
        return np.asarray(cascades.settled().banks.default_round >= 0)


class _Brackets:
    """For each of some events, the mildest value so far at which it ``happens``, and the value that was run before it.

    Every run counts for every event, whichever bracket it was played for.
    """

    def __init__(self, runs: _Runs, happens: Callable[[Flags], Flags], ends: tuple[float, float]) -> None:
        self._runs, self._happens, self._sign = runs, happens, math.copysign(1, ends[1] - ends[0])
        self._first = np.full(len(happens(runs.failed(ends[0]))), np.inf)
        self._seen: set[float] = set()

    def ends(self) -> tuple[Floats, Floats]:
        """The mild ends, NaN where the mildest value is enough, and the severe ends, NaN where none is."""
        for value in self._runs.defaults.keys() - self._seen:
            happened = self._happens(self._runs.failed(value))
            self._first[happened] = np.minimum(self._first[happened], self._sign * value)
            self._seen.add(value)
        tried = np.sort(self._sign * np.array(list(self._seen)))
        padded, place = np.concatenate([[np.nan], self._sign * tried, [np.nan]]), np.searchsorted(tried, self._first)
        return padded[place], padded[place + 1]

    def middles(self, wider_than: float = 0.0, most: int | None = None) -> list[float]:
        """The values that would halve the brackets, or the ``most`` mildest. Events in one bracket share a value."""
        mild, severe = self.ends()
        middles = ((mild + severe) / 2)[np.abs(severe - mild) > wider_than]
        return list((self._sign * np.unique(self._sign * middles)[:most]).tolist())


def _narrow(runs: _Runs, point: _Brackets, banks: _Brackets | None, step: float, accuracy: float | None) -> None:
    """Halve all brackets together. A spiral slows without limit at its tipping point, and there a bracket stands."""
    needed = min(math.ceil(math.log2(step) - math.log2(accuracy)), _MOST_HALVINGS) if accuracy else _HALVINGS
    most = None
    for done in range(max(_HALVINGS, needed)):
        shared = banks.middles(accuracy or 0.0, most) if banks else []
        room = math.inf if accuracy else _MOST_RUNS - len(runs.defaults) - len(shared)
        if room < 0 and not most:
            most, shared = _FIRST_TO_FAIL, shared[:_FIRST_TO_FAIL]
        values = sorted({*point.middles(), *shared})
        to_come = len(values) * max(needed - done - 1, 0)
        runs.play(values, to_come if most else int(min(to_come, room)), may_not_settle=True)


def _thresholds(system: BankingSystem, banks: _Brackets, calm: Flags, at_severest: Flags) -> pd.DataFrame:
    mild, severe = banks.ends()
    if (spared := ~np.isnan(severe) & ~at_severest).any():
        warn(
            [
                f"Severer is not always worse: at the severest value, {counted(int(spared.sum()), 'bank')} would stand "
                f"after failing at a milder one: {listed(system.names[spared])}."
            ]
        )
    status = np.select([calm, np.isnan(mild), np.isnan(severe)], [NO_SHOCK, MILDEST, NEVER], FOUND)
    return pd.DataFrame({"bank": system.names, "threshold": severe, "status": status, "milder_value": mild})


def _relapse_note(
    runs: _Runs, values: list[float], breaks: Callable[[Flags], Flags], vary: str, chosen: BreakingPoint
) -> list[str]:
    broken = [bool(breaks(runs.failed(value))[0]) for value in values]
    for value, before, now in zip(values[1:], broken, broken[1:], strict=False):
        if before > now:
            what = f"{quoted(chosen.bank)} stands again."
            if chosen.defaults:
                what = (
                    f"the number of failures falls back to {runs.defaults[value]:,}, below the {chosen.defaults:,} "
                    "asked for. See the whole curve."
                )
            return ["A severer " + named(vary) + f" does not always do more harm: at {value:.4g} {what}"]
    return []


def case_at(
    system: BankingSystem, scenario: Scenario, actors: Actors, vary: str, value: float
) -> tuple[Scenario, Actors]:
    """The scenario and the actors that the search runs at this value of ``vary``. Its tables have been read."""
    key = _setting(system, scenario, actors, vary)
    return _case(_cleared(scenario, key)[0], actors, key, value)


def _case(scenario: Scenario, actors: Actors, key: str, value: float) -> tuple[Scenario, Actors]:
    if key.startswith(PARAMS):
        name = key.removeprefix(PARAMS)
        others = {each: given for each, given in actors.params.items() if each.rpartition(".")[2] != name}
        return scenario, varied(actors, params={**others, name: actors._checked(name, value)})
    return Scenario(**with_settings(scenario.given(), {key: value})), actors


def _range(
    system: BankingSystem,
    at: Callable[[float], tuple[Scenario, Actors]],
    actors: Actors,
    key: str,
    between: tuple[float, ...],
) -> tuple[float, float]:
    """The mild end and the severe. A parameter declares none: it goes from 0 to 1, or to twice its value."""
    if key.startswith(PARAMS):
        name = key.removeprefix(PARAMS)
        now = actors.params.get(name, actors.defaults[name])
        if not (between or math.isfinite(now)):
            raise option_error("between", f"this is needed, since {name} is {now} and so suggests no range.")
        return (between[0], between[1]) if between else (0.0, 1.0 if 0 <= now <= 1 else 2.0 * now)
    option = key.partition(".")[0]
    mildest, severest = SEVERITIES[option][:2]
    if between:
        if (between[0] < between[1]) != (mildest < severest):
            lower = "milder" if mildest < severest else "severer"
            raise option_error("between", "give the mild end first. A lower " + named(option) + f" is {lower}.")
        try:
            mildest, severest = between
            at(mildest), at(severest)
        except InputError as error:
            raise InputError(*(problem._replace(place="between") for problem in error.problems)) from None
    if option == "min_ratio":
        severest = _below_targets(system, at(mildest)[0], at(severest)[0], severest)
    return mildest, severest


def _milder_first(runs: _Runs, ends: tuple[float, float], key: str, whose: int | None) -> tuple[float, float]:
    """The ends of a parameter's range, of which the mild one spares the bank asked about, or else more banks."""
    runs.play(list(ends), to_come=_SCAN_POINTS + _HALVINGS)
    harm = {end: (whose is not None and bool(runs.failed(end)[whose]), runs.defaults[end]) for end in ends}
    mild, severe = sorted(ends, key=harm.__getitem__)
    why = "which does less harm" if harm[mild] < harm[severe] else "though the two ends do the same harm"
    warn(
        [
            f"{key.removeprefix(PARAMS)} is tried from {mild:g} to {severe:g}. The mild end is taken to be {mild:g}, "
            f"{why}." + if_typed(" For another range or direction, " + give("between", "MILD,SEVERE") + ".")
        ]
    )
    return mild, severe


def _cleared(scenario: Scenario, key: str) -> tuple[Scenario, list[str]]:
    """Three options, varied as a whole, replace the values of single banks or assets. Gives those names too."""
    if key not in (f"price_shock.{EVERY}", "price_floor", "withdrawal"):
        return scenario, []
    given = scenario.given()
    own = given.pop(key.partition(".")[0], None)
    return Scenario(**given), [name for name in own if name != EVERY] if isinstance(own, dict) else []


def _replaced_note(option: str, names: list[str], value: float) -> str:
    """A run gives way to the values that the search replaced, so it has to be told each of them."""
    return message(
        "The search uses one {option} in place of the values given for {names}{rest}.",
        option=named(option),
        names=listed(names),
        rest=if_typed(
            ", which a run keeps. To reproduce it, run with "
            + setting(option, {EVERY: value})
            + " and, for each of those, "
            + setting(option, {"NAME": value})
            + ". To vary one and keep the rest, use "
            + setting("vary", f"{option}.NAME")
        ),
    )


def _below_targets(system: BankingSystem, mild: Scenario, severe: Scenario, severest: float) -> float:
    """The highest min_ratio to try: no bank's may pass its target_ratio."""
    opening = cascades_of(system, mild).opening
    varied = by_bank(system, severe.min_ratio, 0.0, "min_ratio") != opening.min_ratio
    targets = np.broadcast_to(varied * (opening.funding.target_ratio if opening.funding else 0.0), len(system))
    if not targets.any() or severest <= targets[targets > 0].min():
        return severest
    warn(
        [
            message(
                "{min_ratio} is tried only up to {most}, since it cannot pass {target_ratio}.",
                most=f"{targets[targets > 0].min():g}",
            )
        ]
    )
    return float(targets[targets > 0].min())


def _setting(system: BankingSystem, scenario: Scenario, actors: Actors, vary: str) -> str:
    """The option, the entry of one, or the parameter, that ``vary`` names."""
    name, _, entry = vary.partition(".")
    name = name.replace("-", "_")
    numbers = [key for key, default in actors.defaults.items() if not isinstance(default, bool)]
    own = entry if name == "params" else "" if name in DECLARED else vary
    for spelling in (own, own.replace("-", "_")):
        if spelling in numbers:
            return PARAMS + spelling
    if name not in SEVERITIES or (entry and name not in BY_NAME):
        known = [*SEVERITIES, *(PARAMS + key for key in numbers if "." not in key)]
        hint = suggestion(own, numbers) or suggestion(name, SEVERITIES)
        if name == "params" and not numbers:
            hint = " No class or behaviour that was given has a parameter that is a number."
        raise option_error("vary", f"{quoted(vary)} cannot be varied.{hint} These can: {', '.join(known)}.")
    if entry and not name.startswith("price"):
        system._positions([entry], "vary")
    elif name.startswith("price") and not (entry in system.assets if entry else system.assets):
        held = f"The banks hold {listed(system.assets)}." if system.assets else "Give holdings, or an illiquid column."
        raise option_error("vary", f"no bank holds {quoted(entry) if entry else 'a marketable asset'}. {held}")
    return f"{name}.{entry}" if entry else f"{name}.{EVERY}" if name == "price_shock" else name
