"""Which bank's failure would hurt the others most?"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.engines.behaviour import Behaviour
from abm.engines.door import Cascades
from abm.engines.notes import baseline_note, idle_options
from abm.engines.threads import Progress
from abm.errors import warn
from abm.io.side_tables import read_side_tables
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem

if TYPE_CHECKING:
    from abm.agents.market import Market
    from abm.model import BankClasses


def rank(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    engine: str | None = None,
    bank_class: BankClasses | None = None,
    market_class: type[Market] | None = None,
    threads: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> pd.DataFrame:
    """Fail each bank in turn: trigger, defaults, rounds, default_impact, failed_assets, the greatest impact first.

    Every figure leaves out the trigger itself, and whatever the scenario does with no trigger at all.
    ``default_impact`` is the capital that the other banks lose (Cont, Moussa and Santos, 2010, Definition 2).
    """
    scenario = read_side_tables(system, scenario_from(scenario, options))
    triggers = Cascades(system, scenario, Behaviour(engine, bank_class, market_class), threads).triggers
    outcomes = triggers.outcomes(progress=progress)
    warn(baseline_note(scenario, triggers.baseline_failed))
    warn(idle_options(system, scenario))
    order = np.argsort(-outcomes["default_impact"], kind="stable")
    return pd.DataFrame(
        {"trigger": system.names[order], **{name: outcomes[name][order] for name in outcomes.dtype.names or ()}}
    )
