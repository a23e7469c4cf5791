"""The variants of one scenario, each as a paired sweep, and the figures of their runs."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from abm.actors import Actors, dotted, over_named
from abm.errors import InputError, Problem, counted, listed, option_error, quoted, suggestion, warn
from abm.io.inputs import Inputs
from abm.io.scenario_file import NAMED, Setup, read_setup, refuse_unknown
from abm.listening import listening
from abm.options.needs import not_taken
from abm.options.sweeps import Sobol
from abm.scenario import BY_NAME, LEDGER_OPTIONS, Engine, Scenario, with_settings
from abm.system import BankingSystem
from abm.threads import Progress
from model_runs.agent_classes import load_classes, load_function
from model_runs.examples import scenario_path
from model_runs.sweeps.analyses import FURTHER
from model_runs.sweeps.checking import check_plan
from model_runs.sweeps.functions import Builder, Measures, arguments
from model_runs.sweeps.grid import CLASSES
from model_runs.sweeps.options import Execution
from model_runs.sweeps.plan import Plan, has_random_shock, has_random_system, make_plan
from model_runs.sweeps.sweeping import carry_out

Source: TypeAlias = str | os.PathLike[str] | BankingSystem | Builder | None
Variants: TypeAlias = Mapping[str, Mapping[str, Any]] | Sequence[str]

TOTALS = ("loss", "outside_loss", "shareholders", "bailed_in_creditors", "outside_creditors", "public_purse")
"""The figures that ``with_totals`` adds to those of a run."""

NOISE = 1e-10
"""Figures that differ by less than this share of their size differ by rounding alone."""

_SET_BY_EXPERIMENTS = ("paired", "design", "threshold")


@dataclass(frozen=True)
class Variant:
    """A scenario with one variant's ``changes`` made. ``classes`` are the arguments of ``Actors.of``."""

    name: str
    setup: Setup
    classes: dict[str, Any]
    changes: dict[str, Any]

    @property
    def actors(self) -> Actors:
        """Its classes, without their parameters."""
        return Actors.of(**{name: self.classes.get(name) for name in CLASSES})

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Within this, an error names the variant, and where it was declared."""
        try:
            with self.setup.blamed():
                yield
        except InputError as error:
            if not self.name:
                raise
            place = self.setup.places.get(f"variants.{self.name}", f"variant {quoted(self.name)}")
            raise InputError(*(Problem(place, str(InputError(each))) for each in error.problems)) from None


@dataclass(frozen=True)
class Experiment:
    """What the variants share, and where their runs go."""

    setup: Setup
    classes: dict[str, Any] = field(default_factory=dict)
    system: BankingSystem | Builder | None = None
    measures: Measures | None = None
    out: Path | None = None
    execution: Execution = field(default_factory=Execution)
    progress: Progress = None

    @classmethod
    def of(
        cls, who: str, source: Source, out: Any, measures: Any, progress: Progress, options: dict[str, Any]
    ) -> Experiment:
        """From a public function's arguments."""
        execution = Execution.pick(options)
        classes = load_classes({name: options[name] for name in (*CLASSES, "params") if name in options})
        rest = {name: value for name, value in options.items() if name not in (*Execution.model_fields, *classes)}
        system = rest.pop("system", None)
        if isinstance(source, BankingSystem) or callable(source):
            if system is not None:
                raise option_error("system", "the source gives the banks already.")
            source, system = None, source
        if system is not None and not isinstance(system, BankingSystem):
            system = load_function("system", system)
        refuse_unknown([name for name in rest if name not in own_arguments(system)], {})
        setup = Setup() if source is None else read_setup(scenario_path(Path(source)), own_axes=callable(system))
        used = ("[variants]", "[ranges]" * (who == "sensitivity"))
        warn(not_taken(who, setup.users_own([table for table in setup.tables if table not in used])))
        setup = setup.overridden(rest)
        warn(not_taken(who, setup.users_own([n for n in Sobol.model_fields if n in setup.values and who == "compare"])))
        return cls(setup, classes, system, measures, out and Path(out), execution, progress)

    def variants(self, given: Variants | None) -> list[Variant]:
        """Those given, or those of the file's that are named, or else all of the file's."""
        filed, places = self.setup.variants, self.setup.places
        if given is None:
            given = filed
        elif isinstance(given, Mapping):
            places = {name: place for name, place in places.items() if not name.startswith("variants.")}
        else:
            names = [given] if isinstance(given, str) else list(given)
            for name in names:
                if not isinstance(name, str) or name not in filed:
                    hint = suggestion(str(name), filed) or f" It has {listed(filed) or 'none'}."
                    raise option_error("variants", f"the scenario has no variant {quoted(name)}.{hint}")
            given = {name: filed[name] for name in names}
        for name, changes in given.items():
            if not isinstance(name, str) or not name.strip() or not isinstance(changes, Mapping):
                form = '{"no policy": {}, "bail-in": {"behaviours": ["bail-in"]}}'
                raise option_error("variants", f"{quoted(name)} is not a name with a table of options, as in {form}.")
        return self._made(given, places)

    def as_it_is(self) -> list[Variant]:
        """The scenario itself, as a lone variant with no name."""
        return self._made({"": {}}, self.setup.places)

    def _made(self, given: Mapping[str, Mapping[str, Any]], places: dict[str, str]) -> list[Variant]:
        named = self.setup.named()
        shared = self.setup.over_named(self.classes)
        params = over_named(named, self.classes | {"behaviours": None}).get("params") or {}
        apart = (*NAMED, *_SET_BY_EXPERIMENTS, *Sobol.model_fields)
        values = {name: value for name, value in self.setup.values.items() if name not in apart}
        if aside := [name for name in _SET_BY_EXPERIMENTS if name in self.setup.values and name != "paired"]:
            warn(not_taken("An experiment", self.setup.users_own(aside)))
        if self.setup.values.get("paired") is False:
            raise option_error("paired", "the draws of an experiment are always paired.")
        base, variants = Setup(values, places, path=self.setup.path), []
        for name, changes in given.items():
            with Variant(name, Setup(places={k: v for k, v in places.items() if "." in k}), {}, {}).blamed():
                variants.append(self._changed(Variant(name, base, shared | {"params": params}, {}), changes))
        if variants:
            everyone = Actors(agents=tuple(cls for each in variants for cls in each.actors.classes))
            for name, value in dotted(shared.get("params") or {}).items():
                everyone._checked(name, value)
        return variants

    def _changed(self, base: Variant, given: Mapping[str, Any]) -> Variant:
        changes: dict[str, Any] = {}
        for name, value in given.items():
            by_entry = name in (*BY_NAME, "params") and isinstance(value, Mapping) and value
            changes |= dotted({name: dotted(value)}) if by_entry else {str(name): value}
        own = own_arguments(self.system)
        free = {*Inputs.model_fields, *Scenario.model_fields, *Engine.model_fields, *CLASSES, *own} - {"seed"}
        params = {name.removeprefix("params."): v for name, v in changes.items() if name.startswith("params.")}
        options = {name: v for name, v in changes.items() if name.partition(".")[0] not in (*CLASSES, "params")}
        for name in options:
            head = name.partition(".")[0]
            if head not in free:
                refuse_unknown([head], {})
                raise option_error(head, "this cannot differ between variants. Give it for all of them.")
            if head != name and head not in BY_NAME:
                raise option_error(head, f"this is not given by bank or by asset, so {quoted(name)} means nothing.")
        if changes.get("params"):
            raise option_error("params", "this must be a table, such as { run_share = 0.6 }.")
        entries = {name: value for name, value in options.items() if "." in name}
        setup = base.setup.overridden({name: value for name, value in options.items() if name not in entries})
        heads = {name.partition(".")[0] for name in entries}
        before = Scenario.pick({name: value for name, value in setup.values.items() if name in heads}).given()
        classes = base.classes | load_classes({name: changes[name] for name in CLASSES if name in changes})
        variant = Variant(base.name, setup.overridden(with_settings(before, entries)), classes, changes)
        known = variant.actors.defaults
        kept = {name: value for name, value in dotted(classes["params"]).items() if name in known}
        return replace(variant, classes=classes | {"params": None} | over_named({"params": kept}, {"params": params}))

    def is_random(self, variants: Sequence[Variant], varied: Collection[str] = ()) -> bool:
        """Whether the seed may matter, given that the ``varied`` options are set. A user's code may draw anything."""
        values = [each.setup.values | {name.partition(".")[0]: 1 for name in varied} for each in variants]
        drawn = any(has_random_system(v) or has_random_shock(v) or v.get("analysis") == "index" for v in values)
        return drawn or callable(self.system) or any(each.actors.code for each in variants)

    def plan(self, variant: Variant, grid: dict[str, Any] | None = None, **options: Any) -> Plan:
        """The variant's paired sweep, with every figure that a run has."""
        setup = replace(variant.setup.overridden({"paired": True, **options}), grid=grid or {})
        plan = make_plan(setup, variant.classes, self.system, self.measures)
        if taken := [name for name in plan.measures if name in (*TOTALS, "variant")]:
            raise option_error(
                "measures", f"the results have a column {quoted(taken[0])} already. Choose another name."
            )
        return replace(plan, further=tuple(FURTHER) if plan.analysis == "run" else ())

    def run(self, variants: Sequence[Variant], plans: Sequence[Plan]) -> list[pd.DataFrame]:
        """Each plan's rows. All are checked before any is run, and a failed run is an error."""
        for variant, plan in list(zip(variants, plans, strict=True))[1:]:
            with variant.blamed(), listening():
                check_plan(plan)
        total, done, tables, notes = sum(plan.grid.runs for plan in plans), 0, [], dict[str, list[str]]()

        def progress(finished: int, _: int) -> None:
            if self.progress:
                self.progress(done + finished, total)

        for variant, plan, folder in zip(variants, plans, _folders(variants), strict=True):
            with variant.blamed(), listening() as heard:
                found = carry_out(plan, self.out and self.out / folder, self.execution, progress)
                if len(found.errors):
                    run, reason = found.errors.iloc[0]
                    raise InputError(
                        f"{len(found.errors):,} of {counted(plan.grid.runs, 'run')} failed, and leaving them out would "
                        f"bias the answer. Run {run}: {reason}"
                    )
            for note in dict.fromkeys(heard):
                notes.setdefault(note, []).append(variant.name)
            tables.append(with_totals(found.results) if plan.analysis == "run" else found.results)
            done += plan.grid.runs
        warn(note if len(names) == len(plans) else f"Under {listed(names)}: " + note for note, names in notes.items())
        return tables


def own_arguments(system: Any) -> Collection[str]:
    """The arguments of a function that builds the systems."""
    return arguments(system)[0] if callable(system) else ()


def like_for_like(variants: list[Variant], varied: Collection[str] = ()) -> tuple[list[Variant], list[str]]:
    """The variants, all on the ledger if any is, and what to say of that. One that names its dynamics keeps them."""
    behind = []
    for each in variants:
        with each.blamed():
            if not each.actors.under(Scenario.pick(each.setup.values))._ledger:
                behind.append(each.name)
    if len(behind) in (0, len(variants)) or any(name.partition(".")[0] in LEDGER_OPTIONS for name in varied):
        return variants, []
    kept = [each.name for each in variants if each.changes.get("dynamics") == "equilibrium"]
    moved = [name for name in behind if name not in kept]
    said = [f"So that like is compared with like, {listed(moved)} ran on the ledger too, not as an equilibrium."]
    unlike = [f"The dynamics differ, as asked: {listed(kept)} ran as an equilibrium, and the rest on the ledger."]
    return [
        replace(each, setup=each.setup.overridden({"dynamics": "ledger"})) if each.name in moved else each
        for each in variants
    ], said * bool(moved) + unlike * bool(kept)


def with_totals(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs with ``TOTALS``: the loss through all channels, the part from outside the banks, and who bears that.

    One bank's loss on another is passed on to its own shareholders or creditors, and is counted only there.
    """
    outside = runs["loss_shock"] + runs["loss_market"] + runs["loss_funding"]
    loss, owners = outside + runs["loss_credit"], runs["shareholder_loss"]
    bailed_in, public = runs["bailed_in"] - runs["loans_converted"], runs["support"] + runs["lender_loss"]
    rest, rounding = outside - owners - bailed_in - public, NOISE * (loss.abs() + owners.abs() + public)
    bailed_in, rest = (part.where(part.abs() > rounding, 0.0) for part in (bailed_in, rest))
    return runs.assign(**dict(zip(TOTALS, (loss, outside, owners, bailed_in, rest, public), strict=True)))


def _folders(variants: Sequence[Variant]) -> list[str]:
    """A name for each variant's folder that any file system takes."""
    folders: list[str] = []
    for each in variants:
        folder = re.sub(r"[^a-z0-9]+", "-", f"runs {each.name[:40]}".lower()).strip("-")
        folders.append(f"{folder}_{len(folders) + 1}" if folder in folders else folder)
    return folders
