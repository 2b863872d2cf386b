"""Checking the results in the browser."""

import os
from pathlib import Path

from geochange._notes import logger
from geochange._raster import gdal
from geochange._review.server import listen, open_browser, serve
from geochange._review.session import Desk
from geochange._types import PathLike


def review(
    results: PathLike,
    *,
    port: int = 0,
    browser: bool = True,
    pre: PathLike | None = None,
    post: PathLike | None = None,
) -> None:
    """Serve the results of `detect` or `batch` on 127.0.0.1, until Ctrl-C or SIGTERM.

    It prints the page's address on stdout. Verdicts go into the folder, as docs/review.md says.

    Args:
        results: the folder that the run wrote.
        port: 0 takes a free one.
        browser: open the page.
        pre: the new place of the earlier imagery, if that has moved.
        post: likewise for the later.
    """

    def announce(address: str) -> None:
        print(address, flush=True)
        logger.info("Open that address to review %s. Ctrl-C ends the review.", results)
        if browser:
            open_browser(address)
        desk.prepare()

    first, second = (None if path is None else os.fspath(path) for path in (pre, post))
    with listen(port) as listener, gdal.capped_cache():
        desk = Desk(Path(results), (first, second))
        serve(desk, listener, announce)
        desk.close()
