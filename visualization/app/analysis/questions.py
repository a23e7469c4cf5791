"""What can be asked on the Analyse page, and the few controls of each question."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from abm.diagnostics.notes import uses_lgd
from abm.options import EVERY
from visualization.app.case import Case
from visualization.app.settings.controls import Control, option_control
from visualization.app.settings.spelling import label
from visualization.app.tables.previews import Tables

_MOST_NAMED = 50


class Question(NamedTuple):
    """``controls`` have their default values; the function of ``analyses`` gets those that are filled in."""

    about: str
    controls: Callable[[Case, Tables], list[Control]]
    analysis: str


def _own_control(name: str, value: str | bool, caption: str, help: str) -> Control:
    """A switch or a box for what is no option of a scenario file."""
    kind = "switch" if isinstance(value, bool) else "text"
    return {"name": name, "label": caption, "kind": kind, "value": value, "help": help}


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
    names += run_on + ["withdrawal", "run_off", "hoarding", "haircut", "fail_ratio"] * bool(case.opening.funding)
    labels = {name: label("price_shock.*" if name == "price_shock" else name) for name in names}
    own = [name for name, default in case.actors.defaults.items() if "." not in name and not isinstance(default, bool)]
    labels |= {f"params.{name}": name for name in own}
    shocked = [f"price_shock.{asset}" for asset, fall in scenario.price_shock.items() if fall]
    usual = [
        *shocked,
        *run_on[:1] * (len(runs) == 1),
        *["lgd"] * bool(scenario.fail),
        *["withdrawal"] * bool(scenario.withdrawal),
        "uniform_loss",
    ]
    named = len({*scenario.fail, *scenario.wipe_out}) + scenario.random_fail
    vary = option_control("vary", next(name for name in usual if name in labels), list(labels))
    return [
        vary | {"kind": "choice", "labels": labels},
        option_control("defaults", str(min(named + 1, len(system)))),
        option_control("bank", ""),
        option_control("each_bank", False),
        option_control("between", ""),
    ]


def _rescue(case: Case, _: Tables) -> list[Control]:
    return [option_control("budget", ""), option_control("protect", "contagion")]


def _ensemble(case: Case, tables: Tables) -> list[Control]:
    return [
        option_control("samples", "100"),
        option_control("interval", "90%"),
        option_control("sampler", "mixture"),
        option_control("ranking", False),
        *(_side_table("known", tables) if case.inputs.known is None else []),
    ]


def _index(case: Case, tables: Tables) -> list[Control]:
    own = tables.used("pds") or "pd" in case.system.details
    return [
        option_control("cascade", "own"),
        *_side_table("pds", tables),
        option_control("pd", "" if own else "1%"),
        option_control("rho", "0.3"),
        option_control("draws", "10000"),
    ]


def _side_table(name: str, tables: Tables) -> list[Control]:
    preview = tables.used(name)
    return [option_control(name, True) | {"help": f"Use those in {preview.file}."}] if preview else []


def _ranking(case: Case, _: Tables) -> list[Control]:
    help = "Each bank fails on top of the shock set in Watch, instead of alone."
    return [_own_control("shocks", False, "With the shock", help)]


def _report(case: Case, tables: Tables) -> list[Control]:
    samples = option_control("samples", "50") | {"help": "Sampled for the part on doubt."}
    title = _own_control("title", "Contagion report", "Title", "The heading of the page.")
    return [title, *[samples] * bool(case.system.exposures.nnz)]


QUESTIONS = {
    "Breaking point": Question("How severe must it get for so many banks to fail?", _edge, "breaking_point"),
    "Rescue": Question("Where would new capital stop the cascade?", _rescue, "rescue"),
    "Ensemble": Question("How sure are we, if only each bank's totals are known?", _ensemble, "ensemble"),
    "Index": Question("What does each bank's default cost when markets are stressed?", _index, "index"),
    "Ranking": Question("Whose failure hurts most, and who is most often hurt?", _ranking, "ranking"),
    "Report": Question("The cascade and the questions that follow, on one page to send on.", _report, "report"),
}
