"""Polygons from a vector file, as a mask on a grid: an area of interest, or the truth."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from affine import Affine
from rasterio.features import rasterize
from shapely.affinity import translate

from geochange._box import Box
from geochange._errors import InputError
from geochange._notes import Notes
from geochange._raster import geodesy
from geochange._raster.grid import Grid, centres_within, outline
from geochange._raster.vector_files import (
    crs_beside,
    is_kml,
    not_polygons,
    reading_vectors,
    vector_file,
)
from geochange._types import Array, Mask, PathLike

_POLYGONAL = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
_VERTICES = 256  # at least, around the whole layer, since straight edges bend in another CRS


@dataclass(frozen=True)
class Polygons:
    """Geometries in map coordinates. They are held in memory, and may have a value each."""

    geometries: Array
    crs: str | None
    values: Array | None = None

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.geometries)

    def near(self, grid: Grid) -> "Polygons":
        """At least those that touch `grid`. It spares `on` the rest of a country's."""
        if not len(self.geometries):
            return self
        centre = shapely.get_coordinates(self.geometries[0])[0]
        plane = Grid(1, 1, Affine.translation(*centre), self.crs or grid.crs)
        reach = grid.project(outline(grid.box.grown(1)), plane)
        if reach.is_empty:
            return self
        turns = (-360, 0, 360) if geodesy.is_geographic(plane.crs) else (0,)
        places = [translate(reach, centre[0] + turn, centre[1]) for turn in turns]
        found = np.unique(self._tree.query(places)[1])
        values = None if self.values is None else self.values[found]
        return Polygons(self.geometries[found], self.crs, values)

    def on(self, grid: Grid) -> "PolygonMask":
        geometries = self.geometries
        if self.crs and not geodesy.same_crs(self.crs, grid.crs) and len(geometries):
            extent = shapely.box(*shapely.total_bounds(geometries))
            geometries = shapely.segmentize(geometries, extent.length / _VERTICES or 1)
        points, owner = shapely.get_coordinates(geometries, return_index=True)
        pixels = grid.to_pixels(points, self.crs or grid.crs)
        lost = np.unique(owner[~np.isfinite(pixels).all(1)])  # they have no place in this CRS
        kept = pixels[~np.isin(owner, lost)]
        placed = shapely.make_valid(shapely.transform(np.delete(geometries, lost), lambda _: kept))
        whole = outline(grid.box)
        inside = shapely.intersection(placed[shapely.intersects(placed, whole)], whole)
        parts = shapely.get_parts(inside)
        return PolygonMask(parts[shapely.area(parts) > 0])


class PolygonMask:
    """Polygons in a grid's pixel coordinates."""

    def __init__(self, geometries: Array) -> None:
        self._tree = shapely.STRtree(geometries)
        self.box = centres_within(shapely.geometrycollections(geometries))

    def touches(self, box: Box) -> bool:
        return len(self._tree.query(outline(box), predicate="intersects")) > 0

    def overlaps(self, other: "PolygonMask") -> bool:
        """Whether they share more than a sliver."""
        others, own = self._tree.query(other._tree.geometries, predicate="intersects")
        common = shapely.intersection(self._tree.geometries[own], other._tree.geometries[others])
        return not shapely.is_empty(shapely.buffer(common, -0.5)).all()

    def read(self, box: Box) -> Mask:
        """True for the pixels whose centres lie in a polygon."""
        near = self._tree.geometries[self._tree.query(outline(box))]
        if not len(near):
            return np.zeros(box.shape, bool)
        moved = shapely.transform(near, lambda xy: xy - (box.left - 1, box.top - 1))
        return np.asarray(rasterize(moved, box.shape, transform=Affine.translation(1, 1)), bool)


def read_polygons(
    location: PathLike, grid: Grid, notes: Notes, field: str | None = None
) -> Polygons:
    """The polygons of a vector file that is to be laid on `grid`, with their values of `field`."""
    path = os.fspath(location)
    with reading_vectors(path):
        layers = _read_layers(path, [field] if field else [])
        geometries = shapely.from_wkb(
            np.concatenate([wkb for _, _, wkb, _ in layers]), on_invalid="fix"
        )
    if field and not all(len(values) for *_, values in layers):
        raise InputError(f"{path}: has no attribute '{field}'. Check its name.")
    values = (
        np.concatenate([values[0] for *_, values in layers]) if field else np.zeros(len(geometries))
    )
    mixed = shapely.get_type_id(geometries) == shapely.GeometryType.GEOMETRYCOLLECTION
    parts, owner = shapely.get_parts(geometries[mixed], return_index=True)
    geometries = np.concatenate([geometries[~mixed], parts])
    values = np.concatenate([values[~mixed], values[mixed][owner]])
    present = ~shapely.is_missing(geometries) & ~shapely.is_empty(geometries)
    areas = present & np.isin(shapely.get_type_id(geometries), _POLYGONAL)
    if (present != areas).any():
        if not (areas.any() and is_kml(path)):
            raise not_polygons(path)
        notes.warn("its points and lines are left out.", path)
    crs = crs_beside(grid.crs, layers[0][0]["crs"], path, notes)
    return Polygons(geometries[areas], crs, values[areas] if field else None)


def _read_layers(path: str, columns: list[str]) -> list[Any]:
    """Its one layer; or all of a KML file, in which they are folders."""
    import pyogrio

    file = vector_file(path)
    layers = [number for number, (_, kind) in enumerate(pyogrio.list_layers(file)) if kind]
    if len(layers) != 1 and not (layers and is_kml(file)):
        raise InputError(
            f"{path}: has {len(layers)} layers with geometry. Export the one that you mean "
            "to a file of its own."
        )
    return [pyogrio.raw.read(file, layer, columns=columns, force_2d=True) for layer in layers]


def outside(path: str, polygons: Polygons | None, grids: Iterable[Grid]) -> InputError:
    """For an area of interest that touches none of `grids`."""
    if polygons is None or not len(polygons.geometries):
        return InputError(f"{path}: holds no polygons. Give an area, or leave --aoi out.")
    swapped = Polygons(shapely.transform(polygons.geometries, np.fliplr), polygons.crs)
    if any(swapped.on(grid).box.area for grid in grids):
        order = "latitude before longitude" if geodesy.is_geographic(polygons.crs) else "y before x"
        return InputError(
            f"{path}: lies outside the imagery because of its axis order: it has {order}. Swap its "
            "coordinates, for example with QGIS's 'Swap X and Y coordinates'."
        )
    return InputError(f"{path}: lies outside the imagery. Check its place and its CRS.")
