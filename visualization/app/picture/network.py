"""The network in the round on show, or the whole cascade once it has ended."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import cached_property, lru_cache
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from visualization.app.markup import Markup, action, aside, join, tag
from visualization.app.picture.lettering import Labels, around
from visualization.app.picture.links import KINDS, MOST_TIES, Links
from visualization.app.picture.placement import HOLDINGS
from visualization.app.picture.scene import REASONS, Scene, share
from visualization.app.picture.shapes import KEY_SPOT, Key, Spot, canvas, legend_of, link_key, spots, symbol
from visualization.text.words import amount, bank_name, printable, start

if TYPE_CHECKING:
    from visualization.app.playback import Playback

_ALL_NAMED, _MOST_NAMED, _LEAST_NAMED, _FEW, _SHORT_NAME = 60, 40, 10, 12, 8
_SCALES = {"wide": 1.0, "narrow": 1.65}
"""Labels are laid out twice, and the style sheet shows the larger ones on a phone."""


def network(playback: Playback) -> Markup:
    """The drawing, its legend, and what it leaves out."""
    drawing = Network(Scene.of(playback))
    notes = drawing.notes()
    return join(drawing.canvas(), legend_of(drawing.keys()), aside(notes) if notes else None)


class Network:
    """The parts of the picture of a scene. Unless it is ``live``, its banks are not buttons."""

    def __init__(self, scene: Scene, live: bool = True) -> None:
        self._scene, self._live, self._links = scene, live, Links(scene)
        self._where = spots(scene.placement)
        self._names = dict(zip(self._where, scene.opening.system.names[scene.placement.banks].tolist(), strict=True))
        self._numbered = scene.ended and scene.failed_in[scene.placement.banks].max() > 0

    def canvas(self) -> Markup:
        """Ties, flows, assets, banks and labels, from back to front."""
        links, ties = self._links, "their holdings" if self._scene.placement.view == HOLDINGS else "their loans"
        return canvas(
            self._scene.placement,
            f"The banks and {ties}",
            [tie.drawn for tie in links.ties],
            [flow.drawn for flow in links.flows[::-1]],
            links.asset_boxes(),
            (self._bank(bank, spot) for bank, spot in self._where.items()),
            (tag("g", self._labels(scale), class_=f"labels {screen}") for screen, scale in _SCALES.items()),
        )

    def keys(self) -> Iterator[Key]:
        """A key for each mark that is drawn, and for no other."""
        scene, drawn = self._scene, self._scene.placement.banks
        for state, text in (("healthy", "capital left"), ("selling", "has had to sell")):
            if state in scene.states[drawn]:
                yield Key(symbol(state, KEY_SPOT, 0.6), 18, text)
        for cause, text in REASONS.items():
            if cause in scene.causes[drawn]:
                yield Key(symbol("failed", KEY_SPOT, cause=cause), 18, text)
        if scene.fresh[drawn].any():
            yield Key(symbol("fresh", KEY_SPOT), 18, "fails now" if scene.now else "trigger")
        if self._numbered:
            yield Key(_round_mark(9.0, 9.0, 8.0, 1), 18, "round of failure")
        kinds = {link.kind for link in (*self._links.ties, *self._links.flows)}
        yield from (Key(link_key(kind), 28, words[0]) for kind, words in KINDS.items() if kind in kinds)

    def notes(self) -> str:
        """How to read the last frame, and what is left out."""
        scene, links, system = self._scene, self._links, self._scene.opening.system
        holdings, said = scene.placement.view == HOLDINGS, []
        if scene.ended and links.flows:
            said.append("All rounds together" + ("; strong arrows lead to the failures." if links.path else "."))
        if not scene.placement.whole:
            said.append(
                f"Showing {len(self._where)} of {len(system):,} banks: triggers and the largest failures and losers."
            )
        elif not links.all_ties:
            ties = (system.holdings if holdings else system.exposures).nnz
            said.append(f"Showing the {MOST_TIES} largest of {ties:,} {'holdings' if holdings else 'claims'}.")
        if holdings and len(links.assets) < len(system.assets):
            said.append(f"Showing {len(links.assets)} of {len(system.assets):,} assets.")
        if not links.all_flows:
            said.append("Lesser arrows are left out.")
        return " ".join(said)

    def _bank(self, bank: int, spot: Spot) -> Markup:
        scene, (x, y, r) = self._scene, spot
        failed_in = int(scene.failed_in[bank])
        state, cause, left = str(scene.states[bank]), str(scene.causes[bank]), float(scene.left[bank])
        ring = "chosen" if bank == scene.selected else "fresh" if scene.fresh[bank] else None
        how = f"{REASONS[cause]} in round {failed_in}" if cause else f"{share(left)} of its capital"
        said = f"{state.replace('healthy', 'standing')}, equity {amount(float(scene.equity[bank]))}"
        name = start(bank_name(self._names[bank], 300))
        small = 8.0 if scene.placement.roomy else 5.5
        tip = f"{name}: {said}" + f" ({how})" * bool(cause or left >= 0)
        marks = [
            tag("circle", cx=x, cy=y, r=1.25 * r + 3, class_=ring) if ring else "",
            symbol(state, spot, left if left >= 0 else float(scene.equity[bank] > 0), cause),
            _round_mark(x + r, y - r + small / 2, small, failed_in) if cause and self._numbered else "",
        ]
        opening = _opening_tag(bank, self._names[bank], state, x, y, self._live)
        return Markup(f"{opening}<title>{escape(tip)}</title>{''.join(marks)}</g>")

    def _labels(self, scale: float) -> list[Markup]:
        """Names of the banks in trouble, then figures, then other names. In a ring, every name comes first."""
        scene, links, roomy = self._scene, self._links, self._scene.placement.roomy
        runs = [around((*link.start[:2], 2.0)) for link in links.flows if link.kind == "run"]
        labels = Labels(
            scene.placement, [*map(around, self._reach.values()), *links.boxes, *runs], scale, self._names.values()
        )
        order, failed, troubled = self._by_note
        first = len(order) if roomy else troubled if len(order) <= _ALL_NAMED else min(troubled, _MOST_NAMED)
        for k, bank in enumerate(order[:first]):
            told = roomy or troubled <= _FEW or (k < failed <= _FEW) or k == 0
            detail = scene.standing(bank) if scene.now else f"capital {amount(scene.equity[bank])}"
            labels.name(self._reach[bank], self._names[bank], detail * told, insist=told)
        self._figures(labels, 8 if roomy else 5)
        for k, bank in enumerate(order[first : len(order) if len(order) <= _ALL_NAMED else _LEAST_NAMED]):
            if first + k < _LEAST_NAMED or len(self._names[bank]) <= _SHORT_NAME:
                labels.name(self._reach[bank], self._names[bank], "", insist=False)
        return labels.drawn

    def _figures(self, labels: Labels, most: int) -> None:
        """On the weightiest flows, no figure more than twice; and on the ties, if they are few."""
        scene, links, written = self._scene, self._links, Counter[str]()
        for k, link in enumerate(links.flows[:30]):
            if link.label and written.total() < most and written[link.label] < 2:
                written[link.label] += labels.figure(
                    link.places(), link.label, link.kind, scene.placement.roomy and k < links.path
                )
        if scene.placement.roomy and len(links.ties) + len(links.flows) <= 12 and not (scene.ended and links.flows):
            for tie in links.ties:
                labels.figure(tie.places(), tie.label, "claim")

    @cached_property
    def _reach(self) -> dict[int, Spot]:
        """Each bank's spot, with room for the corners of a triangle or for the round of its failure."""
        more = {"healthy": 0.0, "selling": 2.0, "failed": 4.0 * self._numbered}
        return {bank: (x, y, r + more[self._scene.states[bank]]) for bank, (x, y, r) in self._where.items()}

    @cached_property
    def _by_note(self) -> tuple[list[int], int, int]:
        """The chosen bank, triggers, failed banks, sellers, the most drained; and where the last two begin."""
        scene, drawn = self._scene, self._scene.placement.banks
        ranks = [
            drawn == scene.selected,
            (scene.opening.trigger | scene.opening.wiped_out)[drawn],
            scene.fresh[drawn],
            scene.states[drawn] == "failed",
            scene.states[drawn] == "selling",
        ]
        rank = np.select(ranks, range(len(ranks)), len(ranks))
        left = np.where(rank == len(ranks), np.nan_to_num(scene.left[drawn]).round(1), 0)
        order = np.lexsort((-scene.opening.system.total_assets[drawn], left, rank))
        return drawn[order].tolist(), int((rank < len(ranks) - 1).sum()), int((rank < len(ranks)).sum())


@lru_cache(maxsize=2048)
def _opening_tag(bank: int, name: str, state: str, x: float, y: float, live: bool) -> str:
    data = {"data_bank": bank, "data_name": printable(name, 300), "data_state": state, "data_x": x, "data_y": y}
    button = {"role": "button", **action("select", bank)} if live else {}
    return tag("g", class_="bank", **data, **button).removesuffix("</g>")


@lru_cache(maxsize=2048)
def _round_mark(x: float, y: float, r: float, number: int) -> Markup:
    size = r * (1.45 if number < 10 else 1.15 if number < 100 else 0.85)
    return Markup(
        f'<g class="round"><circle cx="{x:.1f}" cy="{y:.1f}" r="{r}"/>'
        f'<text x="{x:.1f}" y="{y + 0.36 * size:.1f}" font-size="{size:.1f}">{number}</text></g>'
    )
