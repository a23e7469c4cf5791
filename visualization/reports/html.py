"""Pieces of an HTML page. Each escapes the text that it is given."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from html import escape

import pandas as pd
from matplotlib.figure import Figure

from visualization.figures.style import png
from visualization.text.words import cell

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1F2937; max-width: 62rem; margin: 2rem auto; padding: 0 1.25rem; }
h1 { margin-bottom: 0.25rem; line-height: 1.2; overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #D1D5DB; }
h3 { font-size: 1rem; margin: 1.5rem 0 -0.5rem; break-after: avoid; }
p, li { max-width: 50rem; overflow-wrap: anywhere; } ul { padding-left: 1.25rem; } li { margin: 0.3rem 0; }
.lead { font-size: 1.15rem; } .aside { color: #5B6472; font-size: 0.9rem; } .swipe { display: none; }
.caveats { max-width: 48rem; background: #F7F5F0; border-left: 0.3rem solid #1F2937; padding: 0.5rem 0.9rem; }
.caveats ul { margin: 0; }
nav a { display: inline-block; margin: 0.3rem 1rem 0.3rem 0; color: inherit; }
img { max-width: 100%; height: auto; display: block; } .table, .figure { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: 0.88rem; }
th, td { padding: 0.2rem 0.6rem; text-align: left; border-bottom: 1px solid #E5E7EB; vertical-align: bottom; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
@media screen and (max-width: 640px) {
  body { margin-top: 1rem; padding: 0 0.9rem; } h1 { font-size: 1.6rem; } .lead { font-size: 1.05rem; }
  .figure img { max-width: none; width: calc(0.75 * var(--width)); } .swipe { display: block; margin-top: -0.75rem; }
}
@media print {
  body { font-size: 10.5pt; margin: 0; padding: 0; } .lead { font-size: 1.1em; } nav { display: none; }
  .table, .figure { overflow: visible; } .figure img { max-height: 12.5cm; object-fit: contain; }
  table { font-size: 8pt; } th, td { padding: 0.1rem 0.3rem; } td:not(.number) { overflow-wrap: break-word; }
  .figure, .caveats, tr { break-inside: avoid; } h2 { break-after: avoid; margin-top: 1.5rem; }
}
"""
# The page can load nothing and run nothing, whatever is in it.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def paragraph(text: str, lead_in: str = "", kind: str = "") -> str:
    """A paragraph, with a bold start if there is a ``lead_in``."""
    return f'<p class="{kind}">{f"<b>{escape(lead_in)}.</b> " if lead_in else ""}{escape(text)}</p>' if text else ""


def bullets(items: Iterable[str]) -> str:
    """A list."""
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def table(frame: pd.DataFrame, most: int, caption: str = "") -> str:
    """The first rows of a table, saying how many are left out."""
    kinds = [' class="number"' * (frame[column].dtype.kind in "iuf") for column in frame]

    def row(tag: str, texts: Iterable[str]) -> str:
        return (
            "<tr>"
            + "".join(f"<{tag}{kind}>{escape(text)}</{tag}>" for kind, text in zip(kinds, texts, strict=True))
            + "</tr>"
        )

    head = row("th", (str(column).replace("_", " ") for column in frame))
    rows = [row("td", map(cell, values)) for values in frame.head(most).itertuples(index=False)]
    rest = paragraph(f"The first {most:,} of {len(frame):,} rows." * (len(frame) > most), kind="aside")
    whole = f'<div class="table"><table><thead>{head}</thead>{"".join(rows)}</table></div>'
    return f"{f'<h3>{escape(caption)}</h3>' * bool(caption)}{whole}{rest}" if len(frame) else ""


def caveats(items: list[str]) -> str:
    """A box of what a reader must know, if there is anything."""
    return f'<div class="caveats" role="note"><b>Read this with care</b>{bullets(items)}</div>' if items else ""


def picture(figure: Figure, description: str) -> str:
    """A figure, held in the page itself."""
    return _image("png", png(figure, 120), round(figure.get_figwidth() * 90), description)


def drawing(svg: str, description: str) -> str:
    """An SVG document as an image, in which nothing can run."""
    return _image("svg+xml", svg.encode(), 800, description)


def _image(kind: str, content: bytes, width: int, description: str) -> str:
    source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
    image = f'<img alt="{escape(description)}" width="{width}" style="--width:{width}px" src="{source}">'
    return f'<div class="figure">{image}</div><p class="aside swipe" hidden>Scroll sideways for the rest.</p>'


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
