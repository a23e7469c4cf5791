"""The line on which each key of a TOML file stands, which ``tomllib`` does not keep."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

_LONG_TEXT_OR_OTHER = re.compile(
    r'''("""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?\'{3,5})|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*''', re.DOTALL
)
_HEADER = re.compile(r"""\s*(\[\[?)\s*["']?([\w-]+)["']?\s*(?:\.\s*["']?([\w-]+)[^\]]*)?\]""")
_KEY = re.compile(r"""\s*["']?([\w-]+)["']?\s*[=.]""")


class Places:
    """A table is "" at the top of the file, "slider" under ``[slider]`` and "run.0" under the first ``[[run]]``."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self._lines: dict[tuple[str, str], int] = {}
        text = _LONG_TEXT_OR_OTHER.sub(lambda found: "\n" * found[1].count("\n") if found[1] else found[0], text)
        table, repeats = "", Counter[str]()
        for number, line in enumerate(text.split("\n"), 1):
            if header := _HEADER.match(line):
                brackets, name, part = header.groups()
                repeats[name] += brackets == "[[" and not part
                table = f"{name}.{repeats[name] - 1}" if repeats[name] else name
                self._lines.setdefault(("", name), number)
                self._lines.setdefault((table, part or ""), number)
                table += f".{part}" if part else ""
            elif key := _KEY.match(line):
                self._lines.setdefault((table, key[1]), number)

    def of(self, table: str, key: str = "") -> str:
        """For instance "mine.toml, line 7: lgd". A key that is not written there gets its table's line."""
        name = table.partition(".")[0]
        line = self._lines.get((table, key)) or self._lines.get((table, "")) or self._lines.get(("", name))
        return f"{self.path}{f', line {line}' if line else ''}: {key or name}"
