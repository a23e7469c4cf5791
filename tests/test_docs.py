"""Every command and every Python example in the README and the docs runs, page by page, top to bottom.

A block with title="NAME" is a file. A ``text`` block straight after a command or example is part of what it prints.
"""

import contextlib
import importlib
import io
import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_A_SERVER = re.compile(r"^knockon app|--scheduler")  # test_browser.py and test_interruptions.py run these


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_the_links_lead_somewhere(page, write, knockon):
    text, names, printed = page.read_text(), {"__name__": "docs"}, ""
    for language, title, body in re.findall(r'(?ms)^```(\w*)(?: title="(.*?)")?\n(.*?)^```$', text):
        if title:
            write(title, body)
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(body, names)
            printed = output.getvalue()
        elif language == "sh":
            lines = [line.removeprefix(".venv/bin/") for line in body.replace("\\\n", " ").splitlines()]
            commands = [
                shlex.split(line, comments=True)
                for line in lines
                if line.startswith("knockon ") and not NEEDS_A_SERVER.search(line)
            ]
            printed = "".join(knockon(*words[1:]).stdout for words in commands)
        elif language == "text":
            for passage in body.split("\n...\n"):
                assert " ".join(passage.split()) in " ".join(printed.split())
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("package", ["abm", "model_runs", "visualization"])
def test_the_api_reference_lists_just_the_public_names(package):
    section = (ROOT / "docs/api.md").read_text().split(f"## `{package}`")[1].split("\n## ")[0]
    module = importlib.import_module(package)
    assert sorted(re.findall(r"(?m)^\| `(\w+)", section)) == sorted(module.__all__)
    assert all(getattr(module, name).__doc__ for name in module.__all__)
