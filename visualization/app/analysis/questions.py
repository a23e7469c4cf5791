"""What can be asked on the Analyse page, and the few controls of each question."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from abm.diagnostics.notes import uses_lgd
from abm.io.scenario_file import FIELDS
from abm.options import EVERY
from visualization.app.case import Case
from visualization.app.settings.controls import Control, label
from visualization.app.settings.wording import called
from visualization.app.tables.previews import Tables

_MOST_NAMED = 50


class Question(NamedTuple):
    """``controls`` have their default values; the function of ``analyses`` gets those that are filled in."""

    about: str
    controls: Callable[[Case, Tables], list[Control]]
    analysis: str


def field_control(name: str, value: Any, help: str = "", labels: Mapping[str, str] | None = None) -> Control:
    """A list if there are ``labels`` for its choices, a switch for a truth value, and otherwise a box."""
    kind = "choice" if labels else "switch" if isinstance(value, bool) else "text"
    control = {"name": name, "label": called(name), "kind": kind, "value": value}
    return control | {"help": help or FIELDS[name].description, "choices": [*(labels or ())], "labels": labels or {}}


def _edge(case: Case, _: Tables) -> list[Control]:
    system, scenario = case.system, case.scenario
    names = ["uniform_loss", *["lgd"] * bool(system.exposures.nnz and uses_lgd(scenario))]
    if system.assets:
        names += [
            *["price_shock"] * (len(system.assets) > 1),
            *(f"price_shock.{a}" for a in system.assets[:_MOST_NAMED]),
        ]
        names.append("price_floor")
    names += ["min_ratio", *["external_recovery", "interbank_recovery"] * (scenario.rule == "clearing")]
    runs = scenario.withdrawal if isinstance(scenario.withdrawal, dict) else {}
    run_on = [f"withdrawal.{bank}" for bank in runs if bank != EVERY][:_MOST_NAMED]
    names += run_on + ["withdrawal", "run_off", "hoarding", "haircut", "fail_ratio"] * scenario._ledger
    labels = {name: label("price_shock.*" if name == "price_shock" else name) for name in names}
    shocked = [f"price_shock.{asset}" for asset, fall in scenario.price_shock.items() if fall]
    usual = [
        *shocked,
        *run_on[:1] * (len(runs) == 1),
        *["lgd"] * bool(scenario.fail),
        *["withdrawal"] * bool(scenario.withdrawal),
        "uniform_loss",
    ]
    named = len({*scenario.fail, *scenario.wipe_out}) + scenario.random_fail
    return [
        field_control("vary", next(name for name in usual if name in labels), "All else stays as in Watch.", labels),
        field_control("defaults", str(min(named + 1, len(system))), "At least so many, counting any trigger."),
    ]


def _rescue(case: Case, _: Tables) -> list[Control]:
    whom = {"contagion": "from contagion", "all": "from the shock too"}
    return [
        field_control("budget", "", "Save as many banks as this much capital can. Empty: the least that stops it."),
        field_control("protect", "contagion", "Which banks to save, if there is no budget.", whom),
    ]


def _ensemble(case: Case, tables: Tables) -> list[Control]:
    samplers = {name: name for name in ("mixture", "fitness", "gibbs")}
    return [
        field_control("samples", "100", "How many to sample."),
        field_control("interval", "90%"),
        field_control("sampler", "mixture", labels=samplers),
        field_control("ranking", False, "On each network, instead of only running the shock."),
        *(_side_table("known", tables) if case.inputs.known is None else []),
    ]


def _index(case: Case, tables: Tables) -> list[Control]:
    counted = {"own": "the bank's own", "all": "all that start"}
    own = tables.used("pds") or "pd" in case.system.details
    return [
        field_control("cascade", "own", labels=counted),
        *_side_table("pds", tables),
        field_control("pd", "" if own else "1%", "Of every bank with none of its own. Upload theirs under Data."),
        field_control("rho", "0.3"),
        field_control("draws", "10000"),
    ]


def _side_table(name: str, tables: Tables) -> list[Control]:
    preview = tables.used(name)
    return [field_control(name, True, f"Use those in {preview.file}.")] if preview else []


def _ranking(case: Case, _: Tables) -> list[Control]:
    shocks = field_control("shocks", False, "Each bank fails on top of the shock set in Watch, instead of alone.")
    return [shocks | {"label": "With the shock"}]


def _report(case: Case, tables: Tables) -> list[Control]:
    title = field_control("title", "Contagion report", "The heading of the page.")
    return [
        title,
        *[field_control("samples", "50", "Sampled for the part on doubt.")] * bool(case.system.exposures.nnz),
    ]


QUESTIONS = {
    "Breaking point": Question("How severe must it get for so many banks to fail?", _edge, "breaking_point"),
    "Rescue": Question("Where would new capital stop the cascade?", _rescue, "rescue"),
    "Ensemble": Question("How sure are we, if only each bank's totals are known?", _ensemble, "ensemble"),
    "Index": Question("What does each bank's default cost when markets are stressed?", _index, "index"),
    "Ranking": Question("Whose failure hurts most, and who is most often hurt?", _ranking, "ranking"),
    "Report": Question("The cascade and the questions that follow, on one page to send on.", _report, "report"),
}
