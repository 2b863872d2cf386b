"""Where the streets, houses and trees are, in metres from the top left corner."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.random import Generator

from geochange._types import Doubles

SIZE = 256

_LOT_WIDTH = 21
_SETBACK = 19
_ROOFS = (
    (104, 99, 95),
    (128, 120, 112),
    (88, 88, 92),
    (140, 104, 86),
    (150, 146, 140),
    (112, 98, 86),
)


@dataclass(frozen=True)
class House:
    """Attributes:
    frame: 2 x 3, from metres along and away from the street to the scene.
    wings: centre and half size, in that frame, of each rectangle under a hipped roof.
    stands: whether it is there at each date.
    """

    frame: Doubles
    wings: tuple[tuple[float, float, float, float], ...]
    roof: tuple[int, int, int]
    stands: tuple[bool, bool]
    has_pool: bool

    def place(self, *points: tuple[float, float]) -> Doubles:
        return np.asarray(np.array(points) @ self.frame[:, :2].T + self.frame[:, 2])

    def rectangle(self, x: float, y: float, half_x: float, half_y: float) -> Doubles:
        corners = ((-1, -1), (1, -1), (1, 1), (-1, 1))
        return self.place(*((x + i * half_x, y + j * half_y) for i, j in corners))

    @property
    def driveway(self) -> Doubles:
        return self.rectangle(self.wings[1][0], -_SETBACK / 2 - 2, 2.4, _SETBACK / 2 - 2)


@dataclass(frozen=True)
class Suburb:
    """`trees` is N x 3: position and radius."""

    streets: list[Doubles]
    houses: list[House]
    trees: Doubles


def lay_out() -> Suburb:
    """Three streets: the last is built up between the dates, and the first loses two houses."""
    rng = np.random.default_rng(7)
    x = np.linspace(-10, SIZE + 10, 80)
    streets = [np.column_stack([x, _street(x, row)]) for row in range(3)]
    streets.append(np.column_stack([30 + 4 * np.sin(x / 70), x]))
    houses = []
    for row in range(3):
        for side in (-1, 1):
            for lot, along in enumerate(range(54, SIZE - 8, _LOT_WIDTH)):
                is_new = (row == 2 and lot >= 2) or (row, side, lot) in ((1, 1, 7), (1, 1, 8))
                is_razed = (row, side, lot) in ((0, 1, 2), (0, -1, 6))
                houses.append(_house(rng, row, side, along, (not is_new, not is_razed)))
    taken = shapely.union_all(
        [shapely.LineString(street).buffer(6) for street in streets]
        + [shapely.Polygon(h.rectangle(*wing)).buffer(1) for h in houses for wing in h.wings]
        + [shapely.Polygon(h.driveway) for h in houses]
    )
    trees = np.column_stack([rng.uniform(0, SIZE, (900, 2)), rng.uniform(1.5, 4.2, 900)])
    clear = shapely.distance(taken, shapely.points(trees[:, :2])) > trees[:, 2]
    return Suburb(streets, houses, trees[clear])


def _street(x: Doubles, row: int) -> Doubles:
    return np.asarray(42 + 84 * row + 8 * np.sin(x / 60 + 0.5 * row))


def _house(rng: Generator, row: int, side: int, along: float, stands: tuple[bool, bool]) -> House:
    here, ahead = _street(np.array([along, along + 1]), row)
    angle = math.atan(ahead - here)
    tangent = np.array([math.cos(angle), math.sin(angle)])
    normal = side * np.array([-tangent[1], tangent[0]])
    origin = np.array([along, here]) + (_SETBACK + rng.uniform(-0.5, 1.5)) * normal
    half_x, half_y, hand = rng.uniform(6.2, 7.8), rng.uniform(5, 6.8), rng.choice([-1, 1])
    garage = (hand * (half_x - 3.4), -half_y + 1, 3.4, rng.uniform(4, 5.2))
    return House(
        np.column_stack([tangent, normal, origin]),
        ((0, 0, half_x, half_y), garage),
        _ROOFS[rng.integers(len(_ROOFS))],
        stands,
        has_pool=all(stands) and rng.random() < 0.2,
    )
