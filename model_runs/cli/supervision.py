"""The analyses of the empirical papers: ``indicators``, ``merton``, ``settlement``, ``index`` and ``policy``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import abm
from abm.errors import option_error
from abm.io.inputs import Files, Inputs, Reading
from abm.options import Options
from abm.options.analyses import Indicators, MarketShocks, Merton, Policy, Settlement
from abm.scenario import FULL_BOOK_OPTIONS, Rules, Scenario
from model_runs.cli.command import ACTORS, Threads, actor_options, command

if TYPE_CHECKING:
    from abm.system import BankingSystem
    from model_runs.cli.job import Job, Outcome

_NOT_FOR_MERTON = tuple(name for name in Files.model_fields if name != "banks")
_NOT_FOR_INDICATORS = (*FULL_BOOK_OPTIONS, "assets", "dynamics")


def _with_side_tables(job: Job, system: BankingSystem, group: type[Options]) -> dict[str, Any]:
    """The group's options and the rules, with their files read the way the other tables are."""
    from abm.analysis.own_shocks import with_assets_read
    from abm.analysis.probabilities import with_side_tables

    reading = job.options(Reading)
    rules = with_assets_read(system, Scenario(**job.given(Rules)), reading)
    return rules.given() | with_side_tables(job.given(group), system, reading)


@command(
    Inputs,
    Rules,
    Indicators,
    *ACTORS,
    Threads,
    example="dominoes",
    without=_NOT_FOR_INDICATORS,
    sample="dominoes --shares",
    main="banks exposures date approach rwa_ratio pd pds shares rule lgd out",
)
def indicators(job: Job) -> Outcome:
    """Souza, Tabak and Guerra's table: who is contagious, who is vulnerable, and what a bailout would cost."""
    from model_runs.cli.job import Outcome

    if job.options(Indicators).approach == "liquidity" and not job.options(Inputs).network:
        job.setup = job.setup.overridden({"no_deposits": True})
    tables = job.by_date(
        lambda system: abm.indicators(
            system, **_with_side_tables(job, system, Indicators), **job.batch(), **actor_options(job)
        ).tables()
    )

    def figures() -> dict[str, Any]:
        from visualization.figures.indicators import indicator_figures

        return indicator_figures(tables)

    main = [
        "date",
        "bank",
        "additional_defaults",
        "total_contagion",
        "external_contagion",
        "creditors_needed_bailout",
        "times_hit",
    ]
    screen = [
        "Each bank fails in turn. total_contagion is what the banks that follow it leave unpaid.",
        tables["indicators"].filter(main),
        *(tables[name] for name in ("totals", "by_group", "payments") if name in tables),
        "Along chains of claims that each reach their lender's buffer: who is reached, and who passes failure on.",
        tables["impact"]
        .drop(columns=["diffusion_start", "diffusion_intermediate"])
        .sort_values(["impact_diffusion", "criticality"], ascending=False, na_position="first"),
    ]
    return Outcome(screen, {}, tables, figures)


@command(
    Files,
    Merton,
    Reading,
    example="merton",
    without=_NOT_FOR_MERTON,
    sample="merton --horizon 2",
    main="banks rate horizon long_term_share drift column out",
)
def merton(job: Job) -> Outcome:
    """Asset values and default probabilities from share prices. Pass merton.csv to indicators or index as --pds."""
    from model_runs.cli.job import Outcome

    banks = job.options(Files).banks
    if banks is None:
        raise option_error(
            "banks",
            "a table is needed: bank, equity_value, equity_volatility, and debt or short_term_debt and long_term_debt.",
        )
    options: dict[str, Any] = {"rate": None, **job.given(Merton, Reading)}
    table = abm.merton(banks, **options)

    def figures() -> dict[str, Any]:
        from visualization.figures.indicators import merton_figure

        return {"merton": merton_figure(table, job.options(Merton).horizon)}

    drift = job.options(Merton).drift
    said = (
        "The pds are risk-neutral. For real-world ones, give --drift."
        if drift is None
        else f"The pds are real-world ones, with an expected return on assets of {100 * drift:g}% a year."
    )
    return Outcome([said, table.sort_values("pd", ascending=False, kind="stable")], {}, {"merton": table}, figures)


@command(
    Settlement,
    Reading,
    *ACTORS,
    Threads,
    example="settlement",
    sample="settlement --clearing-house 0.5",
    main="trades liquidity clearing_house column seed out",
)
def settlement(job: Job) -> Outcome:
    """Tannuri-Pianto's currency-settlement cascades: every bank fails in turn, on every day."""
    from model_runs.cli.job import Outcome

    options: dict[str, Any] = {"trades": None, "liquidity": None, **job.given(Settlement, Reading)}
    found = abm.settlement(**options, **job.batch(), **actor_options(job))

    def figures() -> dict[str, Any]:
        from visualization.figures.settlement import settlement_figure

        return {"settlement": settlement_figure(found)}

    screen = [
        "The worst days. max_unsettled is what it would cost the central bank to deliver for the failed banks. "
        "max_unsettled_contagious counts only the triggers that bring down another bank.",
        found.days.sort_values(["max_defaults", "max_unsettled"], ascending=False),
        found.frequency,
        found.clearing_house,
    ]
    worst = ("max_defaults", "max_unsettled", "max_unsettled_contagious")
    summary = {"days": len(found.days), **{name: found.days[name].max() for name in worst}}
    return Outcome(screen, summary, found.tables(), figures)


@command(
    Inputs,
    Rules,
    MarketShocks,
    *ACTORS,
    Threads,
    example="scale-free",
    sample="scale-free --cascade own --draws 1000",
    main="banks exposures pd pds rho draws copula cascade lgd seed out",
)
def index(job: Job) -> Outcome:
    """Cont, Moussa and Santos's Contagion Index: what a bank's default costs the others when markets are stressed."""
    from visualization import answers

    options = _with_side_tables(job, job.system, MarketShocks)
    subject = answers.Subject(job.system, Scenario(**Rules.pick(options).given()), actor_options(job))
    own = {name: value for name, value in options.items() if name not in Rules.model_fields}
    return job.outcome(answers.index(subject, **own, **job.batch()))


@command(
    Inputs,
    Rules,
    Policy,
    *ACTORS,
    Threads,
    example="scale-free",
    sample="scale-free --floors 0.5 --caps 0.5 --draws 200",
    main="banks exposures pd pds floors caps systemic draws cascade seed out",
)
def policy(job: Job) -> Outcome:
    """Capital requirements for all banks against requirements for the lenders to the most systemic."""
    from model_runs.cli.job import Outcome

    table = abm.policy(job.system, **_with_side_tables(job, job.system, Policy), **job.batch(), **actor_options(job))

    def figures() -> dict[str, Any]:
        from visualization.figures.contagion_index import policy_figure

        return {"policy": policy_figure(table)}

    said = (
        "top_index is the mean Contagion Index of the most systemic banks, once the capital required has been raised."
    )
    if job.options(Policy).cascade == "all":
        said += " It counts the cascades of every bank that a shock sinks. To tell banks apart, give --cascade own."
    return Outcome([said, table], {}, {"policy": table}, figures)
