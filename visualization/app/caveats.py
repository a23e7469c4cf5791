"""What a result would mislead without: what it rests on, that nothing can spread, and what needs no shock."""

from __future__ import annotations

from abm.diagnostics.notes import no_channel_note
from abm.diagnostics.possibilities import Added, Possibilities
from abm.options.needs import WITHOUT_SHOCK
from abm.options.networks import ESTIMATED
from visualization.app.case import Case
from visualization.app.markup import Markup, join, tag
from visualization.app.settings.spelling import with_controls
from visualization.text.assumptions import own_code


def estimate_notes(case: Case) -> list[str]:
    """The note on how the exposures were estimated, if they were."""
    return [note for note in case.system.notes if note.startswith(ESTIMATED)]


def closed_notes(case: Case, adds: Added) -> list[str]:
    """The note that nothing can spread, if nothing can."""
    return no_channel_note(Possibilities(case.system, case.scenario, case.actors, adds))


def caveat_notes(case: Case, adds: Added = ("failures",)) -> list[str]:
    """Whichever are due. An analysis that ``adds`` to the case says for itself what needs no shock."""
    calm = [] if adds else [note for note in case.notes if note.startswith(WITHOUT_SHOCK)]
    return [*estimate_notes(case), *case.system._assumed, *own_code(case.actors), *closed_notes(case, adds), *calm]


def caveats(case: Case, adds: Added = ("failures",)) -> Markup:
    """The same, to stand at the top of a page."""
    return join(tag("p", with_controls(note), class_="caveat", role="note") for note in caveat_notes(case, adds))
