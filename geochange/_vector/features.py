"""Regions as map features: placed, measured, filtered and shaped."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import shapely

from geochange._layers import CHANGE_TYPES
from geochange._raster import geodesy
from geochange._raster.grid import Grid, apply
from geochange._types import Array, Doubles
from geochange._vector.regions import PERCENT, PIXELS, VOTES, Regions
from geochange._vector.regularise import regularised

_LONGEST_EDGE = 256  # pixels; longer ones bend noticeably on the way to an equal-area plane
_SQUARING_PIXELS, _SQUARING_METRES = 2, 1.0  # outlines may move by the larger


@dataclass(frozen=True)
class Shaping:
    """What is done to polygons, in square metres and metres."""

    min_area: float = 0
    simplify: float = 0
    regularize: bool = False


@dataclass(frozen=True)
class Features:
    """Polygons in map coordinates, and a column for each attribute."""

    polygons: Array
    columns: dict[str, Array]

    @classmethod
    def joined(cls, parts: Sequence["Features"]) -> "Features":
        columns = {n: np.concatenate([part.columns[n] for part in parts]) for n in parts[0].columns}
        return cls(np.concatenate([part.polygons for part in parts]), columns)


@dataclass
class Totals:
    """Sums over all changed pixels, also those of polygons that were too small to keep.

    The counters are keyed by `Regions.keys`.
    """

    has_area: bool
    polygons: int = 0
    pixels: Counter[int] = field(default_factory=Counter)
    area: dict[int, float] = field(default_factory=dict)
    by_type: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class FeatureMaker:
    """Attributes:
    gsd: metres a pixel, for a grid whose CRS does not tell.
    classes: the class names of a semantic model.
    """

    grid: Grid
    shaping: Shaping
    gsd: float | None = None
    classes: tuple[str, ...] = ()

    @property
    def pixel_metres(self) -> tuple[float, float] | None:
        return self.grid.pixel_metres or ((self.gsd, self.gsd) if self.gsd else None)

    def __call__(self, regions: Regions, totals: Totals) -> Features:
        area = self._area(regions.polygons)
        for key in np.unique(regions.keys).tolist():
            chosen = regions.keys == key
            totals.pixels[key] += int(regions.sums[chosen, PIXELS].sum())
            totals.area[key] = totals.area.get(key, 0) + float(area[chosen].sum())
        polygons = self._shaped(regions.polygons, area)
        if polygons is not regions.polygons:
            area = self._area(polygons)
        kept = ~(area < self.shaping.min_area * (1 - 1e-9))
        columns = {"area_m2": area[kept]} | self._attributes(regions[kept])
        totals.polygons += int(kept.sum())
        totals.by_type.update(columns["change_type"])
        return Features(self._placed(polygons[kept]), columns)

    def _shaped(self, polygons: Array, area: Doubles) -> Array:
        """Squared where that is asked for and succeeds, else simplified."""
        shaping, size = self.shaping, np.array(self.pixel_metres or (1, 1))
        if not (shaping.simplify or shaping.regularize):
            return polygons
        metric = shapely.transform(polygons, lambda xy: xy * size)
        if shaping.simplify:
            simple = shapely.simplify(metric, shaping.simplify)
            simple = shapely.transform(simple, lambda xy: np.round(xy / size))
            polygons = np.where(shapely.is_valid(simple), simple, polygons)
        if shaping.regularize:
            steps = _SQUARING_PIXELS * size.max()
            tolerance = max(steps, shaping.simplify, _SQUARING_METRES * bool(self.pixel_metres))
            chosen = np.flatnonzero(~(area < shaping.min_area / 2))  # the rest is dropped anyway
            extent = shapely.box(0, 0, *(size * self.grid.box.shape[::-1]))
            squared = regularised(metric[chosen], tolerance, extent)
            squared = shapely.transform(squared, lambda xy: xy / size)
            polygons, done = polygons.copy(), shapely.is_valid(squared)
            polygons[chosen[done]] = squared[done]
        return polygons

    def _placed(self, polygons: Array) -> Array:
        placed = shapely.transform(polygons, lambda xy: apply(self.grid.transform, xy))
        return np.asarray(shapely.orient_polygons(placed))

    def _attributes(self, regions: Regions) -> dict[str, Array]:
        sums = regions.sums
        columns = {
            "confidence": sums[:, PERCENT] / sums[:, PIXELS] / 100,
            "change_type": np.array([*CHANGE_TYPES.values()], object)[sums[:, VOTES].argmax(1)],
        }
        if self.classes:
            before, after = np.array(["", *self.classes], object)[
                np.stack(np.divmod(regions.keys, 256))
            ]
            columns |= {"from_class": before, "to_class": after}
        return columns

    def _area(self, polygons: Array) -> Doubles:
        if (crs := self.grid.crs) is None:
            return np.asarray(shapely.area(polygons) * (self.gsd or math.nan) ** 2)

        def flatten(points: Doubles) -> Doubles:
            x, y = apply(self.grid.transform, points).T
            return geodesy.equal_area(x, y, crs)

        long = shapely.length(polygons) > 2 * _LONGEST_EDGE
        dense = polygons.copy()
        dense[long] = shapely.segmentize(polygons[long], _LONGEST_EDGE)
        return np.asarray(shapely.area(shapely.transform(dense, flatten)))

    def empty(self) -> Features:
        """No features, with the columns that there would be."""
        none = Regions(np.empty(0, object), np.empty(0, int), np.empty((0, VOTES.stop), int))
        return Features(none.polygons, {"area_m2": np.empty(0)} | self._attributes(none))
