"""Polygons from a vector file, as a mask on a grid: an area of interest, or the truth."""

import os
from dataclasses import dataclass

import numpy as np
import shapely
from affine import Affine
from rasterio.features import rasterize

from geochange._box import Box
from geochange._errors import InputError
from geochange._notes import Notes
from geochange._raster import gdal, geodesy
from geochange._raster.grid import Grid, centres_within, outline
from geochange._types import Array, Mask, PathLike

_POLYGONAL = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
_VERTICES = 256  # at least, around the whole layer, since straight edges bend in another CRS


@dataclass(frozen=True)
class Polygons:
    """Geometries in map coordinates. They are held in memory."""

    geometries: Array
    crs: str | None

    def on(self, grid: Grid) -> "PolygonMask":
        geometries = self.geometries
        if self.crs and not geodesy.same_crs(self.crs, grid.crs) and len(geometries):
            extent = shapely.box(*shapely.total_bounds(geometries))
            geometries = shapely.segmentize(geometries, extent.length / _VERTICES)
        placed = shapely.transform(geometries, lambda xy: grid.to_pixels(xy, self.crs or grid.crs))
        placed = shapely.make_valid(placed[np.isfinite(shapely.bounds(placed)).all(1)])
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

    def read(self, box: Box) -> Mask:
        """True for the pixels whose centres lie in a polygon."""
        near = self._tree.geometries[self._tree.query(outline(box))]
        if not len(near):
            return np.zeros(box.shape, bool)
        moved = shapely.transform(near, lambda xy: xy - (box.left - 1, box.top - 1))
        return np.asarray(rasterize(moved, box.shape, transform=Affine.translation(1, 1)), bool)


def read_polygons(location: PathLike, grid: Grid, notes: Notes) -> Polygons:
    """The polygons of a vector file that is to be laid on `grid`."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    path = os.fspath(location)
    if not gdal.is_virtual(path) and not os.path.exists(path):
        raise InputError(f"{path}: no such file. Check the path.")
    try:
        layers = [name for name, kind in pyogrio.list_layers(path) if kind]
        if len(layers) != 1:
            raise InputError(
                f"{path}: has {len(layers)} layers with geometry. Export the one that you mean "
                "to a file of its own."
            )
        meta, _, wkb, _ = pyogrio.raw.read(path, layer=layers[0], columns=[], force_2d=True)
    except (DataSourceError, DataLayerError) as error:
        raise InputError(
            f"{path}: cannot be read as a vector file ({gdal.root_cause(error)}). "
            "Give a GeoPackage, GeoJSON file or shapefile."
        ) from error
    geometries = shapely.from_wkb(wkb)
    geometries = geometries[~shapely.is_missing(geometries) & ~shapely.is_empty(geometries)]
    if not np.isin(shapely.get_type_id(geometries), _POLYGONAL).all():
        raise InputError(f"{path}: holds points or lines. Give polygons, for example by buffering.")
    crs = geodesy.to_wkt(meta["crs"]) if meta["crs"] else None
    if crs and grid.crs is None:
        raise InputError(f"{path}: has a CRS, but the raster has none. Georeference the raster.")
    if grid.crs and crs is None:
        notes.warn("has no CRS, so it is taken to be in the raster's.", path)
    return Polygons(geometries, crs)
