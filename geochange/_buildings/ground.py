"""Finished result rasters, as the ground on which buildings are judged."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from geochange._box import Box
from geochange._layers import NODATA
from geochange._raster import geodesy
from geochange._raster.grid import Grid, apply, outline
from geochange._raster.mosaic import Mosaic, Readers
from geochange._raster.reader import Source
from geochange._types import Array, Bytes

_METRES = 0.5  # a pixel; much finer results are thinned out to this


@dataclass(frozen=True)
class Patch:
    """A sheet, or the one scene. `raster` finds a field of `Layers`; a failed sheet has none."""

    name: str | None
    grid: Grid
    raster: Callable[[str], Source] | None


@dataclass(frozen=True)
class Ground:
    """Patches that touch. Shapes on it are in metres from the first pixel of `grid`.

    Attributes:
        grid: the finest of the patches', extended over all.
        dates: tells apart grounds that show one place at different dates.
    """

    grid: Grid
    patches: Sequence[Patch]
    dates: str = ""


class View:
    """A ground with its files open, for shapes whose map coordinates are in `crs`.

    Attributes:
        grid: the ground's, with pixels of `size` metres.
    """

    def __init__(
        self, ground: Ground, crs: str | None, gsd: float | None, readers: Readers
    ) -> None:
        self.ground, self.crs, self._readers = ground, crs, readers
        self._mosaics: dict[tuple[str, Grid], Mosaic] = {}
        fine = ground.grid
        size = np.array(fine.pixel_metres or (gsd or _METRES,) * 2)
        step = max(int(_METRES * 1.01 / size.max()), 1)
        height, width = (-(-side // step) for side in fine.box.shape)
        self.grid = fine.cut(Box(0, 0, height * step, width * step)).resized(height, width)
        self.size: Array = size * step

    def local(self, geometries: Array) -> Array:
        """From map coordinates."""
        return np.asarray(
            shapely.transform(geometries, lambda xy: self.grid.to_pixels(xy, self.crs) * self.size)
        )

    def mapped(self, geometries: Array) -> Array:
        placed = shapely.transform(
            geometries, lambda xy: apply(self.grid.transform, xy / self.size)
        )
        return geodesy.moved(placed, self.grid.crs, self.crs)

    def outline(self, box: Box) -> shapely.Polygon:
        return shapely.transform(outline(box), lambda xy: xy * self.size)

    @cached_property
    def _extents(self) -> shapely.STRtree:
        shapes = [p.grid.project(outline(p.grid.box), self.grid) for p in self.ground.patches]
        return shapely.STRtree(shapely.transform(shapes, lambda xy: xy * self.size))

    def is_near(self, box: Box) -> bool:
        return len(self._extents.query(self.outline(box))) > 0

    def patch_of(self, shapes: Array) -> Array:
        """The index of the patch that holds most of each shape, or -1 if it is on none."""
        shape, patch = self._extents.query(shapes)
        shared, extents = np.ones(len(shape)), self._extents.geometries[patch]
        shapely.prepare(extents)
        cut = ~shapely.contains_properly(extents, shapes[shape])
        common = shapely.area(shapely.intersection(extents[cut], shapes[shape[cut]]))
        shared[cut] = (common / shapely.area(shapes[shape[cut]])).round(6)
        order = np.lexsort([-patch, shared])
        found = np.full(len(shapes), -1)
        found[shape[order]] = np.where(shared > 0, patch, -1)[order]  # the last one stays
        return found

    def read(self, layer: str, box: Box, grid: Grid | None = None) -> Bytes:
        """A field of `Layers`, which is NODATA also beyond the patches."""
        grid = grid or self.grid
        values = np.full(box.shape, NODATA, np.uint8)
        if (part := box & grid.box).area and (mosaic := self._mosaic(layer, grid)):
            found, valid = mosaic.read(part, smooth=False)
            np.copyto(values[part.within(box)], found[0], where=valid)
        return values

    def blocks(self, layer: str, size: int) -> Iterator[Box]:
        """Of the ground's own grid, where it has results."""
        if mosaic := self._mosaic(layer, self.ground.grid):
            yield from filter(mosaic.under, self.ground.grid.box.tiles(size))

    def _mosaic(self, layer: str, grid: Grid) -> Mosaic | None:
        if (layer, grid) not in self._mosaics:
            if not (sources := [p.raster(layer) for p in self.ground.patches if p.raster]):
                return None
            self._mosaics[layer, grid] = Mosaic(sources, grid, self._readers)
        return self._mosaics[layer, grid]
