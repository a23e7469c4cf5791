"""The assets of a scene, and its arrows. They run the way that trouble travels."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abm.system import Floats, Positions
from visualization.app.markup import Markup, tag
from visualization.app.picture.flows import WITH_BANKS, Flow, Flows
from visualization.app.picture.lettering import Box, fitted, width
from visualization.app.picture.placement import HOLDINGS, WIDTH
from visualization.app.picture.scene import Scene
from visualization.app.picture.shapes import BEND, Point, Spot, along, arrow, short, spots
from visualization.text.words import amount, bank_name, printable, start

MOST_TIES, _MOST_FLOWS, _MOST_LESSER = 250, 150, 60
_BOX_HEIGHT = 46
_BENDS = {"run": 0.0, "holding": 0.0, "shock": 0.0, "call": -2.2 * BEND}
_LOSSES_ALONG = {"claim": ("credit",), "holding": ("market", "shock")}

KINDS = {
    "claim": ("owes", "{other} owes {bank} {size}", "{}"),
    "holding": ("is held by", "{bank} holds {size} of {other}", "{}"),
    "shock": ("price shock", "the shock to {other} costs {bank} {size}", "−{}"),
    "credit": ("loss on a loan", "{bank} writes off {size} on {other}", "−{}"),
    "sale": ("sale", "{bank} sells {size} of {other}", "sells {}"),
    "market": ("loss on prices", "{bank} loses {size} on {other}", "−{}"),
    "run": ("run by depositors", "depositors ask {bank} for {size}", "run {}"),
    "call": ("loan called in", "{other} calls in {size} from {bank}", "calls {}"),
}
"""Each kind of arrow: its words in the legend, in its tip and on its label."""


class Link(NamedTuple):
    """An arrow as drawn, its label, and the places where that may go."""

    kind: str
    drawn: Markup
    label: str
    start: Spot
    end: Spot
    bend: float

    def places(self) -> Iterator[Point]:
        """Best first. The label of a run stands for the depositors, at its tail."""
        shares = (-0.2, -0.45, -0.8) if self.kind == "run" else (0.55, 0.42, 0.68, 0.3)
        return (along(self.start, self.end, share, self.bend) for share in shares)


class Links:
    """``ties`` are the loans or the holdings, largest first. ``flows`` are what has passed along them."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self._banks = scene, list(spots(scene.placement).values())
        self.assets = _assets_drawn(scene)
        self._flows = Flows(scene, self.assets)
        system = scene.opening.system
        self._names = [bank_name(name) for name in system.names[scene.placement.banks].tolist()]
        self._asset_names = [printable(system.assets[asset]) for asset in self.assets]
        self.boxes = _boxes(self._asset_names, scene)
        flows = self._flows.on_show(_MOST_FLOWS + 1)
        self.path = sum(flow.fatal for flow in flows)
        most = self.path + _MOST_LESSER if self.path else _MOST_FLOWS
        self.all_flows, self.flows = len(flows) <= most, self._lit(flows[:most])
        # The last frame has the ties as they were, since it shows all that has passed along them.
        number = 0 if scene.ended else scene.number
        if scene.placement.view == HOLDINGS:
            self.ties = self._ties("holding", self._flows.held(number), flows[:most])
        else:
            self.ties = self._ties("claim", self._flows.lent(number), flows[:most])

    def asset_boxes(self) -> Iterator[Markup]:
        """Each asset's name and price."""
        for (left, top, right, _), name, price in zip(self.boxes, self._asset_names, self._flows.prices(), strict=True):
            x, wide = (left + right) / 2, right - left
            yield tag(
                "g",
                tag("title", f"The price of {name}"),
                tag("rect", x=left, y=top, width=wide, height=_BOX_HEIGHT, rx=10),
                tag("text", fitted(name, (wide - 4) / 11), x=x, y=top + 17, class_="asset"),
                tag("text", f"{price:.3f}", x=x, y=top + 38),
                class_="market-box",
            )

    def _ties(self, kind: str, sizes: Floats, flows: list[Flow]) -> list[Link]:
        """The largest, less those that a loss is drawn along."""
        rows, columns = np.nonzero(sizes)
        order = np.argsort(-sizes[rows, columns], kind="stable")[:MOST_TIES]
        ties = [Flow(kind, int(rows[k]), int(columns[k]), float(sizes[rows[k], columns[k]]), False) for k in order]
        lit = {(flow.bank, flow.other) for flow in flows if flow.kind in _LOSSES_ALONG[kind]}
        self.all_ties = len(rows) <= MOST_TIES
        thickest, faint = 2.6 if len(ties) <= 12 else 1.3, " faint" * (len(ties) > 40)
        return [
            self._link(tie, 0.4 + thickest * (tie.size / ties[0].size) ** 0.5, faint, self._scene.placement.roomy)
            for tie in ties
            if (tie.bank, tie.other) not in lit
        ]

    def _lit(self, flows: list[Flow]) -> list[Link]:
        """Pale, if they are off the path of the cascade, or one of a great many that reach banks in no trouble."""
        scene = self._scene
        # A round's last crumbs must not look like its first blows.
        least = 0.2 * float(np.median(np.abs(scene.opening.system.capital)))
        heavy = max([least, *(flow.size for flow in flows if flow.kind != "sale")])
        heaviest_sale = max([least, *(flow.size for flow in flows if flow.kind == "sale")])
        calm = scene.states[scene.placement.banks] == "healthy"
        thickest, lit = 3.6 if len(flows) <= 12 else 2.2, []
        for k, flow in enumerate(flows):
            weight = (flow.size / (heaviest_sale if flow.kind == "sale" else heavy)) ** 0.5
            lesser = not flow.fatal if self.path else len(flows) > 40 and k >= 15 and bool(calm[flow.bank])
            link = self._link(flow, 0.8 + 0.6 * flow.fatal + thickest * weight / (1 + lesser), " lesser" * lesser, True)
            telling = flow.fatal or (weight > 0.17 and (not lesser or len(flows) <= 12))
            lit.append(link if telling else link._replace(label=""))
        return lit

    def _link(self, flow: Flow, wide: float, style: str, tipped: bool) -> Link:
        kind, bank = flow.kind, self._banks[flow.bank]
        if kind == "run":
            other, name = self._outside(bank), ""
        elif kind in (*WITH_BANKS, "claim"):
            other, name = self._banks[flow.other], self._names[flow.other]
        else:
            other, name = _edge(self.boxes[flow.other], bank), self._asset_names[flow.other]
        ends = (bank, other) if kind == "sale" else (other, bank)
        bend = _BENDS.get(kind, BEND)
        _, tip, label = KINDS[kind]
        tip = tip[0].upper() + tip[1:]
        tip = start(tip.format(bank=self._names[flow.bank], other=name, size=amount(flow.size))) if tipped else ""
        return Link(kind, arrow(*ends, wide, kind + style, tip, bend)[0], label.format(short(flow.size)), *ends, bend)

    def _outside(self, bank: Spot) -> Spot:
        """Where a bank's depositors stand: in a ring, to one side of its name."""
        x, y, r = bank
        placement = self._scene.placement
        turn = math.atan2(y - placement.height / 2, x - WIDTH / 2) - 1.15 if placement.roomy else -2.4
        reach = r + (40 if placement.roomy else 15)
        return x + reach * math.cos(turn), y + reach * math.sin(turn), 0.0


def _assets_drawn(scene: Scene) -> Positions:
    """As many as there is room for, shocked and large ones first. Among loans, only those whose price can move."""
    opening, placement = scene.opening, scene.placement
    shocked = np.any(
        [prices != 1 for prices in (opening.start_price, *(p.start_price for p in opening.periods))], axis=0
    )
    moves = shocked | (opening.alpha > 0)
    order = np.lexsort((-opening.supply, ~moves, ~shocked))
    if placement.view == HOLDINGS:
        return np.sort(order[: 6 if placement.roomy else 10])
    return np.sort(order[moves[order]][: 3 * placement.roomy])


def _boxes(names: list[str], scene: Scene) -> list[Box]:
    """In the middle: up to three abreast within a ring, and all abreast between rows of banks."""
    count, wide = len(names), min(max(76, 11 * max(map(width, names), default=0) + 12), 140)
    abreast = min(count, 3) if scene.placement.roomy else count
    room = min(abreast * (wide + 14), 320) if scene.placement.roomy else WIDTH - 20
    boxes = []
    for k in range(count):
        (row, column), rows = divmod(k, abreast), math.ceil(count / abreast)
        pitch = room / abreast
        x = WIDTH / 2 + pitch * (column - (min(abreast, count - row * abreast) - 1) / 2)
        y, half = scene.placement.height / 2 + 70 * (row - (rows - 1) / 2), min(pitch - 8, wide) / 2
        boxes.append((x - half, y - _BOX_HEIGHT / 2, x + half, y + _BOX_HEIGHT / 2))
    return boxes


def _edge(box: Box, towards: Spot) -> Spot:
    """Where a box faces a bank. Banks further to one side meet it further to that side."""
    left, top, right, bottom = box
    x, y = (left + right) / 2, (top + bottom) / 2
    dx, dy = towards[0] - x, towards[1] - y
    if abs(dy) < _BOX_HEIGHT / 2:
        return (right if dx > 0 else left), y, 0.0
    return x + (right - x - 6) * math.tanh(dx / 200), (bottom if dy > 0 else top), 0.0
