"""The progress bar."""

from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from geochange._jobs.blocks import Advance
from geochange._notes import logger


@contextmanager
def pixel_progress(total: int, done: int, shown: bool) -> Iterator[Advance]:
    """Rate and time left on stderr, if that is a terminal."""
    with tqdm(
        total=total, initial=done, unit="px", unit_scale=True, smoothing=0.05, leave=False,
        disable=None if shown else True,
    ) as bar:  # fmt: skip

        def advance(pixels: float) -> None:
            bar.update(min(pixels, total - bar.n))

        if bar.disable or not logger.handlers:
            yield advance
        else:
            with logging_redirect_tqdm([logger]):
                yield advance
