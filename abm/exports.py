"""Public names that are imported only when they are first used."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def load_on_first_use(package: dict[str, Any], homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A ``__getattr__`` for the package with these globals. ``homes`` lists the names in each of its modules."""

    def find(name: str) -> Any:
        for module, names in homes.items():
            if name in names.split():
                package[name] = getattr(import_module(f"{package['__name__']}.{module}"), name)
                return package[name]
        raise AttributeError(f"module {package['__name__']!r} has no attribute {name!r}")

    package["__dir__"] = lambda: [*package["__all__"], *(name for name in package if name.startswith("__"))]
    return find
