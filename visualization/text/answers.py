"""The answers to the follow-up questions, in words, for the terminal and the report."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm.actors import Actors, parameters
from abm.analysis.explanation import failure_chain, loss_sources
from abm.errors import counted
from visualization.palette import SOURCES
from visualization.text.words import amount, bank_name, names, percent, printable, rounded_up, start

if TYPE_CHECKING:
    from abm.analysis.ensemble import EnsembleTables
    from abm.analysis.explanation import Explanation
    from abm.analysis.rescue.plans import RescuePlan
    from abm.results import Result

_LONGEST_CHAIN = 12


def why(found: Explanation) -> str:
    """A bank's loss, and the chain that led to it."""
    row: Any = found.result.banks.set_index("bank").loc[found.bank]
    fate = f"fails in round {row['default_round']}" if row["defaulted"] else "survives"
    support = row.get("support", 0.0)
    said = (
        f"{start(bank_name(found.bank))} {fate}. It had capital of {amount(row['capital'])} and "
        f"loses {amount(found.losses['loss'][found.losses['source'] != 'support'].sum())}."
    ) + f" It is given {amount(support)} of new capital." * bool(support)
    steps = chain(found.result, found.bank)
    if len(steps) > _LONGEST_CHAIN:
        steps[4:-6] = [f"({len(steps) - 10:,} more banks follow one another.)"]
    return " ".join([said, *(["The chain:", *steps] if len(steps) > 1 or row["defaulted"] else [])])


def chain(result: Result, bank: str) -> list[str]:
    """How the trouble reached a bank, in a sentence for each link. The result needs its history."""
    links = failure_chain(result, bank).to_dict("records")
    steps = [_link(link, before) for before, link in zip([None, *links], links, strict=False)]
    return [start(step) for step in [_first_link(result, links[0]) or steps[0], *steps[1:]]]


def drawable(found: Explanation) -> Explanation:
    """The explanation with only those sources of loss that its figure has a bar for."""
    return replace(found, losses=found.losses[found.losses["source"].isin(SOURCES)].reset_index(drop=True))


def own_classes(actors: Actors) -> list[str]:
    """A sentence on the user's classes and their parameters, if there are any."""
    described = []
    for cls in actors.own:
        values = ", ".join(f"{name} = {value}" for name, value in (parameters(cls) | actors.settings(cls)).items())
        described.append(cls.__name__ + f" ({values})" * bool(values))
    return [f"These classes of your own may depart from the rules above: {'; '.join(described)}."] * bool(described)


def _first_link(result: Result, link: dict[Any, Any]) -> str:
    """For a bank that stood the shock, and then failed on losses that lead back to no other bank. Otherwise nothing."""
    number = link["default_round"]
    if link["cause"] not in ("shock", "weak from the start") or pd.isna(number) or not number:
        return ""
    sources = loss_sources(result, link["bank"], number)
    later = sources[sources["source"].isin(["price", "debtor", "funding"]) & (sources["loss"] > 0)]
    if later.empty:
        return ""
    kinds = set(later["source"])
    sold = result.at_round(number - 1).set_index("bank")["sold"][link["bank"]] > 0
    lost_on = [bank_name(name) if source == "debtor" else name for source, name, _ in later.itertuples(index=False)]
    how = f" on {names(lost_on)}" + ", which it has been selling itself," * bool(sold and kinds == {"price"})
    first = f"survives a loss of {amount(link['loss'])} to the shock, then " * bool(link["loss"])
    return f"{bank_name(link['bank'])} {first}loses {amount(later['loss'].sum())}{how} and fails in round {number}."


def _link(link: dict[Any, Any], before: dict[Any, Any] | None) -> str:
    bank, loss, previous = bank_name(link["bank"]), amount(link["loss"]), bank_name(before["bank"]) if before else ""
    fate = "" if pd.isna(link["default_round"]) else f" and fails in round {link['default_round']}"
    due = amount(link.get("due", 0.0))
    cost = f" loses {loss} raising cash" if link["loss"] else ""
    then = f"; {bank}{cost}{fate}" if cost else f"; {bank}{fate.removeprefix(' and')}" if fate else ""
    return {
        "run": f"Depositors ask {bank} for {due}{then}.",
        "call": f"{previous} calls in {due} from {bank}{then}.",
        "own rule": f"{bank} fails in round {link['default_round']}, by a rule of its class.",
        "trigger": f"{bank} is made to fail.",
        "shock": f"{bank} loses {loss} to the shock{fate}.",
        "debtor": f"{bank} loses {loss} on {previous}{fate}.",
        "price": (
            f"{bank} loses {loss} on {printable(link['through'])}, "
            f"which {previous} has been selling{',' * bool(fate)}{fate}."
        ),
    }.get(link["cause"], f"{bank} is too weak from the start{fate}.")


def channels(table: pd.DataFrame) -> str:
    """What each channel adds alone, and what they add together."""
    shock, credit, market, *funding, both, interaction = table["loss"]
    said = (
        f"The shock alone costs the system {amount(shock)}. Credit contagion alone would add {amount(credit - shock)}, "
    )
    if funding:
        said += f"fire sales alone {amount(market - shock)}, and funding alone {amount(funding[0] - shock)}."
    else:
        said += f"and fire sales alone {amount(market - shock)}."
    if interaction:
        said += (
            f" Together they add {amount(both - shock)}, which is {amount(abs(interaction))} "
            f"{'more' if interaction > 0 else 'less'} than the sum."
        )
    return said


def worst(sets: pd.DataFrame) -> str:
    """The worst banks to lose together."""
    row = sets.to_dict("records")[0]
    how = (
        "Every set was tried."
        if row["method"] == "exact"
        else "This comes from a heuristic search; a worse set may exist."
    )
    banks = names(map(bank_name, sets.filter(like="bank_").iloc[0]), 12)
    return (
        f"The worst to fail together: {banks}. Then {counted(row['defaults'], 'more bank')} would fail, "
        f"and the others lose {amount(row['default_impact'])} of capital. {how}"
    )


def harmful(ranking: pd.DataFrame) -> str:
    """Whose failure costs the others most."""
    top = ranking.to_dict("records")[0]
    if top["default_impact"] <= 0:
        return "No bank's failure alone would cost the others anything."
    follow = f"{top['defaults']:,}" if top["defaults"] else "none"
    return (
        f"The failure of {bank_name(top['trigger'])} alone would cost the other banks most: "
        f"{amount(top['default_impact'])} of capital, and {follow} of them would fail."
    )


def vulnerable(table: pd.DataFrame) -> str:
    """What vulnerability means, and who has most."""
    said = "A bank's vulnerability is the share of its capital that it loses, on average, when another bank fails."
    top = table.nlargest(1, "vulnerability").to_dict("records")[0]
    if top["vulnerability"] > 0:
        when = f" on {top['date']}" if "date" in top else ""
        said += f" It is greatest for {bank_name(top['bank'])}{when}, at {percent(top['vulnerability'])}."
    return said


def remedy(plan: RescuePlan) -> str:
    """A rescue, and how it compares."""
    untreated, rescued, spread = plan.comparison.to_dict("records")
    how = "The plan is exact." if plan.method == "exact" else "The plan comes from a heuristic; a better one may exist."
    if not rescued["injected"]:
        return f"No capital is injected, and the number of failures stays at {untreated['defaults']:,}. {how}"
    return (
        f"Injecting {amount(rounded_up(rescued['injected']))} into "
        f"{counted(int((plan.rescue['injection'] > 0).sum()), 'bank')} "
        f"{'cuts' if rescued['defaults'] < untreated['defaults'] else 'takes'} failures from "
        f"{untreated['defaults']:,} to {rescued['defaults']:,}, as running the cascade again confirms. "
        f"The same money spread by size would leave {spread['defaults']:,}. {how}"
    )


def injections(plan: RescuePlan) -> pd.DataFrame:
    """The banks that get capital, with amounts that still suffice as they are shown."""
    given = plan.rescue[plan.rescue["injection"] > 0]
    return given.assign(injection=given["injection"].map(rounded_up))


def plans(plan: RescuePlan) -> pd.DataFrame:
    """The plans compared, with the sum that ``remedy`` gives."""
    return plan.comparison.assign(injected=plan.comparison["injected"].map(rounded_up))


def spread(found: EnsembleTables, interval: float) -> str:
    """The range of failures over the sampled networks, as a sentence without its full stop."""
    row = found.overall.to_dict("records")[0]
    span = " to ".join(dict.fromkeys(amount(row[end]) for end in ("low", "high")))
    banks, s = ("bank", "s") if span == "1" else ("banks", "")
    what = f"fail{s}" if row["figure"] == "defaults" else f"follow{s} the worst trigger"
    return f"In {interval:.0%} of {len(found.samples):,} networks that meet the banks' totals, {span} {banks} {what}"


def by_bank(found: EnsembleTables) -> pd.DataFrame:
    """An ensemble's table of banks, with few enough columns to read."""
    return found.ensemble.filter(regex="^(bank|trigger|fail.*|loss_(low|high)|rank_(low|median|high|max.*|min.*))$")


def doubt(found: EnsembleTables, interval: float) -> str:
    """What the sampled networks say."""
    row = found.overall.to_dict("records")[0]
    beside = [
        f"{words} gives {amount(row[key])}"
        for key, words in (("max_entropy", "maximum entropy"), ("min_density", "minimum density"))
        if key in row
    ]
    said = f"{spread(found, interval)}; {' and '.join(beside)}. The true network need not look like any of them."
    if found.convergence is None:
        return said
    chains = found.convergence.to_dict("records")[0]
    if not chains["draws"]:
        return said
    verdict = "has converged" if chains["converged"] else "has not converged, so do not rely on these figures"
    return (
        f"{said} The Gibbs sampler {verdict}: its {chains['draws']:,} draws have an effective sample size of "
        f"{chains['effective_samples']:,.0f} and a split R-hat of {chains['r_hat']:.3f}."
    )
