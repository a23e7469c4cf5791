"""A command's help: a screen with its main options, or all of them under headings."""

from __future__ import annotations

import inspect
import shutil
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

from model_runs.cli.flags import HEADINGS, Flag, flag

if TYPE_CHECKING:
    from model_runs.cli.command import Command

_MARGIN, _NARROWEST, _WIDEST = 26, 60, 120


def help_page(command: Command, name: str, whole: bool = False) -> str:
    """The text of ``--help``, or with ``whole`` that of ``--help-all``."""
    width = min(max(shutil.get_terminal_size().columns, _NARROWEST), _WIDEST) - 1
    flags = {each.name: each for each in command.flags()}
    metavar, about = command.positional
    parts = [
        f"Usage: knockon {name} [{metavar}] [OPTIONS]",
        textwrap.fill(inspect.getdoc(command.function) or "", width, break_on_hyphens=False),
        f"Example:\n  knockon {name} {command.sample}",
    ]
    argument = _entry(metavar, about, width)
    if whole:
        parts.append(argument)
        for heading in HEADINGS:
            if rows := [_row(each, width, whole) for each in flags.values() if each.heading == heading]:
                parts.append("\n".join([f"{heading}:", *rows]))
    else:
        main = command.main or tuple(flags)
        parts.append("\n".join([argument, *(_row(flags[each], width, whole) for each in main)]))
        if len(main) < len(flags):
            parts.append(f"All {len(flags)} options, by topic: knockon {name} --help-all")
    return "\n\n".join(parts)


def _row(option: Flag, width: int, whole: bool) -> str:
    written = f"{flag(option.name)} {option.metavar or ''}".strip()
    if option.negatable and (whole or option.default):
        written += f", {flag('no_' + option.name)}"
    return _entry(written, " ".join(_sentences(option, whole)), width)


def _sentences(option: Flag, whole: bool) -> Iterator[str]:
    yield option.about
    if default := option.default:
        values = default if isinstance(default, tuple) else ["on" if default is True else default]
        yield f"Default: {','.join(str(value).removesuffix('.0') for value in values)}."
    if option.many and whole:
        yield "Can be repeated."


def _entry(written: str, about: str, width: int) -> str:
    lines = [" " * _MARGIN + line for line in textwrap.wrap(about, width - _MARGIN, break_on_hyphens=False)]
    head = f"  {written}  "
    return "\n".join([head + lines[0][len(head) :], *lines[1:]] if len(head) <= _MARGIN else [head.rstrip(), *lines])
