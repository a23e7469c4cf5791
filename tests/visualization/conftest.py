"""One server and one Chromium for all browser tests."""

import os
import shutil
import signal
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from browsing import choose_example
from playwright.sync_api import expect, sync_playwright
from processes import started

QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"

expect.set_options(timeout=30_000)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """The app as on a user's first day: Solara has no memory of it, and nothing says that this is a test."""
    home = tmp_path_factory.mktemp("app")
    calls = home / "calls.txt"
    calls.touch()
    env = {name: value for name, value in os.environ.items() if not name.startswith(("SOLARA_", "PYTEST_"))}
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), env.get("PYTHONPATH")]))
    env |= {"SOLARA_HOME": str(home), "CALLS": str(calls), "PYTHONPATH": path}
    with started("watched_knockon", "app --port 0", env=env, cwd=home, stdout=subprocess.PIPE) as process:
        address = process.stdout.readline().split()[3]
        yield SimpleNamespace(address=address, calls=calls)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert calls.read_text() == ""


@pytest.fixture(scope="session")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("there is no chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*QUIET.split(), "--disable-sync"])


def cut_short_by_leaving(request):
    """Chromium reports a left page's beacon as aborted, although it arrives, and a reload can overtake the icon."""
    icon = "/favicon." in request.url and request.failure == "net::ERR_ABORTED"
    return icon or "/_solara/api/close/" in request.url


@pytest.fixture
def new_tab(browser, server):
    """Opens the app. The test then fails on a console error, a failed request or a request to anywhere else.

    Tabs share cookies and storage, unless one is ``fresh``.
    """
    contexts, faults = [browser.new_context()], []
    own = (f"{server.address}/", f"{server.address.replace('http', 'ws')}/", "blob:", "data:")

    def new_tab(example=None, *, address=server.address, size=(1280, 720), fresh=False):
        if fresh:
            contexts.append(browser.new_context())
        page = contexts[-1 if fresh else 0].new_page()
        page.set_viewport_size({"width": size[0], "height": size[1]})
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("requestfailed", lambda request: cut_short_by_leaving(request) or faults.append(request))
        page.on("response", lambda response: response.status >= 400 and faults.append(response))
        for event in ("request", "websocket"):
            page.on(event, lambda request: request.url.startswith(own) or faults.append(request))
        page.goto(address)
        expect(page.locator(".knockon h1")).to_be_attached()
        if example:
            choose_example(page, example)
        return page

    yield new_tab
    found = list(faults)
    for context in contexts:
        context.close()
    assert found == []
