"""What each colour means, in every figure and page. The hues follow Okabe and Ito's, for colour-blind readers.

A series that is none of these things takes a neutral colour. Nothing is told by colour alone: bars have a hatching
too, and lines a marker or a dash.
"""

from collections.abc import Container

SHOCK = "#6B7280"
"""Grey: losses to the shock itself."""
CREDIT = "#0072B2"
"""Blue: loans between banks, and losses on them."""
MARKET = "#E69F00"
"""Orange: marketable assets, their prices and sales, and losses to fire sales."""
FUNDING = "#CC79A7"
"""Purple: withdrawals, called loans, and the cost of raising cash."""
FAILURE = "#B23F00"
"""Dark red: banks that fail, and what is enough to make them."""
SUPPORT = "#009E73"
"""Green: new capital."""
STANDING = "#56B4E9"
"""Sky blue: a bank that has not failed, in a picture of the network."""

INK, UMBER, STONE, SAND = "#1F2937", "#6E6252", "#ABA08E", "#E2DCD0"
NEUTRALS = (INK, STONE, UMBER, SAND)
FAILURE_SCALE = ("#FCF3EF", "#E8A798", FAILURE, "#800F00")
NEUTRAL_SCALE = ("#F7F5F0", STONE, UMBER, INK)

HATCHES = {SHOCK: "...", MARKET: "///", FUNDING: "xxx"}

CHANNELS = {
    "loss_shock": ("the shock", SHOCK),
    "loss_credit": ("loans to banks", CREDIT),
    "loss_market": ("fire sales", MARKET),
    "loss_funding": ("raising cash", FUNDING),
}
SOURCES = {
    "shock": ("shock: {}", SHOCK),
    "debtor": ("loan to {}", CREDIT),
    "converted": ("converted loan to {}", CREDIT),
    "action": ("ordered {}", SHOCK),
    "set": ("an agent's change to {}", SHOCK),
    "price": ("fire sale of {}", MARKET),
    "funding": ("discount on {}", FUNDING),
}


def channels_in(columns: Container[str], write_offs: bool = False) -> dict[str, tuple[str, str]]:
    """The channels that a table has a column for. ``write_offs`` says that behaviours have added to ``loss_shock``."""
    channels = CHANNELS | ({"loss_shock": ("shock and write-offs", SHOCK)} if write_offs else {})
    return {column: key for column, key in channels.items() if column in columns}
