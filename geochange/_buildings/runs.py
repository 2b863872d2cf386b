"""Many polygons at once as runs of pixels. They may overlap, as no image of labels allows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from geochange._types import Array, Mask


@dataclass(frozen=True)
class Runs:
    """Sorted by `owner`, the index of the polygon. `start` is a flat index into an image."""

    owner: Array
    start: Array
    length: Array
    width: int

    @classmethod
    def of(cls, polygons: Array, width: int) -> "Runs":
        """The pixels whose centres lie inside. A polygon without any gets the one it is in."""
        rings, owner = shapely.get_rings(polygons, return_index=True)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        edges = np.flatnonzero(ring[:-1] == ring[1:])
        low, high = np.sort(np.ceil(points[[edges, edges + 1], 1] - 0.5).astype(int), 0)
        edge, row = spread(low, high - low)
        (x0, y0), (x1, y1) = points[edges[edge]].T, points[edges[edge] + 1].T
        col = np.ceil(x0 + (row + 0.5 - y0) * (x1 - x0) / (y1 - y0) - 0.5).astype(int)
        owner = owner[ring[edges[edge]]]
        order = np.lexsort([col, row, owner])
        first, last = order[::2], order[1::2]
        runs = np.stack([owner[first], (row * width + col)[first], col[last] - col[first]])
        runs = runs[:, runs[2] > 0]
        tiny = np.setdiff1d(np.arange(len(polygons)), runs[0])
        spots = shapely.get_coordinates(shapely.point_on_surface(polygons[tiny])).astype(int)
        runs = np.hstack([runs, [tiny, spots @ (1, width), np.ones_like(tiny)]])
        owner, start, length = runs[:, np.argsort(runs[0], kind="stable")]
        return cls(owner, start, length, width)

    @cached_property
    def _firsts(self) -> Array:
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    @cached_property
    def pixels(self) -> Array:
        """How many each polygon has."""
        return np.asarray(np.add.reduceat(self.length, self._firsts))

    def starts(self, shifts: Array) -> Array:
        """After moving all by one shift in columns and rows, or each polygon by its own."""
        offsets = shifts @ (1, self.width)
        return np.asarray(self.start + (offsets[self.owner] if offsets.ndim else offsets))

    def share(self, counted: Array, shifts: Array) -> Array:
        """How much of each moved polygon lies on a mask, given as its `running_count`."""
        start = self.starts(shifts)
        inside = counted.take(start + self.length) - counted.take(start)
        return np.asarray(np.add.reduceat(inside, self._firsts, dtype=np.int32) / self.pixels)


def running_count(mask: Mask) -> Array:
    """For each flat index, the pixels before it. That overflows, but no run's difference does."""
    counted = np.zeros(mask.size + 1, np.uint16)
    np.cumsum(mask.view(np.uint8), dtype=np.uint16, out=counted[1:])
    return counted


def spread(start: Array, length: Array) -> tuple[Array, Array]:
    """For all numbers of these ranges: the index of the range, and the number."""
    index = np.repeat(np.arange(len(start)), length)
    return index, np.arange(len(index)) + (start - np.cumsum(length) + length)[index]
