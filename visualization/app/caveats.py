"""The two things without which a result would mislead: that exposures are estimated, and that nothing can spread."""

from __future__ import annotations

from abm.diagnostics.notes import no_channel_note
from abm.diagnostics.possibilities import Added, Possibilities
from abm.options.networks import ESTIMATED
from visualization.app.case import Case
from visualization.app.markup import Markup, join, tag
from visualization.app.settings.spelling import with_controls


def estimate_notes(case: Case) -> list[str]:
    """The note on how the exposures were estimated, if they were."""
    return [note for note in case.system.notes if note.startswith(ESTIMATED)]


def closed_notes(case: Case, adds: Added) -> list[str]:
    """The note that nothing can spread, if nothing can."""
    return no_channel_note(Possibilities(case.system, case.scenario, case.actors, adds))


def caveat_notes(case: Case, adds: Added = ("failures",)) -> list[str]:
    """Whichever are due."""
    return [*estimate_notes(case), *closed_notes(case, adds)]


def caveats(case: Case, adds: Added = ("failures",)) -> Markup:
    """The same, to stand at the top of a page."""
    return join(tag("p", with_controls(note), class_="caveat", role="note") for note in caveat_notes(case, adds))
