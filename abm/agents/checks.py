"""Checks on what users' classes have made of the banks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from numbers import Real
from typing import TYPE_CHECKING

from abm.actors import own_bases
from abm.errors import InputError, Problem, option_error, warn
from abm.messages import give

if TYPE_CHECKING:
    from abm.actors import Actors
    from abm.agents.bank import Bank
    from abm.model import ContagionModel

_ON_THE_BOOKS = {
    *("capital", "liquid", "other_assets", "external_liabilities", "debts", "equity", "book", "sold"),
    *("recovery", "share_sold", "liquid_sold", "loss_shock", "loss_credit", "loss_market", "default_round"),
}


def check_classes(actors: Actors, ledger: bool) -> None:
    """Object to a class attribute or a parameter that is out of range, or that would have no effect."""
    for cls in actors.bank_classes:
        settings = actors.settings(cls)
        for name in sorted(_ON_THE_BOOKS & set(settings)):
            raise option_error("params", f"{cls.__name__}.{name} is a figure on every bank's books. Use another name.")
        for name, decision in (("target_ratio", "share_to_sell"), ("fail_ratio", "must_fail")):
            # A class that has methods of its own may be using the number in them.
            own_use = actors.acts or any(cls in actors.overrides(each) for each in (decision, "resize_or_fail"))
            if not ledger and not own_use and isinstance(getattr(cls, name, None), Real):
                warn([f"{cls.__name__}.{name} needs the ledger. " + give("dynamics", "ledger") + "."])
        for name in ("min_ratio", "lgd", *(("target_ratio", "fail_ratio") if ledger else ())):
            value = settings.get(name, getattr(cls, name, None))
            if isinstance(value, Real) and not 0.0 <= float(value) <= 1.0:
                option = "params" if name in settings else "bank_class"
                raise option_error(option, f"{cls.__name__}.{name} is {value}. Give a share from 0 to 1.")


def check_rounds(awaited: Mapping[str, float]) -> None:
    """Object to a round, a step or a time that an agent looked out for and that never came."""
    for clock, moment in awaited.items():
        cause = f"An agent looks out for {clock.removesuffix('s')} {moment:g}, but the cascade settled before that."
        warn([f"{cause} To get there, call model.keep_running() in every round until then."])


def check_capital(banks: list[Bank]) -> None:
    """Object to capital that has been rewritten, since equity then moves and no asset does; and to an idle ratio."""
    for bank in banks:
        if (
            not bank._funding
            and vars(bank).get("fail_ratio") is not None
            and not bank.model._actors.overrides("must_fail")
        ):
            warn(["fail_ratio is set on a bank, but needs the ledger. " + give("dynamics", "ledger") + "."])
        if bank.capital != bank.model._rows[bank._position].capital:
            cause = "writing to capital unbalances the books. Use inject() or write_off() in step()."
            if bank._funding:
                bank._refuse(cause)
            warn([f"The losses do not add up to capital less equity, because {cause}"])
            return


@contextmanager
def market_left_alone(model: ContagionModel) -> Iterator[None]:
    """Refuse writes to the market that its next clearing would undo, or that no price would follow."""
    market = model.market
    own_curve = any("price" in vars(base) for base in own_bases(type(market)))
    names = ("prices", "start", "sold", *(() if own_curve else ("price_floor", "depth", "supply")))
    before = {name: copy(getattr(market, name)) for name in names}
    yield
    for name in (name for name in names if getattr(market, name) != before[name]):
        cause = f"writing to market.{name} would be lost. To move a price, override Market.price()."
        raise InputError(Problem(f"round {model.round}", cause))
