"""How long the app takes to answer a click or a slider, measured inside the browser."""

from __future__ import annotations

import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

from model_runs.benchmarks.real_banks import WORLD
from model_runs.benchmarks.timing import Row, duration, verdict

_STEPS = 4
_SHOCK = ["--rule=clearing", "--random-fail=3", "--random-loss=0.08"]
# From the click or the move until the new sentence is in the page and the frame after it has been painted.
_ACT = """([name, value]) => new Promise(done => {
    const status = () => document.querySelector(".sentence").textContent;
    const before = status(), start = performance.now();
    const look = () => status() === before && performance.now() - start < 10000
        ? requestAnimationFrame(look)
        : setTimeout(() => done((performance.now() - start) / 1000));
    if (value === null) {
        const button = [...document.querySelectorAll("button")].find(each => each.textContent.trim() === name);
        if (button.ariaDisabled === "true") return done(null);
        button.click();
    } else {
        const slider = document.querySelector(`[aria-label="${name} slider"]`);
        slider.value = value;
        slider.dispatchEvent(new Event("input"));
    }
    look();
})"""


def app(data: Path | None) -> Iterator[Row]:
    """The first rounds of a cascade, five times over, and twenty moves of a slider, each of which runs it anew.

    The server and Chromium are on the same cores.
    """
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        return
    with _opened(chromium, ["--network=scale-free", "--size=125", "--min-ratio=0.04", "--price-floor=0.8"]) as page:
        for name, seconds in (("A step", _steps(page)), ("A slider's move", _moves(page))):
            yield Row(
                f"{name} in the app, 125 banks",
                _spread(seconds),
                target="under 200 ms",
                met=verdict(max(seconds) < 0.2),
            )
    if data:
        with _opened(chromium, [flag.format(data=data) for flag in WORLD]) as page:
            yield Row("A step in the app, 4,548 real banks", _spread(_steps(page)))
            yield Row("A slider's move in the app, 4,548 real banks", _spread(_moves(page)))


def _spread(seconds: list[float]) -> str:
    return f"{duration(median(seconds))}, at worst {duration(max(seconds))}"


def _steps(page: Any) -> list[float]:
    timed = [(name, _timed(page, name)) for name in (["Step"] * _STEPS + ["Reset"]) * 5]
    return [seconds for name, seconds in timed if seconds and name == "Step"]


def _moves(page: Any) -> list[float]:
    return [_timed(page, "Random loss", 0.04 + 0.004 * k) for k in range(20)]


def _timed(page: Any, name: str, value: float | None = None) -> float:
    page.wait_for_timeout(300)
    return page.evaluate(_ACT, [name, value]) or 0.0


@contextmanager
def _opened(chromium: str, options: list[str]) -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    command = [sys.executable, "-m", "model_runs", "app", "--port=0", *options, *_SHOCK]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server,
        sync_playwright() as playwright,
    ):
        try:
            assert server.stdout
            page = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"]).new_page()
            page.goto(server.stdout.readline().split()[3])
            page.locator(".bank").first.wait_for()
            yield page
        finally:
            server.terminate()
