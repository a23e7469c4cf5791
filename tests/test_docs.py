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
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"(?ms)^```.*?^```$", "", page.read_text("utf-8"))


def anchors(page):
    """The names that GitHub and the site give to a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@each_page
def test_the_examples_run(page, write, knockon):
    text, names, printed = page.read_text("utf-8"), {"__name__": "docs"}, ""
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


@each_page
def test_the_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", prose(PAGES[0])))
    assert linked == {page.name for page in PAGES[1:]} - {"index.md"}


@pytest.mark.parametrize("package", ["abm", "model_runs", "visualization"])
def test_the_api_reference_lists_just_the_public_names(package):
    listed = re.findall(rf"(?m)^\.\. auto\w+:: {package}\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"))
    module = importlib.import_module(package)
    assert sorted(listed) == sorted(module.__all__)
    assert all(getattr(module, name).__doc__ for name in module.__all__)
