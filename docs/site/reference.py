"""Writes the options' page from their declarations, and adds to each docstring its options and what it returns."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from sphinx.application import Sphinx

import abm
import model_runs
import visualization
from abm import scenario
from abm.io import inputs
from abm.options import Options, Seeded, analyses, networks, sweeps, typed
from model_runs import typed as typed_runs
from model_runs.sweeps.options import Execution

PUBLIC = [getattr(package, name) for package in (abm, model_runs, visualization) for name in package.__all__]


def own_options(group: type[Options]) -> list[str]:
    return [name for name in inspect.get_annotations(group) if name in group.model_fields]


def declared_groups() -> Iterator[type[Options]]:
    for module in (scenario, inputs, networks, analyses, sweeps):
        for group in vars(module).values():
            if inspect.isclass(group) and issubclass(group, Options) and group.__module__ == module.__name__:
                yield group
    yield from (Execution, Seeded)


GROUPS = {group: own_options(group) for group in declared_groups() if own_options(group)}


def title(group: type[Options]) -> str:
    return "Seed" if group is Seeded else re.sub(r"(?<!^)(?=[A-Z])", " ", group.__name__).capitalize()


def entry(name: str, field: FieldInfo, repeated: bool) -> str:
    kinds = (field.annotation, *get_args(field.annotation))
    choices = [f"``{choice}``" for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    unset = field.is_required() or field.default is None or field.default in ((), {})
    lines = [
        f".. confval:: {name}",
        "   :no-index:" if repeated else "   :no-contents-entry:",
        "",
        re.sub(r"([*`|\\])", r"\\\1", f"   {field.description}"),
    ]
    lines += [f"   One of {', '.join(choices)}."] if choices else []
    lines += [] if unset else [f"   Default: ``{field.default!r}``."]
    return "\n".join(lines)


def list_the_options(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "options":
        seen: set[str] = set()
        for group, names in GROUPS.items():
            entries = "\n\n".join(entry(name, group.model_fields[name], name in seen) for name in names)
            seen.update(names)
            source[0] += f"\n(options-{group.__name__})=\n## {title(group)}\n\n"
            source[0] += f"```{{eval-rst}}\n{inspect.getdoc(group)}\n\n{entries}\n```\n"


def options_taken(member: Any) -> list[str]:
    """Links to the options behind ``Unpack[...]``: to a whole group if all of it is taken, else to each."""
    function = member.__init__ if inspect.isclass(member) else member
    if not inspect.isfunction(function) or not (found := re.search(r"Unpack\[(\w+)\]", str(function.__annotations__))):
        return []
    left = set((vars(typed) | vars(typed_runs))[found[1]].__annotations__)
    named, links = set(inspect.signature(function).parameters), []
    for group, names in GROUPS.items():
        if len(left.intersection(names)) > 2 and set(names) <= left | named:
            links.append(f":ref:`{title(group).lower()} <options-{group.__name__}>`")
            left -= set(names)
    if left >= (classes := set(typed.ClassOptions.__annotations__)):
        links.append(":ref:`classes <options-classes>`")
        left -= classes
    declared = [name for names in GROUPS.values() for name in names]
    links += [f":confval:`{name}`" for name in declared if name in left]
    return links + [f"``{name}``" for name in sorted(left.difference(declared))]


def returned(function: Any) -> str:
    """A link to a public class, or the attributes of a private one."""
    name = function.__annotations__.get("return", "")
    kind = function.__globals__.get(name)
    if any(kind is member for member in PUBLIC):
        return f":class:`~{kind.__module__.partition('.')[0]}.{name}`"
    if dataclasses.is_dataclass(kind):
        fields = [f"``{field.name}``" for field in dataclasses.fields(kind) if not field.name.startswith("_")]
        return f"An object with {', '.join(fields)}. {' '.join(inspect.getdoc(kind).split())}"
    return f"``{name}``" if name not in ("", "Any", "None") else ""


def complete_docstring(app: Sphinx, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    if what in ("function", "class"):
        lines.append("")
        if links := options_taken(member):
            lines.append(f":Options: {', '.join(links)}")
        if what == "function" and (result := returned(member)):
            lines.append(f":Returns: {result}")
        lines.append("")
    lines[:] = [re.sub(r"docs/([\w-]+)\.md", r":doc:`\1`", line) for line in lines]


def hide_private_arguments(app: Sphinx, what: str, name: str, member: Any, *rest: Any) -> tuple[str, None] | None:
    """Knockon makes these classes' objects itself, so their arguments are no part of the API."""
    return ("", None) if what == "class" and member not in (abm.Scenario, abm.ContagionModel) else None


def setup(app: Sphinx) -> None:
    app.connect("source-read", list_the_options)
    app.connect("autodoc-process-docstring", complete_docstring)
    app.connect("autodoc-process-signature", hide_private_arguments)
