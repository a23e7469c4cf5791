"""What a report opens with: the shock, and the caveats that change how its findings read."""

from __future__ import annotations

import numpy as np

from abm.errors import counted
from abm.options import EVERY
from abm.results import Result
from abm.scenario import Scenario
from abm.system import BankingSystem
from abm.terms import by_bank
from visualization.text.edges import Varied
from visualization.text.words import amount, bank_name, names, percent

_MOST_NAMED = 3


def shock(system: BankingSystem, scenario: Scenario) -> str:
    """What the scenario does to the banks, in a sentence. Its tables have been read."""
    named = dict.fromkeys([*scenario.fail, *scenario.wipe_out])
    parts = [f"the failure of {names(map(bank_name, named))}"] * bool(named)
    parts += [f"the failure of {counted(scenario.random_fail, 'bank')} drawn at random"] * bool(scenario.random_fail)
    parts += _by_name("price_shock", scenario.price_shock, "falls in the prices of marketable assets")
    for option in ("uniform_loss", "random_loss"):
        parts += _by_name(option, {EVERY: getattr(scenario, option)}, "")
    if isinstance(scenario.losses, dict) and any(scenario.losses.values()):
        losses = np.broadcast_to(by_bank(system, scenario.losses, 0.0, "losses"), len(system))
        parts.append(f"write-offs of {amount(losses.sum())} in all")
    runs = scenario.withdrawal if isinstance(scenario.withdrawal, dict) else {EVERY: scenario.withdrawal or 0.0}
    parts += _by_name("withdrawal", runs, "runs on banks' deposits")
    return f"The shock is {', together with '.join(parts)}." if parts else "The scenario has no shock."


def _by_name(option: str, shares: dict[str, float], several: str) -> list[str]:
    given = {name: share for name, share in shares.items() if share}
    if given and (len(given) > _MOST_NAMED or (EVERY in shares and len(shares) > 1)):
        return [f"{several} of up to {percent(max(given.values()))}"]
    return [Varied.of(f"{option}.{name}").phrase(percent(share)) for name, share in given.items()]


def caveats(result: Result) -> list[str]:
    """Estimated exposures, a cascade that could not spread, and harm that needs no shock."""
    said = [
        f"{note} Another network with the same totals can give other figures."
        for note in result.system.notes
        if note.startswith("Exposures are estimated")
    ]
    said += [result.no_channel] if result.no_channel else []
    calm = result.without_shock or {"defaults": 0, "loss": 0.0}
    failing = counted(int(calm["defaults"]), "bank") if calm["defaults"] else "none"
    if result.scenario._by_volatility and calm["loss"]:
        said.append(
            "Under this rule claims start below face value: with no shock at all, banks lose "
            f"{amount(calm['loss'])}, and {failing} would fail. The outcome is not net of that."
        )
    elif calm["defaults"] and result.scenario._strikes():
        said.append(f"With no shock at all, {failing} would fail under these rules.")
    return said
