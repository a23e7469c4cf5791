"""Which bank's failure would hurt the others most?"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.internals import create_dataframe_from_blocks

from abm.batches import Progress, Triggers, baseline_note
from abm.engine import choose_engine, warn_of_idle_options
from abm.kernels.triggers import OUTCOME
from abm.loading import warn
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem

if TYPE_CHECKING:
    from abm.agents.market import Market
    from abm.model import BankClasses

_COLUMNS = pd.Index(["trigger", *(OUTCOME.names or ())])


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
    scenario = scenario_from(scenario, options)
    if choose_engine(engine, bank_class, market_class) == "agents":
        outcomes = _with_agents(system, scenario, progress, bank_class=bank_class, market_class=market_class)
    else:
        triggers = Triggers(system, scenario, threads)
        outcomes = triggers.outcomes(progress=progress)
        warn(baseline_note(scenario, triggers.baseline_failed))
    warn_of_idle_options(system, scenario)
    order = _largest_first(outcomes["default_impact"])
    figures = outcomes.take(order).view(np.int64).reshape(-1, 4).T  # two counts, then two amounts
    blocks = [(system.names.array.take(order), [0]), (figures[:2], [1, 2]), (figures[2:].view(float), [3, 4])]
    # DataFrame() would take longer than ranking a thousand banks does.
    ranking: pd.DataFrame = create_dataframe_from_blocks(
        [(values, np.array(at)) for values, at in blocks], pd.RangeIndex(len(order)), _COLUMNS.copy()
    )
    return ranking


def _largest_first(values: NDArray[Any]) -> NDArray[Any]:
    """A stable order. A vectorised sort of leading bits and positions leaves little for the exact sort to do."""
    keys = np.maximum(values, 0).view(np.int64)
    spare = (1 << len(values).bit_length()) - 1
    rough = np.sort(~(keys | spare) | np.arange(len(values))) & spare
    return np.asarray(rough[np.argsort(-values[rough], kind="stable")])


def _with_agents(system: BankingSystem, scenario: Scenario, progress: Progress, **classes: Any) -> NDArray[Any]:
    """The same ranking from whole runs of the Mesa model, so that a user's own agents can be ranked."""
    from abm.model import ContagionModel

    def settled(scenario: Scenario) -> ContagionModel:
        model = ContagionModel(system, scenario, **classes)
        model.run_model()
        return model

    before = settled(scenario)._snapshot()
    outcomes = np.empty(len(system), OUTCOME)
    for position, name in enumerate(system.names):
        model = settled(scenario)
        trigger, start = model.bank(name), model.round + 1
        if trigger.recovery < 1 - trigger.lgd:  # failing would undo some of the baseline, so begin again
            model, start = settled(scenario.replace(fail=(*scenario.fail, name))), 0
        else:
            trigger._trigger, model.settled, model.running = True, False, True
            model.run_model()
        after, others = model._snapshot(), np.arange(len(system)) != position
        failed = (after.default_round >= 0) & (before.default_round < 0) & others
        lost = np.maximum(before.equity, 0) - np.maximum(after.equity, 0)
        rounds = (after.default_round[failed] - start).max(initial=0)
        outcomes[position] = failed.sum(), rounds, lost[others].sum(), system.total_assets[failed].sum()
        if progress:
            progress(position + 1, len(system))
    return outcomes
