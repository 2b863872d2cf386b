"""The results laid out as maps. Page coordinates are a map's pixels."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from geochange._box import Box
from geochange._errors import InputError
from geochange._raster import geodesy
from geochange._raster.grid import Grid, apply, centres_within, outline
from geochange._review.results import Part, Results
from geochange._types import Doubles

_SAME_PLACE = 0.9  # of both sheets; those that share more show one place at other dates
_DISTORTION = 1.5  # of a sheet's size, beyond which another CRS does not suit it


@dataclass(frozen=True, eq=False)
class Map:
    """Parts on one north-up grid, each with its outline there. `crs` is that of the layers."""

    grid: Grid
    parts: tuple[Part, ...]
    outlines: tuple[shapely.Geometry, ...]
    crs: str | None

    @cached_property
    def _index(self) -> shapely.STRtree:
        return shapely.STRtree(self.outlines)

    def under(self, box: Box) -> list[Part]:
        return [self.parts[n] for n in sorted(self._index.query(outline(box)).tolist())]

    def to_pixels(self, points: Doubles) -> Doubles:
        return self.grid.to_pixels(points, self.crs) if len(points) else points

    def to_layer(self, pixels: Doubles) -> Doubles:
        points = apply(self.grid.transform, pixels)
        if geodesy.same_crs(self.grid.crs, self.crs):
            return points
        x, y = points.T
        return np.column_stack(geodesy.reproject(x, y, self.grid.crs, self.crs, 0))


def lay_out(results: Results) -> list[Map]:
    """One map, unless sheets lack georeferencing, lie a continent apart, or repeat a place."""
    parts = list(results.parts.values())
    maps = [_map_of(p.grid, {p: outline(p.grid.box)}, results) for p in parts if _is_plain(p)]
    waiting, located = [part for part in parts if not _is_plain(part)], []
    while waiting:
        base = min((p.grid for p in waiting), key=lambda g: _preference(g, results)).upright()
        members = _joining(waiting, base)
        located.append(_map_of(base, members, results))
        waiting = [part for part in waiting if part not in members]
    return located + maps


def _is_plain(part: Part) -> bool:
    return not part.grid.is_located


def _preference(grid: Grid, results: Results) -> tuple[bool, float]:
    """The finest in the layers' CRS."""
    return not geodesy.same_crs(grid.crs, results.crs), abs(grid.transform.determinant)


def footprint(grid: Grid, base: Grid) -> shapely.Geometry | None:
    """`grid` in the pixels of `base`, if it has a place there."""
    if not (grid.is_located and base.is_located) or (grid.crs is None) != (base.crs is None):
        return None
    try:
        shape = grid.project(outline(grid.box), base)
    except InputError:
        return None
    if geodesy.same_crs(grid.crs, base.crs) or not (grid.pixel_metres and base.pixel_metres):
        return shape
    ratio = shape.area * math.prod(base.pixel_metres) / grid.box.area / math.prod(grid.pixel_metres)
    return shape if 1 / _DISTORTION < ratio < _DISTORTION else None


def _joining(parts: list[Part], base: Grid) -> dict[Part, shapely.Geometry]:
    shapes = {part: shape for part in parts if (shape := footprint(part.grid, base))}
    listed, index = list(shapes), shapely.STRtree(list(shapes.values()))
    first, second = index.query(index.geometries)
    first, second = first[first < second], second[first < second]
    a, b = index.geometries[first], index.geometries[second]
    larger = np.maximum(shapely.area(a), shapely.area(b))
    repeats = shapely.area(shapely.intersection(a, b)) > _SAME_PLACE * larger
    for earlier, later in sorted(zip(first[repeats], second[repeats], strict=True)):
        if listed[earlier] in shapes:
            shapes.pop(listed[later], None)
    return shapes


def _map_of(base: Grid, members: dict[Part, shapely.Geometry], results: Results) -> Map:
    box = centres_within(shapely.box(*shapely.total_bounds(list(members.values()))))
    moved: Iterable[shapely.Geometry] = shapely.transform(
        list(members.values()), lambda xy: xy - (box.left, box.top)
    )
    return Map(base.cut(box), tuple(members), tuple(moved), results.crs)
