"""The class that a user's behaviour derives from."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from abm.behaviours.books import Books


class Misuse(Exception):
    """A behaviour has done what it may not. Whoever plays it adds the class, the line and the round."""

    def __init__(self, cause: str, row: int = 0, bank: int | None = None, site: Any = None) -> None:
        super().__init__(cause)
        self.row, self.bank, self.site = row, bank, site


class Behaviour:
    """A rule for all banks at once, in NumPy. Override ``step``, ``terms`` or both. See docs/behaviours.md.

    Every array of ``books`` has a row for each scenario and a column for each bank. Rows must not affect each other,
    and a behaviour remembers only what it keeps in ``books.state``. A class attribute that is a number is a parameter.
    """

    stand_ins: tuple[tuple[str, str], ...] = ()
    """Columns that it reads with a default, and that default in words. The user is told when one stands in."""
    asset_needed: str = ""
    """An asset without which it does nothing. The user is told if no bank holds it."""

    def terms(self, books: Books) -> None:
        """Set this round's ``min_ratio``, ``target_ratio``, ``fail_ratio``, ``resizes`` or ``add_back``.

        Parameters
        ----------
        books
            The banks as just marked, under the scenario's own terms.
        """

    def step(self, books: Books) -> None:
        """Take actions. They take effect together, once every behaviour and every agent has had its turn.

        Parameters
        ----------
        books
            The banks as just marked, under the terms that all behaviours have set.
        """

    def __setattr__(self, name: str, value: Any) -> None:
        if vars(self).get("_in_play"):
            raise Misuse(f'self.{name} would be shared by many scenarios. Keep it in books.state("{name}").')
        super().__setattr__(name, value)
