"""The review page on 100,000 polygons, and the gain of learning from verdicts.

    python -m benchmarks.review [page|gain]

`page` needs Chromium, and Linux for the memory. `gain` needs ../shared.
"""

import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright

import geochange
from benchmarks import review_gain
from benchmarks.common import WORK, create, print_machine, print_table, scene

SIDE = 12_288
_PITCH, _ROOF = 38, 16  # pixels
_STEPS = 30
# Milliseconds from a key until the map has drawn another polygon with all its tiles.
_TIMED = """async (key) => {
  const map = document.getElementById("map"), shown = map.dataset.shows, start = performance.now();
  document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
  do await new Promise(requestAnimationFrame);
  while (map.dataset.shows === shown || map.ariaBusy === "true");
  return performance.now() - start;
}"""


def results() -> Path:
    """Real imagery without overviews, and the polygons of a lattice of squares laid over it."""
    pre, post = scene(SIDE, SIDE)
    if not ((out := WORK / "review") / "summary.json").exists():
        roofs = np.arange(SIDE) % _PITCH < _ROOF
        greys = np.random.default_rng(0).integers(130, 256, (SIDE // _PITCH + 1,) * 2, np.uint8)
        with create(mask := WORK / "review-mask.tif", SIDE, SIDE, count=1) as dst:
            squares = greys.repeat(_PITCH, 0).repeat(_PITCH, 1)[:SIDE, :SIDE]
            dst.write(squares * (roofs & roofs[:, None]), 1)
        geochange.detect(pre, post, out, align=False, screen=False, model="irmad", threshold=1)
        geochange.vectorize(mask, out / "changes.gpkg", overwrite=True)
        shutil.copy(out / "changes.gpkg", WORK / "review.gpkg")
    (out / "verdicts.sqlite").unlink(missing_ok=True)
    shutil.copy(WORK / "review.gpkg", out / "changes.gpkg")
    return out


def _settled(page: Page, start: float) -> str:
    page.evaluate("new Promise(requestAnimationFrame)")
    page.wait_for_function("() => document.getElementById('map').ariaBusy === 'false'")
    return f"{time.perf_counter() - start:.2f} s"


def _steps(page: Page, key: str, pause: float) -> str:
    seconds = []
    for _ in range(_STEPS):
        page.wait_for_timeout(1000 * pause)
        seconds.append(page.evaluate(_TIMED, key) / 1000)
    return f"{statistics.median(seconds):.2f} s, at most {max(seconds):.2f} s"


def _figures(folder: Path) -> Iterator[tuple[str, str]]:
    command = [sys.executable, "-m", "geochange", "review", str(folder), "--no-browser"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1366, "height": 680})
        page.set_content("<canvas></canvas>A user's browser is running already.")
        page.screenshot()
        page.wait_for_timeout(3000)
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout is not None
                address, printed = server.stdout.readline(), time.perf_counter() - start
                page.goto(address)
                yield "From the command to the first view", _settled(page, start)
                yield "Of that, until the address is printed", f"{printed:.2f} s"
                yield "Polygons", page.inner_text("#position").partition(" of ")[2]
                yield "Accept, to the next change; after a look of 0.3 s", _steps(page, "a", 0.3)
                yield "The same with no pause", _steps(page, "a", 0)
                start = time.perf_counter()
                page.keyboard.press("m")
                yield "The whole map, without overviews", _settled(page, start)
                status = Path(f"/proc/{server.pid}/status").read_text()
                peak = int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
                yield "The server's peak memory", f"{peak:.0f} MB"
            finally:
                server.terminate()


def main() -> None:
    wanted = sys.argv[1:] or ["page", "gain"]
    print_machine()
    if "page" in wanted:
        print_table(("Step", "Measured"), _figures(results()))
    if "gain" in wanted:
        review_gain.print_gains()


if __name__ == "__main__":
    main()
