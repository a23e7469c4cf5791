"""Fits Markdown that is written to be read in the repository to the site."""

import re
from pathlib import Path

from sphinx.application import Sphinx

README = Path(__file__).parents[2] / "README.md"


def open_with_the_readme(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        app.env.note_dependency(README)
        source[0] = README.read_text("utf-8").replace("](docs/", "](") + "\n" + source[0]


def caption_files(app: Sphinx, page: str, source: list[str]) -> None:
    """A block with title="NAME" is a file, and is shown under that name."""
    titled = re.sub(r'(?m)^```(\w+) title="(.*)"$', r"```{code-block} \1\n:caption: \2\n", source[0])
    source[0] = titled.replace("```{code-block} csv", "```{code-block} text")


def setup(app: Sphinx) -> None:
    app.connect("source-read", open_with_the_readme)
    app.connect("source-read", caption_files)
