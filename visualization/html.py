"""Pieces of an HTML page. Each escapes the text that it is given."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from html import escape

import pandas as pd
from matplotlib.figure import Figure

from visualization.figures.style import png
from visualization.words import cell

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1F2937; max-width: 62rem; margin: 2rem auto; padding: 0 1.25rem; }
h1 { margin-bottom: 0.25rem; } h2 { margin-top: 2.5rem; border-bottom: 1px solid #D1D5DB; }
p, li { max-width: 50rem; overflow-wrap: anywhere; } .lead { font-size: 1.15rem; } .aside { color: #6B7280; font-size:
0.9rem; }
nav a { margin-right: 1rem; color: #0072B2; white-space: nowrap; } img { max-width: 100%; height: auto; display: block;
margin: 1rem 0; }
.table { overflow-x: auto; margin: 1rem 0; } table { border-collapse: collapse; font-size: 0.88rem; }
th, td { padding: 0.2rem 0.6rem; text-align: left; border-bottom: 1px solid #E5E7EB; vertical-align: bottom; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
@media print { nav { display: none; } img, tr { break-inside: avoid; } h2 { break-after: avoid; } }
"""
# The page can load nothing and run nothing, whatever is in it.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def paragraph(text: str, lead_in: str = "", kind: str = "") -> str:
    """A paragraph, with a bold start if there is a ``lead_in``."""
    return f'<p class="{kind}">{f"<b>{escape(lead_in)}.</b> " if lead_in else ""}{escape(text)}</p>' if text else ""


def bullets(items: Iterable[str]) -> str:
    """A list."""
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def table(frame: pd.DataFrame, most: int) -> str:
    """The first rows of a table, saying how many are left out."""
    kinds = [' class="number"' * (frame[column].dtype.kind in "iuf") for column in frame]

    def row(tag: str, texts: Iterable[str]) -> str:
        return (
            "<tr>"
            + "".join(f"<{tag}{kind}>{escape(text)}</{tag}>" for kind, text in zip(kinds, texts, strict=True))
            + "</tr>"
        )

    rows = [row("th", (str(column).replace("_", " ") for column in frame))]
    rows += [row("td", map(cell, values)) for values in frame.head(most).itertuples(index=False)]
    rest = paragraph(f"The first {most:,} of {len(frame):,} rows." * (len(frame) > most), kind="aside")
    return f'<div class="table"><table>{"".join(rows)}</table></div>{rest}' if len(frame) else ""


def picture(figure: Figure, description: str) -> str:
    """A figure, held in the page itself."""
    content, width = base64.b64encode(png(figure, 120)).decode(), round(figure.get_figwidth() * 90)
    return f'<img alt="{escape(description)}" width="{width}" src="data:image/png;base64,{content}">'


def page(title: str, opening: Iterable[str], sections: dict[str, list[str]]) -> str:
    """The whole page, with links to its sections."""
    links = "".join(f'<a href="#part{k}">{escape(heading)}</a> ' for k, heading in enumerate(sections))
    parts = [
        f'<h2 id="part{k}">{escape(heading)}</h2>\n' + "\n".join(body)
        for k, (heading, body) in enumerate(sections.items())
    ]
    head = (
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    )
    body = "\n".join([f"<h1>{escape(title)}</h1>", *opening, f"<nav>{links}</nav>", *parts])
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
