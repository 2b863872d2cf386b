"""A pixel grid as an immutable value, and arithmetic between grids."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from affine import Affine

from geochange._box import Box
from geochange._raster import geodesy
from geochange._types import Doubles

ALIGNMENT_TOLERANCE = 0.02  # pixels: grids this close differ by rounding only
_ROUNDING = 1e-6  # pixels
_EDGE_POINTS = 32  # straight edges bend in another CRS


def apply(transform: Affine, points: Doubles) -> Doubles:
    """Map N x 2 points."""
    a, b, c, d, e, f = transform[:6]
    x, y = points.T
    with np.errstate(invalid="ignore"):
        return np.column_stack([a * x + b * y + c, d * x + e * y + f])


def compose(outer: Affine, inner: Affine) -> Affine:
    """The transform that applies `inner` and then `outer`, with any release of affine."""
    product = np.reshape(outer[:9], (3, 3)) @ np.reshape(inner[:9], (3, 3))
    return Affine(*product[:2].ravel().tolist())


def outline(box: Box) -> shapely.Polygon:
    return shapely.box(box.left, box.top, box.right, box.bottom)


def centres_within(geometry: shapely.Geometry) -> Box:
    """The box of the pixels whose centres lie within the bounds of `geometry`."""
    if geometry.is_empty:
        return Box(0, 0, 0, 0)
    left, top, right, bottom = (math.ceil(v - 0.5 - _ROUNDING) for v in geometry.bounds)
    return Box(top, left, bottom, right)


@dataclass(frozen=True)
class Grid:
    """Pixel coordinates are (column, row), from the outer corner of the first pixel."""

    height: int
    width: int
    transform: Affine
    crs: str | None

    @property
    def box(self) -> Box:
        return Box(0, 0, self.height, self.width)

    @property
    def is_located(self) -> bool:
        """False for a plain picture, which GDAL gives the identity transform."""
        return self.crs is not None or tuple(self.transform[:6]) != (1, 0, 0, 0, 1, 0)

    @cached_property
    def centre(self) -> Doubles:
        return np.asarray(apply(self.transform, np.array([[self.width / 2, self.height / 2]]))[0])

    @cached_property
    def pixel_metres(self) -> tuple[float, float] | None:
        """A central pixel's true width and height on the ground, if the CRS tells."""
        if self.crs is None:
            return None
        points = np.array([[0, 0], [1, 0], [0, 1]]) + np.array([self.width / 2, self.height / 2])
        x, y = apply(self.transform, points).T
        width, height = geodesy.distances(x, y, self.crs)
        return float(width), float(height)

    def cut(self, box: Box) -> "Grid":
        """The grid of `box`, which may reach outside this one."""
        return self._derived(*box.shape, Affine.translation(box.left, box.top))

    def resized(self, height: int, width: int) -> "Grid":
        """The same ground in another number of pixels."""
        return self._derived(height, width, Affine.scale(self.width / width, self.height / height))

    def shifted(self, cols: float, rows: float) -> "Grid":
        return self._derived(self.height, self.width, Affine.translation(cols, rows))

    def upright(self) -> "Grid":
        """The same pixels with columns running east and rows south, as networks expect them."""
        a, b, _, _, e, _ = self.transform[:6]
        if not self.is_located or abs(a) < abs(b):
            return self
        cols, rows = a < 0, e > 0
        flip = Affine(1 - 2 * cols, 0, cols * self.width, 0, 1 - 2 * rows, rows * self.height)
        return self._derived(self.height, self.width, flip)

    def _derived(self, height: int, width: int, to_self: Affine) -> "Grid":
        return replace(self, height=height, width=width, transform=compose(self.transform, to_self))

    def to_pixels(self, coordinates: Doubles, crs: str | None) -> Doubles:
        """N x 2 map coordinates in `crs` as pixel coordinates."""
        x, y = geodesy.reproject(
            coordinates[:, 0], coordinates[:, 1], crs, self.crs, self.centre[0]
        )
        return apply(~self.transform, np.column_stack([x, y]))

    def locate(self, points: Doubles, other: "Grid") -> Doubles:
        """N x 2 pixel coordinates of this grid as those of `other`."""
        return other.to_pixels(apply(self.transform, points), self.crs)

    def offset_in(self, other: "Grid", offset: tuple[float, float]) -> tuple[float, float]:
        """Columns and rows of this grid as those of `other`, at that one's centre."""
        centre = other.locate(np.array([[other.width / 2, other.height / 2]]), self)
        start, end = self.locate(centre + np.array([(0, 0), offset]), other)
        cols, rows = (end - start).round(6).tolist()
        return cols, rows

    def project(self, geometry: shapely.Geometry, other: "Grid") -> shapely.Geometry:
        """A polygon in this grid's pixels in those of `other`; empty if it has no place there."""
        if not geodesy.same_crs(self.crs, other.crs) and geometry.length:
            geometry = shapely.segmentize(geometry, geometry.length / (4 * _EDGE_POINTS))
        points = self.locate(shapely.get_coordinates(geometry), other)
        if not np.isfinite(points).all():
            return shapely.Polygon()
        return shapely.make_valid(shapely.transform(geometry, lambda _: points))

    def common_ground(self, other: "Grid") -> shapely.Geometry:
        """What both grids cover, in this one's pixels.

        The smaller grid is the one that is projected: a world map has no outline in a UTM zone.
        """
        own, others = outline(self.box), outline(other.box)
        if other._ground_area <= self._ground_area:
            return other.project(others, self).intersection(own)
        return other.project(self.project(own, other).intersection(others), self).intersection(own)

    @property
    def _ground_area(self) -> float:
        return self.box.area * math.prod(self.pixel_metres or (0, 0))

    def alignment(self, other: "Grid") -> Affine | None:
        """The whole-pixel shift and flips from this grid's pixels to `other`'s, if that is all."""
        corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [0.5, 0.5]]) * [self.width, self.height]
        there = self.locate(corners, other)
        if not np.isfinite(there).all():
            return None
        left, top = np.round(there[0]).tolist()
        cols, rows = np.where(there[3] < there[0], -1, 1).tolist()
        exact = Affine(cols, 0, left, 0, rows, top)
        return exact if np.abs(apply(exact, corners) - there).max() < ALIGNMENT_TOLERANCE else None


def map_outline(grid: Grid, crs: str | None) -> shapely.Polygon:
    """In the coordinates of `crs`. They are infinite if it has no place there."""
    around = outline(grid.box)
    dense = shapely.segmentize(around, around.length / (4 * _EDGE_POINTS))
    placed = shapely.transform([dense], lambda xy: apply(grid.transform, xy))
    return geodesy.moved(placed, grid.crs, crs)[0]


def bounds_of(grids: Iterable[Grid], crs: str | None) -> tuple[float, float, float, float] | None:
    """To read the features of a file in `crs` by. None if the grids have no place in it."""
    points = shapely.get_coordinates([map_outline(grid, crs) for grid in grids])
    if not np.isfinite(points).all():
        return None
    (left, bottom), (right, top) = points.min(0).tolist(), points.max(0).tolist()
    if geodesy.is_geographic(crs) and (left < -180 or right > 180 or right - left > 180):
        left, right = -360, 360  # across the dateline
    return left, bottom, right, top
