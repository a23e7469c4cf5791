"""Editing the system in place, with undo."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from abm.errors import InputError, Problem, quoted, suggestion
from abm.io.files import Upload
from abm.scenario import Rules, Scenario, with_settings
from abm.system import BankingSystem
from visualization.app.actions.arranging import Arranging
from visualization.app.addresses.privacy import has_public_banks
from visualization.app.case import Case
from visualization.app.settings.keeping import followed
from visualization.app.settings.typed_numbers import parsed_number
from visualization.app.state import Offer
from visualization.app.tables import books
from visualization.app.tables.rewriting import BY_HAND, rewritten
from visualization.text.words import printable

MOST_EDITS, _MOST_BYTES = 100, 100_000_000
_LEAST, _MOST = 1e-9, 1e18
_MOST_TOLD = 4


@dataclass(frozen=True)
class Step:
    """A way from one case to another. ``names`` has the new name of a bank that it renames."""

    start: Case
    end: Case
    names: Mapping[str, str]
    what: str
    selected: int

    def reversed(self) -> Step:
        """The way back."""
        return replace(self, start=self.end, end=self.start, names={new: old for old, new in self.names.items()})

    def taken_from(self, case: Case) -> Case:
        """Where it ends, with any control that has been moved since left where it is."""
        then, now = self.start.scenario.given(), case.scenario.given()
        moved = {option for option in then.keys() | now.keys() if then.get(option) != now.get(option)}
        if not moved:
            return light(self.end).with_actors_of(case)
        options = {option: value for option, value in self.end.scenario.given().items() if option not in moved}
        since = Scenario.pick({name: now[name] for name in moved & now.keys()})
        carried, _ = followed(since, self.end.system, self.names)
        inputs = self.end.inputs
        if not (inputs.network or inputs.estimate):  # or the seed is part of the system
            inputs = inputs.replace(seed=case.inputs.seed)
        returning = set(self.end.system.names.difference(case.system.names)) - set(self.names.values())
        own_rules = {
            f"{option}.{bank}": value[bank]
            for option, value in self.end.scenario.given().items()
            if option in Rules.model_fields and isinstance(value, Mapping)
            for bank in returning & value.keys()
        }
        scenario = Scenario.pick(with_settings(options | carried.given(), own_rules) | {"seed": inputs.seed})
        sides = self.end.side_tables or case.side_tables
        return replace(
            case, inputs=inputs, system=self.end.system, scenario=scenario, description="", side_tables=sides
        )


class Revising(Arranging):
    """Edits are to the selected bank."""

    def __init__(self, offer: Offer) -> None:
        super().__init__(offer)
        self.editing = False
        self._said = self.case.system, ""
        self.refusals = 0
        self.counterparty: str | None = None
        self._undo: list[Step] = []
        self._redo: list[Step] = []

    @property
    def edited_bank(self) -> int:
        """The position of the bank in the editor."""
        return self.watch.selected or 0

    @property
    def said(self) -> str:
        """What the last edit of the system on show did, and which lines took it up."""
        return self._said[1] if self._said[0] is self.case.system else ""

    @property
    def to_undo(self) -> Step | None:
        """The last edit, backwards, if it led to the system on show."""
        return self._undo[-1] if self._undo and self._undo[-1].start.system is self.case.system else None

    @property
    def to_redo(self) -> Step | None:
        """The edit that was undone to reach the system on show."""
        return self._redo[-1] if self._redo and self._redo[-1].start.system is self.case.system else None

    def _on_edit(self, wanted: int) -> None:
        self.editing, self._said = bool(wanted), (self.case.system, "")
        self.watch.selected = self.edited_bank if wanted else None

    def _on_edit_bank(self, _: int, name: str) -> None:
        self.watch.selected = self._position(name, "Bank")

    def _on_add_counterparty(self, _: int, name: str) -> None:
        other = self._position(name, "Another bank")
        if other == self.edited_bank:
            raise InputError(Problem("Another bank", "a bank cannot lend to itself."))
        self.counterparty = self.case.system.names[other]

    def _on_set_line(self, line: str, typed: str) -> None:
        figure, bank = _figure(typed, books.LINES[line]), self.edited_bank
        what = f"{books.LINES[line]} of {self._name(bank)} set to {books.in_full(figure)}"
        self._edit(books.with_line(self.case.system, bank, line, figure), what, edited=(bank, line))

    def _on_lend(self, other: int, typed: str) -> None:
        self._set_loan(self.edited_bank, other, _figure(typed.strip() or "0", f"Lent to {self._name(other)}"))

    def _on_borrow(self, other: int, typed: str) -> None:
        self._set_loan(other, self.edited_bank, _figure(typed.strip() or "0", f"Borrowed from {self._name(other)}"))

    def _on_hold(self, asset: int, typed: str) -> None:
        system, name = self.case.system, printable(self.case.system.assets[asset])
        figure = _figure(typed.strip() or "0", f"Holding of {name}")
        what = f"{self._name(self.edited_bank)}’s holding of {name} set to {books.in_full(figure)}"
        self._edit(books.with_holding(system, self.edited_bank, asset, figure), what)

    def _on_add_asset(self, _: int, name: str) -> None:
        system = books.with_asset(self.case.system, name)
        self._edit(system, f"Asset {system.assets[-1]} added")

    def _on_rename(self, _: int, name: str) -> None:
        system, bank = books.renamed(self.case.system, self.edited_bank, name), self.edited_bank
        old, new = self.case.system.names[bank], system.names[bank]
        self._edit(system, f"{self._name(bank)} renamed {new}", {old: new})

    def _on_add_bank(self, _: int) -> None:
        system = books.with_bank(self.case.system)
        self._edit(system, f"{system.names[-1]} added")
        self.watch.selected = len(system) - 1

    def _on_remove_bank(self, _: int) -> None:
        bank, before = self.edited_bank, self.case.scenario
        self._edit(books.without_bank(self.case.system, bank), f"{self._name(bank)} removed")
        self.watch.selected = min(bank, len(self.case.system) - 1)
        if before._strikes() and not self.case.scenario._strikes():
            self._said = self.case.system, f"{self.said} The shock went with it: choose another under Shock."

    def _on_undo(self, _: int) -> None:
        if step := self.to_undo:
            self._redo = [*self._redo * bool(self.to_redo), self._take(step, f"Undone: {step.what}.")]
            self._undo.pop()

    def _on_redo(self, _: int) -> None:
        if step := self.to_redo:
            self._undo = [*self._undo * bool(self.to_undo), self._take(step, f"Redone: {step.what}.")]
            self._redo.pop()

    def _set_loan(self, lender: int, borrower: int, figure: float) -> None:
        what = f"{self._name(lender)}’s loan to {self._name(borrower)} set to {books.in_full(figure)}"
        self._edit(books.with_loan(self.case.system, lender, borrower, figure), what)

    def _edit(
        self,
        system: BankingSystem,
        what: str,
        names: Mapping[str, str] | None = None,
        edited: tuple[int, str] | None = None,
    ) -> None:
        system = replace(system, _assumed=tuple(dict.fromkeys([*self.case.system._assumed, BY_HAND])))
        case = rewritten(self.case, system, not has_public_banks(self.case, self.offer), names or {})
        moved = books.taken_up(self.case.system, case.system, edited)
        if len(moved) > _MOST_TOLD:
            moved[_MOST_TOLD - 1 :] = [f"{len(moved) - _MOST_TOLD + 1:,} more such lines moved"]
        said = f"{what}." + f" To balance the books, {'; '.join(moved)}." * bool(moved)
        earlier = self._undo * bool(self.to_undo)
        self._keep_steps(earlier, self._take(Step(self.case, case, names or {}, what, self.edited_bank), said))

    def _open_undoably(self, case: Case, what: str) -> None:
        """Open a case as one more step, so that the edits before it can be had back."""
        earlier, back = self._undo * bool(self.to_undo), Step(light(case), light(self.case), {}, what, self.edited_bank)
        self._open(case)
        self._keep_steps(earlier, back)

    def _keep_steps(self, earlier: list[Step], back: Step) -> None:
        steps = [*earlier, back][-MOST_EDITS:]
        self._undo, self._redo = steps[-affordable([step.end for step in steps]) :], []

    def _take(self, step: Step, said: str) -> Step:
        """Go that way, and give the way back."""
        start, old, looking = self.case, self.watch.placement, self.editing or self.watch.selected is not None
        self._change(step.taken_from(start))
        new = self.watch.placement
        if new.view == old.view and len(new.banks) == len(old.banks) and (new.banks == old.banks).all():
            self.watch.placement = replace(new, centres=old.centres)
        self._place({view: {step.names.get(k, k): to for k, to in at.items()} for view, at in self.moves.items()})
        if looking:
            self.watch.selected = min(step.selected, len(self.case.system) - 1)
        self._said = self.case.system, said
        return replace(step, start=light(start), end=light(self.case)).reversed()

    def _name(self, bank: int) -> str:
        return printable(self.case.system.names[bank])

    def _position(self, typed: str, field: str) -> int:
        names = self.case.system.names
        for name in (typed, typed.strip()):
            if name in names:
                return int(self.case.system._positions([name], field)[0])
        raise InputError(Problem(field, f"there is no bank {quoted(typed)}.{suggestion(typed, names)}"))


def light(case: Case) -> Case:
    """The case without the results that it has worked out, to keep for later. A ready-made one is shared as it is."""
    return case if case.description else replace(case)


def affordable(cases: Sequence[Case]) -> int:
    """How many of these cases, counting from the last, may be kept in memory, going by their tables. At least one."""
    sizes: dict[int, int] = {}
    for count, case in enumerate(reversed(cases)):
        sizes |= {id(table): len(table.data) for table in vars(case.inputs).values() if isinstance(table, Upload)}
        if sum(sizes.values()) > _MOST_BYTES:
            return max(count, 1)
    return len(cases)


def _figure(typed: str, field: str) -> float:
    try:
        figure = float(parsed_number(typed, field, "amount"))
    except InputError as error:  # the field is no option, and its name stands as it is
        raise InputError(Problem(field, error.problems[0].cause)) from None
    if figure < 0:
        raise InputError(Problem(field, f"{quoted(typed)} is below zero."))
    if figure and not _LEAST <= figure <= _MOST:
        raise InputError(Problem(field, f"{quoted(typed)} is out of range: give 0, or from {_LEAST:g} to {_MOST:g}."))
    return abs(figure)
