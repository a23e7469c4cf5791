"""The banks in order of the harm that their failure does, and the routes that it would take."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from abm.analysis.ranking import rank
from abm.analysis.routes import route_map
from abm.errors import counted
from abm.listening import listening
from abm.options.needs import WITHOUT_SHOCK
from abm.system import BankingSystem, Positions
from visualization.app.case import Case
from visualization.app.markup import Markup, action, aside, join, row, tag
from visualization.app.picture.placement import MOST_DRAWN, place
from visualization.app.picture.shapes import arrow, canvas, caption, legend, spots, symbol
from visualization.app.settings.editing import without_shocks
from visualization.text.words import amount, printable

_MOST_ROWS, _MOST_ROUTES, _LEADERS, _LENDERS_EACH = 25, 300, 12, 5
_HEIGHT = 680


def no_routes(system: BankingSystem) -> str:
    """Why there is no route map."""
    said = "No bank owes another here, so there are no routes of debt to draw."
    held = " Losses can spread only through the prices of what banks hold in common: see Holdings in Watch."
    return said + held * bool(system.holdings.nnz)


class Ranking:
    """Each bank fails alone, under the case's rules and without its shocks."""

    def __init__(self, case: Case) -> None:
        self.case = without_shocks(case)
        with listening(passing_on=True) as notes:
            self.ranks = rank(case.system, self.case.scenario, **case.actor_options)
        self.caveats = [note for note in notes if note.startswith(WITHOUT_SHOCK)]
        self._order = case.system._positions(self.ranks["trigger"], "trigger")

    @cached_property
    def table(self) -> Markup:
        """The most harmful banks. A click on one opens its cascade."""
        top, worst = self.ranks.head(_MOST_ROWS), max(self.ranks["default_impact"].max(), 0) or 1
        rows = [
            row(
                printable(bank["trigger"]),
                f"{bank['defaults']:,}",
                join(
                    amount(bank["default_impact"]),
                    tag("i", style=f"width:{100 * max(bank['default_impact'], 0) / worst:.0f}%", class_="bar"),
                ),
                **action("open_trigger", position),
            )
            for position, bank in zip(self._order, top.to_dict("records"), strict=False)
        ]
        more = aside(f"The first {len(top)} of {len(self.ranks):,} banks.") if len(top) < len(self.ranks) else None
        heads = row("If it fails", "Banks that follow", "Capital others lose", kind="th")
        return join(tag("table", heads, rows, class_="ranking"), more)

    @cached_property
    def routes(self) -> Markup | None:
        """The route map of Souza, Tabak and Guerra (2013), if any bank owes another."""
        system = self.case.opening.system
        if not system.exposures.nnz:
            return None
        routes = route_map(system).sort_values("critical", ascending=False, kind="stable")
        lenders, borrowers = (system._positions(routes[end], end) for end in ("lender", "borrower"))
        whole = len(system) <= MOST_DRAWN
        placement = place(
            system, np.arange(len(system)) if whole else self._around_leaders(lenders, borrowers), _HEIGHT
        )
        where = spots(placement)
        shown = np.flatnonzero(np.isin(lenders, placement.banks) & np.isin(borrowers, placement.banks))[:_MOST_ROUTES]
        width = 1.0 if len(shown) > 40 else 2.0
        arrows = [
            arrow(
                where[borrowers[k]],
                where[lenders[k]],
                width * (1.3 if route["critical"] else 0.8),
                "critical" if route["critical"] else "claim",
                f"{route['borrower']} owes {route['lender']} {amount(route['amount'])}",
            )[0]
            for k, route in zip(shown, routes.iloc[shown].to_dict("records"), strict=True)
        ]
        follow = dict(zip(self._order.tolist(), self.ranks["defaults"].tolist(), strict=True))
        banks = [
            tag(
                "g",
                tag("title", f"{system.names[bank]} brings down {counted(follow[bank], 'bank')}"),
                symbol("contagious" if follow[bank] else "harmless", spot),
                class_="bank",
                role="button",
                **action("open_trigger", bank),
            )
            for bank, spot in where.items()
        ]
        named = where if len(where) <= 40 else self._order[:_LEADERS].tolist()
        names = [caption(where[bank], placement, system.names[bank], font=19) for bank in named]
        left_out = f"Showing the {_LEADERS} most harmful banks and their main lenders, of {len(system):,} banks."
        if whole:
            left_out = f"Showing the {len(shown):,} most dangerous of {len(routes):,} routes."
        return join(
            canvas(placement, "The routes of contagion", arrows[::-1], banks, names),
            legend(
                {"contagious": "brings others down", "harmless": "does not"},
                {"critical": "owes more than the lender's capital", "claim": "other large debts"},
            ),
            aside(left_out) if not whole or len(shown) < len(routes) else None,
        )

    def _around_leaders(self, lenders: Positions, borrowers: Positions) -> Positions:
        leaders = self._order[:_LEADERS]
        return np.unique(np.concatenate([leaders, *(lenders[borrowers == bank][:_LENDERS_EACH] for bank in leaders)]))
