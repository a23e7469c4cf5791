"""What every part of one browser tab shares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from visualization.app.case import Case
from visualization.app.playback import Playback
from visualization.app.teaching.course import Course
from visualization.lessons import LESSONS, Lesson

PAGES = ("Watch", "Explore", "Analyse", "Data", "Learn")


@dataclass(frozen=True)
class Offer:
    """What every new tab starts from: a case, and others to choose by name."""

    start: Case
    examples: Mapping[str, Case] = field(default_factory=dict)
    embedded: bool = False
    """Whether the app is in a notebook's cell, where the window and its address are not its own."""
    lessons: tuple[Lesson, ...] = LESSONS
    first_lesson: int | None = None
    """The position of the lesson on which a new tab opens, if it opens on one."""


class State:
    """The case and its playback. Each module of ``actions`` adds its own part."""

    def __init__(self, offer: Offer) -> None:
        self.offer = offer
        self.page, self.drawer = "Watch", "Rules" if offer.start.actors.own else "Shock"
        self.watch = Playback(offer.start)
        self.pinned: Case | None = None
        self.problems: list[str] = []
        self.course = Course(offer.first_lesson or 0, offer.lessons)
        if offer.first_lesson is not None:
            self.page = "Learn"

    @property
    def case(self) -> Case:
        """The case of Watch and Explore. Lessons have their own, and leave it alone."""
        return self.watch.case

    @property
    def playback(self) -> Playback:
        """The cascade on the present page."""
        return self.course.playback if self.page == "Learn" else self.watch

    def _open(self, case: Case) -> None:
        self.watch, self.page = Playback(case, self.watch), "Watch"

    def _change(self, case: Case) -> None:
        self.watch = self.watch.moved_to(case)
