"""How the banks behave, and so which engine runs them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from abm.errors import option_error
from abm.scenario import Engine

if TYPE_CHECKING:
    from abm.agents.market import Market
    from abm.model import BankClasses


@dataclass(frozen=True)
class Behaviour:
    """A user's agent classes, and the engine that was asked for, if any."""

    asked: str | None = None
    bank_class: BankClasses | None = None
    market_class: type[Market] | None = None

    @property
    def classes(self) -> dict[str, Any]:
        """The keyword arguments that give a ``ContagionModel`` this behaviour."""
        return {"bank_class": self.bank_class, "market_class": self.market_class}

    @property
    def engine(self) -> str:
        """The engine to use. The kernel refuses a user's agent class; it never ignores one."""
        engine = self.asked and Engine.pick({"engine": self.asked}).engine
        custom = [
            cls
            for cls in self.classes.values()
            if cls is not None and not getattr(cls, "__module__", "").startswith("abm.agents.")
        ]
        if custom and engine == "kernel":
            name = getattr(custom[0], "__name__", "agent classes of your own")
            raise option_error(
                "engine", f"the kernel has the standard rules compiled in, and cannot run {name}. Use agents."
            )
        return engine or ("agents" if custom else "kernel")


STANDARD = Behaviour()
