"""The network in the round on show. Arrows run from borrower to lender, the way that losses travel."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.analysis.positions import loans, portfolio
from visualization.app.markup import Markup, action, aside, join, tag
from visualization.app.placement import HEIGHT, WIDTH
from visualization.app.playback import Playback
from visualization.app.shapes import Spot, arrow, canvas, caption, figures, legend, short, spots, symbol
from visualization.words import amount, printable

_MOST_LINKS, _MOST_LOSSES, _MOST_NAMES, _MOST_MARKETS = 250, 150, 10, 3


class _Link(NamedTuple):
    start: Spot
    end: Spot
    size: float
    kind: str
    tip: str


def states(playback: Playback) -> NDArray[np.str_]:
    """Each bank as "healthy", "selling" (it has had to sell) or "failed"."""
    if playback.now is None:
        return np.full(len(playback.case.system), "healthy")
    banks = playback.now.banks
    sold = banks.filter(["sold", "liquid_sold", "other_sold"]).sum(axis=1)
    return np.select([banks["defaulted"], sold > 0], ["failed", "selling"], "healthy")


def network(playback: Playback) -> Markup:
    """The drawing, its legend, and what it leaves out."""
    case, placement = playback.case, playback.placement
    where, markets = spots(placement), _markets(playback)
    claims, losses = _claims(playback, where)
    held, marked_down = _holdings(playback, where, markets)
    losses = sorted([*losses, *marked_down], key=lambda link: -link.size)

    faint = " faint" * (len(claims) > 40)
    largest = max((link.size for link in (*claims, *held)), default=1.0)
    thickest = 2.6 if len(claims) <= 12 else 1.3
    quiet = [
        arrow(link.start, link.end, 0.4 + thickest * (link.size / largest) ** 0.5, link.kind + faint, link.tip)
        for link in (*claims, *held)
    ]
    # A round's last crumbs must not look like its first blows.
    heavy = max([0.2 * float(np.median(np.abs(case.system.capital))), *(link.size for link in losses)])
    thickest = 3.6 if len(losses) <= 12 else 2.2
    lit = [
        arrow(link.start, link.end, 0.6 + thickest * (link.size / heavy) ** 0.5, link.kind, link.tip) for link in losses
    ]
    labels = [
        (at, f"−{short(link.size)}", link.kind)
        for (_, at), link in zip(lit, losses, strict=True)
        if link.size > 0.03 * losses[0].size
    ]
    if len(claims) <= 12:
        labels += [(at, short(link.size), "claim") for (_, at), link in zip(quiet, claims, strict=False)]

    named, taken = _named(playback, where), [(x, y + dy) for x, y, _ in markets for dy in (-14, 14)]
    if placement.roomy:
        taken += [(x, y + dy) for x, y, r in where.values() for dy in (-r / 2, r / 2)]
    else:
        labels = [(at, text, f"{kind} small") for at, text, kind in labels[:12]]
        taken = [(x, y + dy) for x, y, r in map(where.__getitem__, named) for dy in (0, r + 6)]

    keys = {"claim": "owes", "credit": "loss on a loan"} if case.system.exposures.nnz else {}
    return join(
        canvas(
            placement,
            "The banks and their claims on each other",
            (drawn for drawn, _ in (*quiet, *lit[::-1])),
            _market_boxes(playback, markets),
            _banks(playback, where, named),
            figures(labels, 20 if placement.roomy else 8, taken),
        ),
        legend(
            {
                "healthy": "healthy",
                "selling": "selling",
                "failed": "failed",
                "fresh": "fails now" if playback.now else "trigger",
            },
            keys | ({"market": "loss on prices"} if markets else {}),
        ),
        _left_out(playback, len(claims)),
    )


def _claims(playback: Playback, where: dict[int, Spot]) -> tuple[list[_Link], list[_Link]]:
    """The largest claims among the banks drawn, and those on which most was lost in this round."""
    system, drawn = playback.case.opening.system, playback.placement.banks
    lent = loans(playback.now, playback.case.opening, playback.shown) if playback.now else system.exposures
    among = lent[drawn][:, drawn].tocoo()
    lenders, borrowers, names = drawn[among.row], drawn[among.col], system.names
    lost = among.data * playback.written_down()[borrowers]

    def largest(sizes: NDArray[np.float64], most: int, kind: str, tip: str) -> list[_Link]:
        return [
            _Link(
                where[borrowers[k]],
                where[lenders[k]],
                float(sizes[k]),
                kind,
                tip and tip.format(lender=names[lenders[k]], borrower=names[borrowers[k]], size=amount(sizes[k])),
            )
            for k in np.argsort(-sizes, kind="stable")[:most]
            if sizes[k] > 1e-9 * among.data[k]
        ]

    return (
        largest(among.data, _MOST_LINKS, "claim", "{borrower} owes {lender} {size}" * playback.placement.roomy),
        largest(lost, _MOST_LOSSES, "credit", "{lender} writes off {size} on {borrower}"),
    )


def _markets(playback: Playback) -> list[Spot]:
    """A spot in the middle of the ring for each asset, if their prices can move and there is room."""
    opening, count = playback.case.opening, len(playback.case.system.assets)
    moves = opening.alpha.any() or (opening.start_price < 1).any()
    if not (moves and playback.placement.roomy and count <= _MOST_MARKETS):
        return []
    return [(WIDTH / 2 + 104 * (k - (count - 1) / 2), HEIGHT / 2, 24.0) for k in range(count)]


def _holdings(playback: Playback, where: dict[int, Spot], markets: list[Spot]) -> tuple[list[_Link], list[_Link]]:
    """Who holds what, where there are no claims to draw instead, and what prices cost each holder in this round."""
    opening, number = playback.case.opening, playback.shown
    system, held, lost = opening.system, [], []
    for bank, spot in where.items() if markets else ():
        holdings = first = opening.holdings[[bank]].toarray()[0]
        losses = first * (1 - opening.start_price) * (number == 0)
        if playback.now and number > 0:
            earlier, later = (portfolio(playback.now, opening, bank, k) for k in (number - 1, number))
            holdings, losses = later.units, later.losses - earlier.losses
        for asset, units in enumerate(holdings.tolist()):
            name, kind, loss = system.names[bank], system.assets[asset], float(losses[asset])
            if units and not system.exposures.nnz:
                held.append(_Link(markets[asset], spot, units, "holding", f"{name} holds {amount(units)} of {kind}"))
            if loss > 1e-4 * first[asset]:
                lost.append(_Link(markets[asset], spot, loss, "market", f"{name} loses {amount(loss)} on {kind}"))
    return held, lost


def _market_boxes(playback: Playback, markets: list[Spot]) -> Iterator[Markup]:
    prices = playback.prices(playback.shown) if playback.now else np.ones(len(markets))
    for (x, y, _), asset, price in zip(markets, playback.case.system.assets, prices, strict=False):
        yield tag(
            "g",
            tag("title", f"The price of {asset}"),
            tag("rect", x=x - 42, y=y - 22, width=84, height=44, rx=10),
            tag("text", printable(asset, 11), x=x, y=y - 5, class_="detail"),
            tag("text", f"{price:.3f}", x=x, y=y + 14),
            class_="market-box",
        )


def _named(playback: Playback, where: dict[int, Spot]) -> list[int]:
    """The banks whose names are written out: in a crowd, the chosen one, the triggers and the largest."""
    struck = playback.case.opening.trigger | playback.case.opening.wiped_out
    by_note = sorted(where, key=lambda bank: (bank != playback.selected, not struck[bank], -where[bank][2]))
    return by_note if len(where) <= 40 else by_note[:_MOST_NAMES]


def _banks(playback: Playback, where: dict[int, Spot], named: list[int]) -> Iterator[Markup]:
    system, opening, now = playback.case.system, playback.case.opening, playback.now
    state, names = states(playback), system.names[list(where)].tolist()
    equity = system.capital if now is None else now.banks["equity"].to_numpy()
    fresh = (
        opening.trigger | opening.wiped_out
        if now is None
        else now.banks["default_round"].fillna(-1).to_numpy() == playback.shown
    )
    captions = []
    for (bank, spot), name in zip(where.items(), names, strict=True):
        x, y, r = spot
        r = r if state[bank] == "healthy" else max(r, 7.5)
        ring = "chosen" if bank == playback.selected else "fresh" if fresh[bank] else None
        yield tag(
            "g",
            tag("title", f"{name}: {state[bank]}, equity {amount(equity[bank])}"),
            ring and tag("circle", cx=x, cy=y, r=1.25 * r + 3, class_=ring),
            symbol(state[bank], (x, y, r)),
            class_="bank",
            role="button",
            data_bank=bank,
            data_name=name,
            data_x=x,
            data_y=y,
            data_state=state[bank],
            **action("select", bank),
        )
        if bank in named:
            captions.append(caption(spot, playback.placement, name, f"equity {amount(round(float(equity[bank]), 9))}"))
    yield from captions


def _left_out(playback: Playback, claims_drawn: int) -> Markup | None:
    system, placement = playback.case.opening.system, playback.placement
    if not placement.whole:
        return aside(
            f"Showing {len(placement.banks):,} of {len(system):,} banks: triggers, each round's largest failures, and "
            "the largest losers. Figures count all banks."
        )
    if _MOST_LINKS == claims_drawn < system.exposures.nnz:
        return aside(
            f"Showing the {claims_drawn:,} largest of {system.exposures.nnz:,} claims, and the round's losses."
        )
    return None
