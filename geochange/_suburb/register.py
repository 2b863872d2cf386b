"""The suburb's register of buildings, which is somewhat out of date and a little off its roofs."""

import numpy as np
import shapely

from geochange._suburb.layout import Suburb
from geochange._types import Array

_OFFSET = (1.2, -0.9)  # metres
_KNOWN = 3  # it has one in so many of the new houses


def register(suburb: Suburb) -> tuple[Array, Array]:
    """The footprints, in metres from the top left corner, and their numbers as text."""
    new = [house for house in suburb.houses if not house.stands[0]]
    houses = [house for house in suburb.houses if house.stands[0]] + new[::_KNOWN]
    footprints = [
        shapely.union_all([shapely.Polygon(house.rectangle(*w) + _OFFSET) for w in house.wings])
        for house in houses
    ]
    numbers = [f"{number + 1:05d}" for number in range(len(houses))]
    return shapely.simplify(footprints, 0.01), np.array(numbers, object)
