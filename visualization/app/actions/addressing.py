"""Keeping the address in step with the screen, and the screen with the address."""

from __future__ import annotations

from typing import Any

from abm.errors import InputError, NotSettledError, quoted
from visualization.app.actions.analysing import Analysing
from visualization.app.actions.learning import Learning
from visualization.app.actions.revising import affordable, light
from visualization.app.addresses.address import Link, Recipe, packed, unpacked
from visualization.app.addresses.privacy import is_public
from visualization.app.addresses.recipes import case_of, recipe_of
from visualization.app.case import Case
from visualization.app.picture.placement import HOLDINGS, LOANS, place_cascade
from visualization.app.playback import BEFORE, Playback
from visualization.app.state import PAGES, Offer

MOST_VISITS = 50
_REFUSED = "This link cannot be opened, so here is the first screen."
_NOT_CARRIED = (
    "Its banks stayed in the tab where it was made: a link holds neither a user's data nor a large edited system. "
    "Ask for the downloaded scenario, and open that."
)


class Addressing(Analysing, Learning):
    """``rewrites`` counts the times that the address had to change, and ``entries`` those that Back should return from.

    The cases of recent entries are remembered, so Back and Forward work on data that no address holds.
    """

    def __init__(self, offer: Offer) -> None:
        super().__init__(offer)
        self.rewrites = self.entries = 0
        self._recipe = self.case, Recipe(kept="") if offer.embedded else recipe_of(self.case, offer)
        self._visits: dict[str, Case] = {}
        self._control: tuple[Any, ...] | None = None
        self._first = self._link = self._screen()

    @property
    def address(self) -> str:
        """What follows the # in a link to this screen."""
        return packed(self._link)

    @property
    def left_out(self) -> str:
        """What the link cannot carry, in a sentence or two; empty if it carries everything."""
        if self.page == "Learn" or not (self._link.case.kept or self._link.case.start):
            return ""
        if self._link.case.start:
            return "It holds your settings but not your data, so it opens only while this knockon app keeps running."
        why = "it is too large" if is_public(self.case, self.offer) else "your data never goes into an address"
        return f"It cannot carry this system: {why}. To pass the run on, download its scenario."

    def _take_stock(self, action: str, arguments: tuple[Any, ...]) -> None:
        """Note the screen after an action. Moves of one control, one after another, share an entry in the history."""
        self._keep_places()
        self.refusals += bool(self.problems) and action != "tick"
        if self.offer.embedded:
            return
        before, self._link = self._link, self._screen()
        if action == "follow":
            self._control = None
        elif _outline(before) != _outline(self._link):
            control = (action, arguments[0]) if len(arguments) > 1 and arguments[0] != "example" else None
            if control is None or control != self._control:
                self.entries += 1
            elif before.case.text() == next(reversed(self._visits)) != self._link.case.text():
                self._visits.popitem()
            self._control = control
        if self._link != before or not self._visits:
            self.rewrites += self._link != before and action != "follow"
            self._remember(self._link.case)

    def _on_follow(self, address: str) -> None:
        try:
            self._show(unpacked(address) if address else self._first)
        except (InputError, NotSettledError) as error:
            self._show(self._first)
            raise InputError(_REFUSED, *getattr(error, "problems", [str(error)])) from None

    def _show(self, link: Link) -> None:
        if link.page not in PAGES:
            raise InputError(f"There is no page {quoted(link.page)}.")
        if link.case.kept is None or link.page != "Learn" or link.case.text() in self._visits:
            self._show_case(link)
        if link.lesson:
            self._on_resume_lesson(link.lesson)
        self._on_ask(link.question)
        self._on_go(link.page)  # type: ignore[attr-defined]

    def _show_case(self, link: Link) -> None:
        case = self.case if link.case == self._recipe[1] else self._visits.get(link.case.text())
        if case is None and link.case == self._first.case:
            case = self.offer.start
        if case is None and link.case.kept is not None:
            raise InputError(_NOT_CARRIED)
        case = case or case_of(link.case, self.offer)
        names = case.system.names
        for view, moved in link.moves.items():
            if view not in (LOANS, HOLDINGS) or any(bank >= len(names) for bank, _, _ in moved):
                raise InputError("It moves a bank that is not there.")
        if case is not self.case or self.moves or link.view != self.watch.placement.view:
            self.watch = Playback(case, self.watch)
            self.watch.placement = place_cascade(case, link.view)
        self.watch.show(BEFORE if link.round is None else link.round)
        self._place({view: {names[bank]: (x, y) for bank, x, y in moved} for view, moved in link.moves.items()})
        self._recipe = case, link.case

    def _screen(self) -> Link:
        if self._recipe[0] is not self.case:
            self._recipe = self.case, recipe_of(self.case, self.offer)
        system, watch = self.case.system, self.watch
        moves = {
            view: [(int(system._positions([name], "")[0]), *to) for name, to in at.items() if name in system.names]
            for view, at in self.moves.items()
        }
        return Link(
            case=self._recipe[1],
            page=self.page,
            lesson=self.course.saved() if self.page == "Learn" else {},
            question=self.question if self.page == "Analyse" else "",
            view=watch.placement.view,
            round=None if watch.shown == BEFORE else watch.shown,
            moves=moves,
        )

    def _remember(self, recipe: Recipe) -> None:
        self._visits.pop(recipe.text(), None)
        self._visits[recipe.text()] = light(self.case)
        most = min(MOST_VISITS, affordable([*self._visits.values()]))
        self._visits = dict([*self._visits.items()][-most:])


def _outline(link: Link) -> tuple[Any, ...]:
    """The parts of a screen that are worth a step of Back."""
    return link.case, link.page, link.lesson.get("lesson"), link.moves
