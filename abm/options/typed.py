"""The keyword options of the public functions, as editors and type checkers see them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

if TYPE_CHECKING:
    import pandas as pd

    from abm.actors import AgentClasses, BankClasses, BehaviourClasses
    from abm.agents.market import Market

Names: TypeAlias = str | int | Iterable[str | int]
Numbers: TypeAlias = float | Iterable[float]
ByName: TypeAlias = "Mapping[Any, float] | pd.Series[Any]"


class ClassOptions(TypedDict, total=False):
    bank_class: BankClasses | None
    market_class: type[Market] | None
    agents: AgentClasses | None
    behaviours: BehaviourClasses | None
    params: Mapping[str, float] | None


# The rest is written from the options' declarations by: python tests/typed_options.py


class ActorOptions(ClassOptions, total=False):
    engine: Literal["agents", "kernel"] | None


class RuleOptions(TypedDict, total=False):
    rule: Literal["fixed", "clearing", "debtrank", "merton", "merton-clearing", "black-cox"]
    lgd: float | ByName
    external_recovery: float
    interbank_recovery: float
    deposits_first: bool
    single_hit: bool
    asset_volatility: float | ByName | None
    equity_volatility: float | ByName | None
    volatilities: Any
    min_ratio: float | ByName
    risk_weight: ByName
    match_rwa: bool
    price_floor: float | ByName
    demand: Literal["exponential", "linear", "square-root"]
    depth: float | ByName | None
    assets: Any
    write_off: Literal["other-assets", "pro-rata"]
    default_at_zero: bool
    net: bool
    max_rounds: int | None
    dynamics: Literal["equilibrium", "ledger"] | None
    target_ratio: float | ByName | None
    fail_ratio: float | ByName | None
    run_off: float | None
    hoarding: float | None
    haircut: float | None
    fail_illiquid: bool | None


class ScenarioOptions(RuleOptions, total=False):
    seed: int
    fail: Names
    wipe_out: ByName
    losses: Any
    price_shock: ByName
    uniform_loss: float
    random_loss: float
    random_fail: int
    withdrawal: float | ByName | None
    periods: Any


class AnalysisOptions(ScenarioOptions, ActorOptions, total=False):
    pass


class LossOptions(RuleOptions, ActorOptions, total=False):
    seed: int
    fail: Names
    wipe_out: ByName
    price_shock: ByName
    uniform_loss: float
    random_loss: float
    random_fail: int
    withdrawal: float | ByName | None
    periods: Any


class StressOptions(TypedDict, total=False):
    seed: int
    pds: Any
    pd: float | None
    rho: float
    draws: int
    copula: Literal["cauchy", "gaussian"]
    cascade: Literal["own", "all"]


class IndexOptions(RuleOptions, StressOptions, ActorOptions, total=False):
    pass


class PolicyOptions(IndexOptions, total=False):
    floors: Numbers
    caps: Numbers
    systemic: float


class IndicatorOptions(RuleOptions, ActorOptions, total=False):
    pds: Any
    pd: float | None
    approach: Literal["solvency", "liquidity"]
    rwa_ratio: float
    shares: bool
    pd_covariance: Any


class QuestionOptions(TypedDict, total=False):
    bank: str | None
    vary: str | None
    defaults: int | None
    each_bank: bool
    between: Numbers
    accuracy: float | None
    together: int | None
    by: Literal["defaults", "default_impact"]
    budget: float | None
    protect: Literal["contagion", "all"]
    seed: int
    samples: int
    interval: float
    ranking: bool
    sampler: Literal["mixture", "fitness", "gibbs"]
    keep_networks: bool


class ReportOptions(AnalysisOptions, QuestionOptions, total=False):
    known: Any
    reporting_threshold: float | None
    density: float | None
    link_probability: float | None
    mean_exposure: float | None
    gibbs_steps: int | None


class ReadingOptions(TypedDict, total=False):
    column: Mapping[str, str]
    sheet: Mapping[str, str]
    encoding: str | None
    decimal: Literal["point", "comma"] | None
    date_order: Literal["dmy", "mdy"] | None
    total_rows: Literal["drop", "keep"] | None


class MertonOptions(ReadingOptions, total=False):
    horizon: float
    long_term_share: float
    drift: float | None


class SettlementOptions(ActorOptions, ReadingOptions, total=False):
    seed: int
    clearing_house: Numbers


class GenerateOptions(TypedDict, total=False):
    seed: int
    size: int
    links: float | None
    core: int | None
    equity: float
    interbank: float
    liquidity_ratio: float
    reciprocal: bool
    spread_evenly: bool


class SourceOptions(ReadingOptions, total=False):
    date: str | None
    orientation: Literal["lenders-in-rows", "borrowers-in-rows"] | None
    negative_exposures: Literal["refuse", "drop", "reverse"]
    no_deposits: bool
    stretch: bool
    seed: int
    prior: Any
    large_exposures: Any
    survey: Any
    balance: Literal["outside", "rescale"]
    density: float | None
    known: Any
    reporting_threshold: float | None
    search: bool
    link_probability: float | None
    mean_exposure: float | None
    gibbs_steps: int | None


class EstimateOptions(SourceOptions, total=False):
    exposures: Any
    holdings: Any


class LoadOptions(SourceOptions, GenerateOptions, total=False):
    estimate: Literal["max-entropy", "cross-entropy", "min-density", "fitness", "gibbs"] | None
    network: (
        Literal["homogeneous", "complete", "ring", "money-centre", "erdos-renyi", "core-periphery", "scale-free"] | None
    )


class SetupOptions(
    ScenarioOptions, LoadOptions, EstimateOptions, QuestionOptions, MertonOptions, StressOptions, total=False
):
    banks: Any
    engine: Literal["agents", "kernel"] | None
    replicates: int
    analysis: Literal["run", "rank", "breaking-point", "rescue", "index"]
    threshold: float | None
    paired: bool | None
    design: Any
    figure: str | None
    loss_rates: Numbers
    large: Names
    approach: Literal["solvency", "liquidity"]
    rwa_ratio: float
    shares: bool
    pd_covariance: Any
    rate: float | None
    trades: Any
    liquidity: Any
    clearing_house: Numbers
    floors: Numbers
    caps: Numbers
    systemic: float
