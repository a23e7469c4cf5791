"""How long the app takes to answer a click, measured inside the browser."""

from __future__ import annotations

import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from model_runs.benchmarks.real_banks import WORLD
from model_runs.benchmarks.timing import Row, duration, verdict

_STEPS = 4
_SHOCK = ["--rule=clearing", "--random-fail=3", "--random-loss=0.08"]
# From the click until the new sentence is in the page and the frame after it has been painted.
_CLICK = """name => new Promise(done => {
    const status = () => document.querySelector("[role=status]").textContent;
    const before = status(), start = performance.now();
    const look = () => status() === before && performance.now() - start < 10000
        ? requestAnimationFrame(look)
        : setTimeout(() => done((performance.now() - start) / 1000));
    const button = [...document.querySelectorAll("button")].find(each => each.textContent.trim() === name);
    if (button.disabled) return done(null);
    button.click();
    look();
})"""


def app(data: Path | None) -> Iterator[Row]:
    """The first rounds of a cascade, five times over, with the server and Chromium on the same cores."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        return
    fire_sale = ["--network=scale-free", "--size=125", "--min-ratio=0.04", "--price-floor=0.8"]
    steps = _steps(chromium, fire_sale)
    yield Row(
        "A step in the app, 125 banks",
        f"{duration(median(steps))}, at worst {duration(max(steps))}",
        target="under 200 ms",
        met=verdict(max(steps) < 0.2),
    )
    if data:
        steps = _steps(chromium, [flag.format(data=data) for flag in WORLD])
        yield Row("The same, 4,548 real banks", f"{duration(median(steps))}, at worst {duration(max(steps))}")


def _steps(chromium: str, options: list[str]) -> list[float]:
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
            steps = []
            for name in (["Step"] * _STEPS + ["Reset"]) * 5:
                page.wait_for_timeout(300)
                if (seconds := page.evaluate(_CLICK, name)) and name == "Step":
                    steps.append(seconds)
            return steps
        finally:
            server.terminate()
