"""Which cases may be written into an address. A case is private unless it can be shown to be made up."""

from __future__ import annotations

from typing import Any

from abm.io.files import Upload
from abm.io.scenario_file import is_file
from visualization.app.case import Case
from visualization.app.state import Offer
from visualization.app.tables.rewriting import Written
from visualization.lessons import LESSONS

_BUNDLED = {
    value
    for lesson in LESSONS
    for run in lesson.runs.values()
    for value in run.values.values()
    if isinstance(value, Upload)
}


def example_of(case: Case, offer: Offer) -> str | None:
    """The name of the example that has exactly these banks."""
    own = _sources(case)
    for name, example in offer.examples.items():
        theirs = _sources(example)
        if own.keys() == theirs.keys() and all(type(own[k]) is type(v) and own[k] == v for k, v in theirs.items()):
            return name
    return None


def has_public_banks(case: Case, offer: Offer) -> bool:
    """Whether the banks are generated, an example's or a bundled lesson's, or edited from such."""
    if isinstance(case.inputs.banks, Written):
        tables = (case.inputs.banks, case.inputs.exposures, case.inputs.holdings)
        return all(table is None or (isinstance(table, Written) and not table.private) for table in tables)
    if case.inputs.network or example_of(case, offer) is not None:
        return True
    files = [value for name, value in case.inputs.given().items() if is_file(name, "")]
    return bool(files) and not case.inputs.estimate and all(isinstance(f, Upload) and f in _BUNDLED for f in files)


def is_public(case: Case, offer: Offer) -> bool:
    """Whether neither the banks nor the shock and rules hold anything from a user's file."""
    filed = case.side_tables or case.scenario.periods or case.scenario.losses is not None
    return has_public_banks(case, offer) and not filed


def _sources(case: Case) -> dict[str, Any]:
    given = {name: value for name, value in case.inputs.given().items() if name != "seed"}
    return given | ({"seed": case.inputs.seed} if case.inputs.network or case.inputs.estimate else {})
