"""The ranking's shortcut, for the fixed rule where a bank matters to the others only by failing."""

from __future__ import annotations

import threading

import numpy as np

from abm.engines.figures import HARM, Harms
from abm.jit import Array
from abm.kernels import dominoes, state
from abm.scenario import Scenario
from abm.shocks import Opening, Variations
from abm.system import BankingSystem, read_only
from abm.threads import Progress, in_threads, slices, thread_count

_KNOWN = {
    *("seed", "fail", "wipe_out", "losses", "price_shock", "uniform_loss", "random_loss", "random_fail", "net"),
    *("lgd", "external_recovery", "interbank_recovery", "min_ratio", "default_at_zero", "max_rounds"),
    *("price_floor", "demand", "depth", "dynamics"),
}
_LINKS_WORTH_A_THREAD = 100_000
PARTS_WITH_HARMS = 24
"""Harms are summed part by part, so their parts must not depend on the number of threads."""


class Dominoes:
    """The banks as the baseline leaves them. ``failed`` are those that it brings down."""

    @staticmethod
    def suit(opening: Opening) -> bool:
        """Whether the shortcut applies. An option that it does not know takes the general round."""
        changed = {k for k, value in opening.scenario.given().items() if value != Scenario.model_fields[k].default}
        return changed <= _KNOWN and not (opening.funding or opening.alpha.any())

    def __init__(self, system: BankingSystem, opening: Opening) -> None:
        self._system, self._opening, self._own = system, opening, threading.local()
        claims, self._banks = opening.system._by_borrower, np.empty(len(system), dominoes.DOMINO)
        self._lenders = dominoes.Lenders(*state.links(claims.indptr, claims.indices), read_only(claims.data))
        dominoes.stand(
            self._banks,
            opening.trigger | opening.wiped_out,
            system.can_fail,
            opening.system.capital - opening.loss_shock,
            opening.system.claims + opening.other_assets,
            opening.slack,
            np.broadcast_to(opening.min_ratio, len(system)),
            opening.scenario.default_at_zero,
            opening.lgd,
            self._lenders,
            np.empty(len(system), np.uint32),
        )
        self.failed = self._banks["round"] >= 0

    def topple(self, variations: Variations, found: Harms, threads: int | None, progress: Progress) -> int | None:
        """Fill in the harms. Returns a case that would not settle in time, if there is one."""
        cases, opening = np.asarray(variations.triggers), self._opening

        def work(part: slice) -> tuple[slice, Array, int]:
            if not hasattr(self._own, "banks"):
                self._own.banks = self._banks.view(np.uint8).copy().view(self._banks.dtype)
                self._own.queue = np.empty(len(self._banks), np.uint32)
            harms, size = np.zeros(len(found.harms), HARM), self._system.total_assets
            given = opening.lgd, self._lenders, size, opening.max_rounds, cases[part]
            kept = found.outcomes[part], found.failures, harms
            return part, harms, dominoes.topple_in_turn(self._own.banks, self._own.queue, *given, *kept)

        links = len(cases) * (1 + len(self._lenders.other) // len(self._banks))
        most = 1 if len(found.failures) else PARTS_WITH_HARMS if len(found.harms) else 32 * thread_count(threads)
        for part, harms, stuck in in_threads(
            work, slices(len(cases), min(links // _LINKS_WORTH_A_THREAD, most)), threads
        ):
            if stuck >= 0:
                return int(part.start + stuck)
            if len(harms):
                found.add_harms(harms)
            if progress:
                progress(part.stop, len(cases))
        found.harms["by_channel"][:, 0] = found.harms["lost"]  # credit is the one channel here
        found.by_channel[:, 0] = found.outcomes["default_impact"][: len(found.by_channel)]
        return None
