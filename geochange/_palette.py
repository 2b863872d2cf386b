"""The colours of change, the same in rasters, layers and pictures."""

import colorsys
import math
from collections.abc import Sequence

from geochange._layers import APPEARED, CHANGED, REMOVED, Status

Colour = tuple[int, int, int]

UNCHANGED: Colour = (245, 245, 245)
OTHER: Colour = (160, 160, 160)
UNSEEN: Colour = (200, 120, 255)
# These stay apart for colour-blind readers.
BY_TYPE: dict[int, Colour] = {
    APPEARED: (255, 106, 0),
    REMOVED: (0, 150, 255),
    CHANGED: (255, 221, 0),
}
BY_STATUS: dict[str, Colour] = {
    Status.UNCHANGED: OTHER,
    Status.REMOVED: BY_TYPE[REMOVED],
    Status.EXTENDED: (190, 0, 60),
    Status.ALTERED: BY_TYPE[CHANGED],
    Status.BUILT: (26, 152, 80),
    Status.NEW: BY_TYPE[APPEARED],
    Status.NOT_SEEN: UNSEEN,
}
_FROM_INTACT_TO_DESTROYED = ((26, 152, 160), (255, 221, 0), (255, 127, 0), (190, 0, 60))


def grade_colours(count: int) -> list[Colour]:
    return [_FROM_INTACT_TO_DESTROYED[math.ceil(3 * n / (count - 1))] for n in range(count)]


def class_colours(count: int, given: Sequence[str]) -> list[Colour]:
    """The card's `#rrggbb` colours, or hues that lie far apart."""
    if given:
        return [(int(text[1:3], 16), int(text[3:5], 16), int(text[5:], 16)) for text in given]
    hues = (colorsys.hsv_to_rgb((0.1 + 0.382 * index) % 1, 0.7, 0.85) for index in range(count))
    return [(int(255 * red), int(255 * green), int(255 * blue)) for red, green, blue in hues]
