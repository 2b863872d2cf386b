"""How fast an engine is, with no reading, overlap or writing."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from geochange._engines.base import Engine
from geochange._types import Array


def megapixels_a_second(engine: Engine, first: Array, second: Array, seconds: float) -> float:
    """On copies of one C x H x W window of each date."""
    pixels: int = first.shape[1] * first.shape[2]
    count = engine.batch_size(pixels)
    pre, post = np.stack([first] * count), np.stack([second] * count)

    def lane(_: int) -> float:
        engine.predict(pre, post)  # the first run plans and allocates
        start, runs = time.perf_counter(), 0
        while time.perf_counter() - start < seconds:
            engine.predict(pre, post)
            runs += 1
        return runs * count * pixels / 1e6 / (time.perf_counter() - start)

    with ThreadPoolExecutor(engine.lanes) as pool:
        return sum(pool.map(lane, range(engine.lanes)))
