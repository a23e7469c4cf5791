"""Whole commands on the real banks, where they are at hand."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from model_runs.benchmarks.timing import Row, best_times, duration, verdict

FILES = (
    *(f"world-banks/{table}-2016Q1.csv" for table in ("banks", "exposures")),
    *(f"eba-2018/{table}.csv" for table in ("banks", "banks-with-cash", "holdings")),
)
WORLD = [
    "--banks={data}/world-banks/banks-2016Q1.csv",
    *("--column=bank=index", "--column=capital=Equity"),
    "--exposures={data}/world-banks/exposures-2016Q1.csv",
    *("--column=lender=Sourceid", "--column=borrower=Targetid", "--column=amount=Weights"),
]
_EBA = ["--banks={data}/eba-2018/banks.csv", "--holdings={data}/eba-2018/holdings.csv"]
_FIRE_SALE = "--rule clearing --min-ratio 0.03 --price-floor 0.8"
_BONDS_FALL = f"{_FIRE_SALE} --price-shock government_bonds=0.2"

_COMMANDS = (
    (WORLD[:3], "rank --estimate max-entropy"),
    (WORLD, "rank --run-off 0.35 --haircut 0.5 --no-fail-illiquid"),
    (WORLD, "indicators"),
    (WORLD, "explain --fail 0 --bank 1"),
    (WORLD, "breaking-point --fail 0 --vary lgd --defaults 30"),
    (WORLD, "breaking-point --together 3 --rule debtrank"),
    (WORLD, "rescue --fail 0"),
    (WORLD, "rescue --fail 0 --rule debtrank --budget 1e7"),
    (WORLD, "ensemble --fail 0"),
    (WORLD, "ensemble"),
    (_EBA, f"run {_BONDS_FALL}"),
    (_EBA, f"breaking-point {_FIRE_SALE} --vary price_shock.government_bonds --defaults 10"),
    (_EBA, f"rescue {_BONDS_FALL} --budget 20000"),
)


def real_banks(data: Path | None) -> Iterator[Row]:
    """The 4,548 banks of 2016Q1, and the 48 of the EBA's 2018 stress test."""
    for files, line in _COMMANDS if data else ():
        command = [sys.executable, "-m", "model_runs", *line.split(), *(f.format(data=data) for f in files)]
        (seconds,) = best_times(partial(subprocess.run, command, check=True, capture_output=True), turns=2)
        banks = "48" if files is _EBA else "4,548"
        yield Row(f"`{line}`, {banks} banks", duration(seconds), target="under a minute", met=verdict(seconds < 60))
