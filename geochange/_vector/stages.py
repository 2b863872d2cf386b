"""The stages that each batch of polygons passes, from traced pixels to map features."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import shapely

from geochange._layers import CHANGE_TYPES
from geochange._raster import geodesy
from geochange._raster.grid import Grid, apply
from geochange._types import Doubles
from geochange._vector.features import Features, Shaping, Totals
from geochange._vector.regions import PERCENT, PIXELS, VOTES
from geochange._vector.regularise import regularised

Stage = Callable[[Features], Features]

_LONGEST_EDGE = 256  # pixels; longer ones bend noticeably on the way to an equal-area plane
_SQUARING_PIXELS, _SQUARING_METRES = 2, 1.0  # outlines may move by the larger


@dataclass(frozen=True)
class Shaper:
    """Polygons are in the pixels of `grid` until they are placed.

    Attributes:
        gsd: metres a pixel, for a grid whose CRS does not tell.
        classes: the class names of a semantic model.
    """

    grid: Grid
    shaping: Shaping
    gsd: float | None = None
    classes: tuple[str, ...] = ()

    def stages(self, totals: Totals) -> list[Stage]:
        shaping = [self._simplify] * bool(self.shaping.simplify)
        shaping += [self._square] * self.shaping.regularize
        return [
            self._measure,
            totals.add_regions,
            *([*shaping, self._measure] if shaping else []),
            self._drop_small,
            self._describe,
            totals.add_polygons,
            self._place,
        ]

    @property
    def pixel_metres(self) -> tuple[float, float] | None:
        return self.grid.pixel_metres or ((self.gsd, self.gsd) if self.gsd else None)

    def _measure(self, features: Features) -> Features:
        if (crs := self.grid.crs) is None:
            area = shapely.area(features.polygons) * (self.gsd or math.nan) ** 2
            return features.with_columns(area_m2=area)

        def flatten(points: Doubles) -> Doubles:
            x, y = apply(self.grid.transform, points).T
            return geodesy.equal_area(x, y, crs)

        dense = features.polygons.copy()
        long = shapely.length(dense) > 2 * _LONGEST_EDGE
        dense[long] = shapely.segmentize(dense[long], _LONGEST_EDGE)
        return features.with_columns(area_m2=shapely.area(shapely.transform(dense, flatten)))

    def _simplify(self, features: Features) -> Features:
        polygons, size = features.polygons, np.array(self.pixel_metres or (1, 1))
        metric = shapely.transform(polygons, lambda xy: xy * size)
        simple = shapely.simplify(metric, self.shaping.simplify)
        simple = shapely.transform(simple, lambda xy: np.round(xy / size))
        return replace(features, polygons=np.where(shapely.is_valid(simple), simple, polygons))

    def _square(self, features: Features) -> Features:
        """From the traced outline. Where that fails, the polygon stays as it is."""
        shaping, size = self.shaping, np.array(self.pixel_metres or (1, 1))
        steps = _SQUARING_PIXELS * size.max()
        tolerance = max(steps, shaping.simplify, _SQUARING_METRES * bool(self.pixel_metres))
        chosen = np.flatnonzero(~(features.columns["area_m2"] < shaping.min_area / 2))
        metric = shapely.transform(features.traced.polygons[chosen], lambda xy: xy * size)
        extent = shapely.box(0, 0, *(size * self.grid.box.shape[::-1]))
        squared = shapely.transform(regularised(metric, tolerance, extent), lambda xy: xy / size)
        polygons, done = features.polygons.copy(), shapely.is_valid(squared)
        polygons[chosen[done]] = squared[done]
        return replace(features, polygons=polygons)

    def _drop_small(self, features: Features) -> Features:
        return features[~(features.columns["area_m2"] < self.shaping.min_area * (1 - 1e-9))]

    def _describe(self, features: Features) -> Features:
        keys, sums = features.traced.keys, features.traced.sums
        columns = {
            "confidence": sums[:, PERCENT] / sums[:, PIXELS] / 100,
            "change_type": np.array([*CHANGE_TYPES.values()], object)[sums[:, VOTES].argmax(1)],
        }
        if self.classes:
            before, after = np.array(["", *self.classes], object)[np.stack(np.divmod(keys, 256))]
            columns |= {"from_class": before, "to_class": after}
        return features.with_columns(**columns)

    def _place(self, features: Features) -> Features:
        placed = shapely.transform(features.polygons, lambda xy: apply(self.grid.transform, xy))
        return replace(features, polygons=shapely.orient_polygons(placed))
