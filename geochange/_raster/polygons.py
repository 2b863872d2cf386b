"""Polygons from a vector file, as a mask on a grid: an area of interest, or the truth."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely
from affine import Affine
from rasterio.features import rasterize
from shapely.affinity import translate

from geochange._box import Box
from geochange._errors import InputError
from geochange._notes import Notes
from geochange._raster import gdal, geodesy
from geochange._raster.grid import Grid, centres_within, outline
from geochange._types import Array, Mask, PathLike

_POLYGONAL = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
_VECTOR_SUFFIXES = (".gpkg", ".geojson", ".json", ".shp", ".fgb", ".gml", ".kml", ".gdb")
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


def is_vector(location: PathLike) -> bool:
    return Path(location).suffix.lower() in _VECTOR_SUFFIXES


def read_polygons(
    location: PathLike, grid: Grid, notes: Notes, field: str | None = None
) -> Polygons:
    """The polygons of a vector file that is to be laid on `grid`, with their values of `field`."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    # GDAL would fetch the schema that a local GML file names.
    pyogrio.set_gdal_config_options({"GML_DOWNLOAD_SCHEMA": False})
    if pyogrio.__gdal_version__ < (3, 12):  # the older name, which later releases warn about
        pyogrio.set_gdal_config_options({"GML_DOWNLOAD_WFS_SCHEMA": False})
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
        columns = [field] if field else []
        meta, _, wkb, values = pyogrio.raw.read(path, layers[0], columns=columns, force_2d=True)
    except (DataSourceError, DataLayerError) as error:
        raise InputError(
            f"{path}: cannot be read as a vector file ({gdal.root_cause(error)}). "
            "Give a GeoPackage, GeoJSON file or shapefile."
        ) from error
    geometries = shapely.from_wkb(wkb)
    present = ~shapely.is_missing(geometries) & ~shapely.is_empty(geometries)
    geometries = geometries[present]
    if len(values) != len(columns):
        raise InputError(f"{path}: has no attribute '{field}'. Check its name.")
    if not np.isin(shapely.get_type_id(geometries), _POLYGONAL).all():
        raise InputError(f"{path}: holds points or lines. Give polygons, for example by buffering.")
    crs = geodesy.to_wkt(meta["crs"]) if meta["crs"] else None
    if crs and grid.crs is None:
        raise InputError(f"{path}: has a CRS, but the raster has none. Georeference the raster.")
    if grid.crs and crs is None:
        notes.warn("has no CRS, so it is taken to be in the raster's.", path)
    return Polygons(geometries, crs, values[0][present] if field else None)
