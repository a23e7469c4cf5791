"""A matrix's row and column of sums, whatever they are called."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from abm.errors import quoted
from abm.io import layouts
from abm.io.grids import Cells
from abm.io.inputs import Reading
from abm.io.numbers import matches
from abm.io.reading_log import Places, ReadingLog
from abm.io.tables import parse_cells
from abm.io.totals import ONLY_TOTAL
from abm.system import Floats

_LIKE_TOTAL = r"(?i)total|sum|gesamt|^all\b"


def is_margin(
    label: str, cells: Cells, sums: Floats, both_sides: bool, places: Places, reading: Reading, delimiter: str | None
) -> bool:
    """Whether a row or column that is no bank's holds the ``sums``. A label on both sides may be a missing bank's."""
    says_total, like_total = (matches(pa.array([label]), pattern)[0] for pattern in (ONLY_TOTAL, _LIKE_TOTAL))
    aside = replace(places, log=ReadingLog(conventions=dict(places.log.conventions)))
    stated = parse_cells({"amount": cells}, aside, layouts.EXPOSURES._replace(required=()), reading, delimiter)
    figures = np.nan_to_num(stated["amount"])
    adds_up = np.allclose(figures, sums, rtol=0.01, atol=1e-4 * np.abs(sums).max(initial=0))
    if says_total and not adds_up and figures.any():
        places.log.note(f"{places.name}: {quoted(label)} is left out, but is not the sum of the banks' figures.")
    elif adds_up and not says_total and (like_total or (figures.any() and not both_sides)):
        places.log.note(f"{places.name}: {quoted(label)} is left out, as the sum of the banks' figures.")
        return True
    return bool(says_total)
