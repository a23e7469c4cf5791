"""The kinds of line on a bank's books: those that can be set, those that are read off, and those that are guarded."""

from __future__ import annotations

import math
from collections.abc import Callable
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NoReturn

if TYPE_CHECKING:
    from abm.agents.books import Books

    reading = property
else:

    class reading(property):
        """A figure that is read off the books. The equilibrium lets a subclass use the name for a value of its own."""

        def __get__(self, bank: Books | None, cls: type | None = None) -> Any:
            name = self.fget.__name__
            return vars(bank)[name] if bank is not None and name in vars(bank) else super().__get__(bank, cls)

        def __set__(self, bank: Books, value: Any) -> None:
            if getattr(bank, "_funding", None):
                bank._refuse(f"{self.fget.__name__} is read off the books, and cannot be set. Use another name.")
            vars(bank)[self.fget.__name__] = value


REMEDIES = {
    "holdings": "Use sell() or buy() in step(), under the ledger.",
    "claims": "Use call_loan() in step(), under the ledger.",
    "debts": "Have the lender use call_loan() in step(), under the ledger.",
}


def line(name: str, sign: float) -> Any:
    """A line of the balance sheet that can be set. The other side of the entry is ``loss_shock``."""

    def write(bank: Books, value: float) -> None:
        if not math.isfinite(value):
            bank._refuse(f"{name} cannot be {value}.")
        if change := value - getattr(bank, f"_{name}"):
            bank._shock -= sign * float(change)
            setattr(bank, f"_{name}", float(value))
            bank.model._disturb()

    return property(attrgetter(f"_{name}"), write)


def figure(attribute: str, meaning: str) -> Any:
    """A figure that can only be read."""
    return property(attrgetter(attribute), doc=meaning)


def guarded(read: Callable[[Books], Any]) -> Any:
    """A line of the balance sheet that has another bank, or the market, on its other side."""
    return property(read, lambda bank, _: bank._refuse_writing(read.__name__))


class ReadOnly(dict[Any, float]):
    """A copy of part of the books, which refuses the changes that would be lost on it."""

    def __init__(self, entries: Any, bank: Books, line: str) -> None:
        super().__init__(entries)
        self._bank, self._line = bank, line

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        self._bank._refuse_writing(self._line)

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
