"""Refusing a network that is too large, before any of it is built."""

from __future__ import annotations

from functools import cache
from pathlib import Path

from abm.errors import option_error
from abm.system import MAX_LINKS

_BYTES_PER_LINK = 64


def check_links(links: float, option: str, what: str, advice: str) -> None:
    """Raise if ``what`` has more links than the limit, or than this machine's memory holds."""
    needed, memory = links * _BYTES_PER_LINK, _memory()
    if links > MAX_LINKS or needed > memory:
        limit = f"the limit is {MAX_LINKS:,}" if links > MAX_LINKS else f"this machine has {memory / 1e9:.1f} GB"
        raise option_error(
            option, f"{what} has {links:,.0f} links and needs {needed / 1e9:,.1f} GB of memory; {limit}. {advice}"
        )


@cache
def _memory() -> float:
    import psutil

    memory = float(psutil.virtual_memory().total)
    try:
        return min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (ValueError, OSError):
        return memory
