"""How a loss reached a bank, and through which channels, in words."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm.analysis.explanation import failure_chain, loss_sources
from abm.analysis.positions import hidden_losses
from visualization.palette import SOURCES
from visualization.text.subjects import orderer
from visualization.text.words import amount, bank_name, names, printable, start

if TYPE_CHECKING:
    from abm.analysis.explanation import Explanation
    from abm.results import Result

_LONGEST_CHAIN = 12


def why(found: Explanation) -> str:
    """A bank's loss, and the chain that led to it."""
    row: Any = found.result.banks.set_index("bank").loc[found.bank]
    fate = f"fails in round {row['default_round']}" if row["defaulted"] else "survives"
    support, bailed_in = row.get("support", 0.0), row.get("bailed_in", 0.0)
    said = (
        f"{start(bank_name(found.bank))} {fate}. It had capital of {amount(row['capital'])} and "
        f"loses {amount(found.losses['loss'][~found.losses['source'].isin(['support', 'bail-in'])].sum())}."
    ) + f" It is given {amount(support)} of new capital." * bool(support)
    said += f" It converts {amount(bailed_in)} of its debts into equity." * bool(bailed_in)
    for _, line, loss in found.losses[found.losses["source"] == "set"].itertuples(index=False):
        said += (
            f" That counts a {'loss' if loss > 0 else 'gain'} of {amount(abs(loss))} as an agent changes its {line}."
        )
    if row["defaulted"] and row["default_round"] < max(found.result._reopened, default=0):
        said += " That counts the losses and profits of the periods after its failure."
    position = found.result.system._positions([found.bank], "bank")[0]
    said += _needing_no_shock(found.result, position)
    if (hidden := hidden_losses(found.result)[position]) > 0:
        said += f" By selling what it held to maturity, it realises {amount(hidden)} that its accounts had left out."
    if borrowed := row.get("borrowed", 0.0):
        lost = borrowed * (1 - row["recovery"]) * row["defaulted"]
        unpaid = f", of which the lender loses {amount(lost)}" * bool(lost)
        said += f" It borrows {amount(borrowed)} from outside{unpaid}."
    said += f" It cuts {amount(row.get('lending_cut', 0.0))} of lending." * bool(row.get("lending_cut", 0.0))
    steps = chain(found.result, found.bank)
    if len(steps) > _LONGEST_CHAIN:
        steps[4:-6] = [f"({len(steps) - 10:,} more banks follow one another.)"]
    return " ".join([said, *(["The chain:", *steps] if len(steps) > 1 or row["defaulted"] else [])])


def _needing_no_shock(result: Result, position: int) -> str:
    if (calm := result._calm) is None or calm.loss is None or not result.scenario._strikes():
        return ""
    fates = ["fail"] * bool(calm.failed[position]) + [f"lose {amount(calm.loss[position])}"] * bool(calm.loss[position])
    return f" It would {' and '.join(fates)} with no shock at all." if fates else ""


def chain(result: Result, bank: str) -> list[str]:
    """How the trouble reached a bank, in a sentence for each link. The result needs its history."""
    links = failure_chain(result, bank).to_dict("records")
    steps = [_link(link, before, orderer(result)) for before, link in zip([None, *links], links, strict=False)]
    first = _first_link(result, links[0]) or steps[0]
    calm = result._calm if links[0]["cause"] == "shock" else None
    if calm and calm.failed[result.system.names.get_loc(links[0]["bank"])]:
        first = first.removesuffix(".") + "; it would fail even without the shock."
    return [start(step) for step in [first, *steps[1:]]]


def drawable(found: Explanation) -> Explanation:
    """The explanation with only those sources of loss that its figure has a bar for."""
    return replace(found, losses=found.losses[found.losses["source"].isin(SOURCES)].reset_index(drop=True))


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


def _link(link: dict[Any, Any], before: dict[Any, Any] | None, agent: str) -> str:
    bank, loss, previous = bank_name(link["bank"]), amount(link["loss"]), bank_name(before["bank"]) if before else ""
    fate = "" if pd.isna(link["default_round"]) else f" and fails in round {link['default_round']}"
    due = amount(link.get("due", 0.0))
    cost = f" loses {loss} raising cash" if link["loss"] else ""
    then = f"; {bank}{cost}{fate}" if cost else f"; {bank}{fate.removeprefix(' and')}" if fate else ""
    if link["cause"] == "action":
        return _action(link, bank, fate, agent)
    return {
        "run": f"{f'{agent} has depositors' if link['through'] else 'Depositors'} ask {bank} for {due}{then}.",
        "converted": (
            f"{bank} loses {loss} on a loan to {previous}, which {agent.lower()} converts into equity"
            f"{',' * bool(fate)}{fate}."
        ),
        "set": f"{bank} loses {loss} as an agent changes its {link['through']}{fate}.",
        "none": f"{bank} loses nothing to the shock.",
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


def _action(link: dict[Any, Any], bank: str, fate: str, agent: str) -> str:
    """The first link of a chain that begins with an action, or with a behaviour's terms."""
    action, loss, fails = link["through"], amount(link["loss"]), fate.removeprefix(" and")
    then = f"; {bank}{fails}" * bool(fate)
    if action == "write_off":
        return f"{agent} has {bank} write off {loss}{then}."
    first = start(f"{bank} loses {loss} to the shock. ") * bool(link["loss"])
    if action == "terms":
        return first + start(f"{bank}{fails or ' sells'} under the terms in force, which a behaviour can set.")
    what = {"call_loan": "call in loans", "sell": "sell", "convert_loan": "convert loans into equity"}[action]
    return f"{first}{agent} has {bank} {what}{then}."


def channels(table: pd.DataFrame) -> str:
    """What each channel adds alone, and what they add together."""
    shock, credit, *others, both, interaction = table["loss"]
    parts = [f"{name} {amount(loss - shock)}" for name, loss in zip(table["channels"][2:], others, strict=False)]
    parts[-1] = f"and {parts[-1]}"
    without = ", with no behaviour," * ("behaviours alone" in set(table["channels"]))
    said = (
        f"The shock alone{without} costs the system {amount(shock)}. "
        f"Credit contagion alone would add {amount(credit - shock)}, {', '.join(parts)}."
    )
    if interaction:
        said += (
            f" Together they add {amount(both - shock)}, which is {amount(abs(interaction))} "
            f"{'more' if interaction > 0 else 'less'} than the sum."
        )
    return said
