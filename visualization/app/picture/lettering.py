"""Words on a drawing. They are placed in order of importance, and none covers another."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from visualization.app.markup import Markup, tag
from visualization.app.picture.placement import WIDTH, Placement
from visualization.app.picture.shapes import Point, Spot
from visualization.text.words import printable

Box = tuple[float, float, float, float]
"""Left, top, right and bottom."""

_DETAIL = 0.84
_NUDGES = ((0, 0), (0, -0.7), (0, 0.7), (-1, 0), (1, 0), (-2, 0), (2, 0))


@lru_cache(maxsize=4096)
def width(text: str) -> float:
    """About how wide bold text is, over the font's size."""
    return sum(
        0.33 if c in " .,:'iIjl" else 1.0 if c in "MWmw%…@" or c > "\u2e7f" else 0.72 if c.isupper() else 0.62
        for c in text
    )


@lru_cache(maxsize=4096)
def fitted(text: str, room: float) -> str:
    """The text, cut to a width given over the font's size."""
    most = min(len(text), 60)
    while most > 2 and width(printable(text, most)) > room:
        most -= 1
    return printable(text, most)


class Labels:
    """One layer of labels, ``scale`` times the usual size, around the ``shapes`` of a drawing."""

    def __init__(self, placement: Placement, shapes: Iterable[Box], scale: float, names: Iterable[str]) -> None:
        self._names = list(names)
        self._placement, self._font = placement, (15 if placement.roomy else 11.5) * scale
        self._shapes, self._words = np.zeros((2, placement.height, WIDTH), dtype=bool)
        for box in shapes:
            self._shapes[_cells(box)] = True
        self.drawn: list[Markup] = []

    def name(self, spot: Spot, name: str, detail: str, insist: bool) -> None:
        """A bank's name beside it, shortened or without its ``detail`` if need be. Insisting, it may cover a shape."""
        texts = [text for room in ((13, 8, 5) if insist else (8, 5)) if self._is_clear(text := fitted(name, room))]
        if not texts:
            longer = (text for room in (13, 18, 24) if self._is_clear(text := fitted(name, room)))
            texts = [next(longer, fitted(name, 13))]
        main = insist and not self._placement.roomy
        forms = dict.fromkeys((text, line) for line in (detail, "") for text in texts)
        for over_shapes in (False, True)[: 1 + insist]:
            for text, line in forms:
                if line and over_shapes:
                    continue
                wide = self._font * max(width(text), 0.94 * _DETAIL * width(line))
                high = self._font * (2.1 if line else 1.15)
                for x, y in self._sides(spot, wide, high) + (_corners(spot, wide, high) if insist else []):
                    if self._take((x - wide / 2 - 1, y, x + wide / 2 + 1, y + high), over_shapes):
                        under = tag("tspan", line, x=x, dy="1.15em", class_="detail") if line else None
                        self._write(x, y, "name" + " main" * main, tag("tspan", text), under)
                        if main:  # a name just above or below would seem its own
                            left, top, right, bottom = around(spot)
                            self._shapes[_cells((left, top - self._font, right, bottom + self._font))] = True
                        return

    def figure(self, points: Iterable[Point], text: str, kind: str, insist: bool = False) -> bool:
        """A link's figure at the first of these points with clear room around it. Whether there was one.

        Insisting, it makes do with less room, and may stand beside the link.
        """
        places = [(x, y, 0.8, 1.7) for x, y in points]
        if insist:
            places += [(x + a * self._font, y + b * self._font, 0.1, 1.1) for a, b in _NUDGES for x, y, _, _ in places]
        for x, y, margin, lines in places:
            wide, high = self._font * (width(text) + margin), self._font * lines
            if self._take((x - wide / 2, y - high / 2, x + wide / 2, y + high / 2), False):
                self._write(x, y - 0.58 * self._font, f"figure {kind}", text)
                return True
        return False

    def _is_clear(self, text: str) -> bool:
        """Whether a name, if it was cut, can stand for only one of the banks and is more than “Banco …”."""
        if not text.endswith("…"):
            return True
        return (len(text) > 8 or not text.endswith(" …")) and sum(
            name.startswith(text[:-1]) for name in self._names
        ) <= 1

    def _write(self, x: float, top: float, kind: str, *text: str | None) -> None:
        self.drawn.append(tag("text", *text, x=x, y=top + 0.92 * self._font, font_size=self._font, class_=kind))

    def _sides(self, spot: Spot, wide: float, high: float) -> list[Point]:
        """The middle of the label's top edge, for each side of the bank. In a ring, the outer sides come first."""
        x, y, r = spot
        gap, inside = r + 2.5, min(max(x, wide / 2 + 2), WIDTH - wide / 2 - 2)
        sides = [(inside, y + gap), (inside, y - gap - high)]
        sides += [(x + way * (gap + 2 + wide / 2), y - high / 2) for way in (1, -1)]
        if not self._placement.roomy:
            return sides
        across, down = (x - WIDTH / 2) / WIDTH, (y - self._placement.height / 2) / self._placement.height
        outwards = [1.6 * down, -1.6 * down + 1e-6, across, -across]
        return [side for _, side in sorted(zip(outwards, sides, strict=True), reverse=True)]

    def _take(self, box: Box, over_shapes: bool) -> bool:
        if min(box) < 0 or box[2] > WIDTH or box[3] > self._placement.height:
            return False
        cells = _cells(box)
        if np.count_nonzero(self._words[cells]) or (not over_shapes and np.count_nonzero(self._shapes[cells])):
            return False
        self._words[cells] = True
        return True


def _corners(spot: Spot, wide: float, high: float) -> list[Point]:
    """Above or below a bank and off to one side, as ``Labels._sides`` gives them."""
    x, y, r = spot
    return [(x + way * (wide / 2 - r), top) for top in (y + r + 2.5, y - r - 2.5 - high) for way in (1, -1)]


def around(spot: Spot) -> Box:
    """The square that holds a spot."""
    x, y, r = spot
    return x - r, y - r, x + r, y + r


def _cells(box: Box) -> tuple[slice, slice]:
    left, top, right, bottom = box
    return slice(max(int(top), 0), max(math.ceil(bottom), 0)), slice(max(int(left), 0), max(math.ceil(right), 0))
