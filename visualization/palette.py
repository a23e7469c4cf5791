"""Colours that keep their meaning everywhere. They are Okabe and Ito's, which colour-blind readers can tell apart."""

from collections.abc import Container

BLUE, ORANGE, RED, GREEN, PURPLE, SKY = "#0072B2", "#E69F00", "#D55E00", "#009E73", "#CC79A7", "#56B4E9"
GREY, PALE, INK = "#6B7280", "#D1D5DB", "#1F2937"
SERIES = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, INK, GREY)

CHANNELS = {
    "loss_shock": ("the shock", GREY),
    "loss_credit": ("loans to banks", BLUE),
    "loss_market": ("fire sales", ORANGE),
    "loss_funding": ("raising cash", PURPLE),
}
SOURCES = {
    "shock": ("shock: {}", GREY),
    "debtor": ("loan to {}", BLUE),
    "price": ("fire sale of {}", ORANGE),
    "funding": ("discount on {}", PURPLE),
}


def channels_in(columns: Container[str]) -> dict[str, tuple[str, str]]:
    """The channels that a table has a column for."""
    return {column: key for column, key in CHANNELS.items() if column in columns}
