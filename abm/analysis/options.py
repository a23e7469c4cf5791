"""The options of the analyses."""

from __future__ import annotations

from abm.options import Options

GROUPS: tuple[type[Options], ...] = ()
