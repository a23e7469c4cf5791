"""Playing a whole cascade under either dynamics, shocking one further, and putting one back as it was."""

from __future__ import annotations

from abm import rules
from abm.jit import inlined, routine
from abm.kernels import cascade, ledger
from abm.kernels.state import Cascade


@inlined
def settle(c: Cascade) -> bool:
    """Play rounds until nothing moves. False if the round limit comes first, or a user's decision goes wrong."""
    terms = c.terms[0]
    while ledger.play_round(c) if terms.ledger else cascade.play_round(c):
        if terms.round >= terms.max_rounds:
            return False
    return not terms.fault


@routine
def restart(c: Cascade, start: Cascade) -> None:
    """Go back to ``start``, a cascade that is ready for round 0."""
    for i in range(len(c.banks)):
        restore_bank(c, start, i)
        c.queue[i] = c.reached[i] = i
    for a in range(len(c.assets)):
        c.assets[a] = start.assets[a]
    c.terms[0] = start.terms[0]


@inlined
def restore_bank(c: Cascade, earlier: Cascade, i: int) -> None:
    """Put one bank back as it was, with its holdings and both sides of its loans."""
    terms = c.terms[0]
    c.banks[i] = earlier.banks[i]
    c.recovery[i] = earlier.banks[i].booked
    if terms.ledger or terms.pro_rata:
        for held in range(c.holdings.start[i], c.holdings.start[i + 1]):
            c.units[held] = earlier.units[held]
    if terms.ledger:
        books = c.ledger
        books.accounts[i] = earlier.ledger.accounts[i]
        for link in range(c.borrowers.start[i], c.borrowers.start[i + 1]):
            books.lent[link] = books.uncalled[link] = books.original[link]
        for link in range(c.lenders.start[i], c.lenders.start[i + 1]):
            books.owing[link] = earlier.ledger.owing[link]


@inlined
def write_off(c: Cascade, i: int, loss: float, pro_rata: bool) -> None:
    """Add a loss to the shock, before round 0."""
    bank = c.banks[i]
    bank.buffer -= loss
    bank.loss_shock += loss
    if pro_rata:
        excess = _write_off_pro_rata(c, i, loss)
    else:
        bank.other_assets, excess = rules.write_off(bank.other_assets, loss)
    bank.external += excess
    bank.owed += excess


@inlined
def _write_off_pro_rata(c: Cascade, i: int, loss: float) -> float:
    """Shrink the bank's assets and return the excess. The price shock comes after, so it hits only what is left."""
    bank, units = c.banks[i], 0.0
    for held in range(c.holdings.start[i], c.holdings.start[i + 1]):
        units += c.units[held]
    kept, excess = rules.write_off_pro_rata(bank.liquid + units + bank.other_assets, loss)
    for held in range(c.holdings.start[i], c.holdings.start[i + 1]):
        c.units[held] *= kept
    bank.buffer += (1.0 - kept) * (units - bank.book)
    bank.loss_shock -= (1.0 - kept) * (units - bank.book)
    bank.liquid, bank.book, bank.other_assets = kept * bank.liquid, kept * bank.book, kept * bank.other_assets
    return excess
