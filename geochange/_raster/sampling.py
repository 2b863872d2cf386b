"""Bounded, repeatable samples of a scene."""

import math
from collections.abc import Iterator

from geochange._box import Box

_GATHERED = 1536  # the longest side at which the scene is collected
_GOLDEN = (math.sqrt(5) - 1) / 2


def spread(count: int) -> Iterator[int]:
    """Every number below `count` once, in an order of which any start is evenly spread."""
    step = max(round(count * _GOLDEN), 1)
    while math.gcd(step, count) != 1:
        step += 1
    return ((count // 2 + index * step) % count for index in range(count))


def spread_cells(box: Box, size: int) -> Iterator[Box]:
    """The tiles of `box` in spread order, so that a caller can stop once it has enough."""
    cols = math.ceil(box.width / size)
    for index in spread(cols * math.ceil(box.height / size)):
        row, col = divmod(index, cols)
        yield Box(0, 0, size, size).moved(box.top + row * size, box.left + col * size) & box


def thumbnail_step(shape: tuple[int, int]) -> int:
    """Pixels to one of the preview's. A power of two, so that it divides the block size."""
    return 1 << max(math.ceil(math.log2(max(shape) / _GATHERED)), 0)


def thumbnail_box(box: Box, step: int) -> Box:
    return Box(*(math.ceil(edge / step) for edge in box))
