"""What a student reads and handles in a lesson."""

from __future__ import annotations

from statistics import mean
from typing import Any

from abm.errors import counted
from visualization.app.markup import Markup, action, aside, button, join, row, tag
from visualization.app.teaching import lesson_runs
from visualization.app.teaching.course import Course
from visualization.text.words import amount, bank_name, percent, printable, start


def sheet(course: Course) -> Markup:
    """The list of lessons, and this one's question, choices and runs."""
    words, titles = course.lesson.words, [lesson.words.title for lesson in course.lessons]
    numbers = [
        button(k + 1, "open_lesson", k, title=title, aria_label=title, aria_pressed=_is(k == course.number))
        for k, title in enumerate(titles)
    ]
    locked = _unless(not course.committed)
    choices = [
        button(choice, "predict", k, class_="option", aria_pressed=_is(choice == course.prediction), disabled=locked)
        for k, choice in enumerate(words.choices)
    ]
    return join(
        tag("nav", numbers, class_="numbers", aria_label="Lessons"),
        tag("h2", words.title, tabindex=-1),
        tag("p", words.setting),
        tag("h3", "1. Predict"),
        tag("p", words.question, class_="question"),
        tag("div", choices, role="group", aria_label=words.question),
        tag(
            "div",
            tag("h3", "2. Run each case"),
            (_run_button(course, run) for run in range(len(course.labels))),
            aside("Make your prediction first.") if course.prediction is None else None,
            class_="runs",
        ),
    )


def tray(course: Course) -> Markup:
    """Above the network, once there is a prediction: the run on show, the way on, and the sliders."""
    if course.prediction is None:
        return join()
    coming, onward = course.coming, None
    if coming is not None and (coming != course.run or course.playback.now is None):
        label, able = course.labels[coming], course.can_start(coming) and course.playback.pace == "paused"
        onward = button(f"Run: {label}", "run_next", class_="primary onward", disabled=_unless(able))
    title = "Your own setting" if course.run is None else course.labels[course.run]
    return tag(
        "div",
        tag("div", _slider(course), _placing(course), class_="sliders"),
        tag("div", tag("p", "On show: ", tag("b", title)), onward, class_="way"),
        _frequency(course),
        class_="tray",
    )


def verdict(course: Course) -> Markup:
    """How the prediction fared, and the explanation."""
    words = course.lesson.words
    right = course.prediction == words.answer
    said = "✓ You predicted it." if right else f"You predicted “{course.prediction}”."
    handles = course.lesson.slider or course.lesson.capital
    return tag(
        "section",
        tag("h3", "3. Why"),
        tag("p", said, " The answer: ", tag("b", words.answer), ".", class_="verdict"),
        _plans(course) if course.lesson.capital else None,
        (tag("p", paragraph) for paragraph in words.explanation),
        button("Next lesson", "next_lesson", class_="primary") if course.number + 1 < len(course.lessons) else None,
        button("Try the slider", "find_slider", class_="plain") if handles else None,
        button("Open this run in Watch", "open_run", class_="plain"),
        class_="explanation",
        tabindex=-1,
        aria_label="Why",
    )


def _run_button(course: Course, run: int) -> Markup:
    seen = course.watched.get(run)
    return button(
        (tag("span", f"▸ {course.labels[run]}"), seen and tag("b", seen.outcome)),
        "start_run",
        run,
        class_="option run",
        aria_pressed=_is(run == course.run and course.playback.now is not None),
        disabled=_unless(course.can_start(run)),
    )


def _slider(course: Course) -> Markup | None:
    """The slider, over a bar for the outcome at each value that has been tried."""
    slider = course.lesson.slider
    if not slider:
        return None
    value, stops = course.slid, slider.stops
    if course.run is not None and (course.committed or value is None):
        value = lesson_runs.on_the_slider(course.lesson, course.labels[course.run])
    shown = "" if value is None else slider.shown(value)
    outcome = course.on_show.outcome if shown and course.playback.at_end else ""
    bars = [
        tag("rect", x=stops.index(at) + 0.1, width=0.8, y=99 - 99 * run.share, height=1 + 99 * run.share)
        for at, run in course.felt.items()
    ]
    spoken = {"aria_label": slider.label, "aria_valuetext": f"{shown} {outcome}".strip() or "not in use"}
    thumb = next(at for at in (value, course.slid, slider.min) if at is not None)
    frame = f"0.5 0 {len(stops) - 1} 100"
    return tag(
        "label",
        tag("span", slider.label, " ", tag("b", shown) if shown else tag("i", "(move it to try)")),
        tag("b", outcome, class_="outcome"),
        tag("svg", bars, viewBox=frame, preserveAspectRatio="none", aria_hidden="true"),
        _range(slider.min, slider.max, slider.step, thumb, **action("slide_lesson"), **spoken),
        class_="feel",
    )


def _placing(course: Course) -> Markup | None:
    capital = course.lesson.capital
    if not capital:
        return None
    left = max(round(capital.budget - sum(course.amounts), 9), 0)
    sliders = [
        tag(
            "label",
            tag("span", printable(bank, 20)),
            tag("b", f"+{amount(given)}"),
            _range(
                0,
                capital.budget,
                capital.step,
                given,
                **action("place_capital", k),
                aria_label=f"New capital for {bank_name(bank)}",
            ),
        )
        for k, (bank, given) in enumerate(zip(lesson_runs.recipients(course.lesson), course.amounts, strict=True))
    ]
    heading = tag("p", f"Place {amount(capital.budget)} of new capital: ", tag("b", f"{amount(left)} left"))
    return tag("div", heading, sliders, class_="placing")


def _range(*figures: float, **attributes: Any) -> Markup:
    limits = {key: f"{figure:.12g}" for key, figure in zip(("min", "max", "step", "value"), figures, strict=True)}
    return tag("input", type="range", **limits, **attributes, data_live="")


def _frequency(course: Course) -> Markup | None:
    run = course.on_show
    if not run.failures:
        return None
    told = f"This is the median of {len(run.failures):,} tries."
    if course.playback.at_end:
        told += f" In {len(run.spread) or 'none'} of them over {percent(run.threshold)} of the banks fail"
        told += f": {mean(run.spread) / len(run.case.system):.0%} on average." if run.spread else "."
    return tag("p", told, class_="frequency")


def _plans(course: Course) -> Markup:
    """The student's plan beside the computed one."""
    lesson = course.lesson
    assert course.own_plan is not None
    own, best = course.watched[course.own_plan], lesson_runs.rescued(lesson)
    rows = [
        row(start(bank_name(bank)), amount(mine), amount(its))
        for bank, mine, its in zip(lesson_runs.recipients(lesson), course.amounts, best.amounts, strict=True)
        if mine or its
    ]
    behind = own.defaults - best.run.defaults
    judged = f"{counted(abs(behind), 'bank')} {'fewer' if behind > 0 else 'more'} than" if behind else "as many as"
    proof = "no plan can beat" if best.exact else "comes from a search and may not be the best"
    return join(
        tag(
            "table",
            row("New capital", "Your plan", "Rescue", kind="th"),
            rows,
            row("Spent", amount(sum(course.amounts)), amount(sum(best.amounts)), class_="total"),
            row("Banks that fail", own.defaults, best.run.defaults, class_="total"),
            class_="plans",
        ),
        tag("p", f"Your plan saves {judged} the computed rescue, which {proof}."),
    )


def _is(true: bool) -> str:
    return "true" if true else "false"


def _unless(able: bool) -> str | None:
    return None if able else ""
