"""The progress bar."""

from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from geochange._notes import logger
from geochange._run.blocks import Advance


@contextmanager
def pixel_progress(total: int, done: int, shown: bool, is_even: bool) -> Iterator[Advance]:
    """Rate and time left on stderr, if that is a terminal.

    Unless all ground takes about as long, they come from the whole run and not its last moments.
    """
    with tqdm(
        total=total, initial=done, unit="px", unit_scale=True, smoothing=0.05 * is_even,
        leave=False, disable=None if shown else True,
    ) as bar:  # fmt: skip

        def advance(pixels: float) -> None:
            bar.update(min(pixels, total - bar.n))

        if bar.disable or not logger.handlers:
            yield advance
        else:
            with logging_redirect_tqdm([logger]):
                yield advance
