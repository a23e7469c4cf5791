"""Saying on a figure where its data came from."""

from __future__ import annotations

from matplotlib.figure import Figure


def add_provenance(figure: Figure, words: str) -> None:
    """Add a line to the title, so that it stays with the figure wherever that is pasted."""
    figure.suptitle(f"{figure.get_suptitle()}\n({words})", fontweight="bold", fontsize=12, wrap=True)
    figure.set_figheight(figure.get_figheight() + 0.2)
