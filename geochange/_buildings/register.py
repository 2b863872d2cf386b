"""The user's footprints: those near the imagery, brought into the results' CRS."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import shapely
from shapely.affinity import translate

from geochange._notes import Notes
from geochange._raster import geodesy
from geochange._raster.grid import Grid, bounds_of, map_outline
from geochange._raster.polygons import Polygons
from geochange._types import Array
from geochange._vector.source import VectorLayer

_MARGIN = 64  # pixels


def near(
    layer: VectorLayer, grids: Sequence[Grid], crs: str | None, copy: Path, notes: Notes
) -> tuple[dict[str, str], Iterator[tuple[Array, Array]]]:
    """Copy the rows that may lie on `grids`. Returns their fields, and their ids and outlines."""
    own = geodesy.to_wkt(layer.crs) if layer.crs else crs
    fields = layer.copy(copy, bounds_of((g.cut(g.box.grown(_MARGIN)) for g in grids), own), notes)
    near_x = map_outline(grids[0], crs).bounds[0]

    def batches() -> Iterator[tuple[Array, Array]]:
        for ids, drawn in layer.polygons(copy, notes):
            outlines = geodesy.moved(drawn, own, crs, near_x)
            points, owner = shapely.get_coordinates(outlines, return_index=True)
            is_placed = np.bincount(owner, ~np.isfinite(points).all(1), len(ids)) == 0
            ids, outlines = ids[is_placed], outlines[is_placed]
            if geodesy.is_geographic(crs):
                turns = np.round((shapely.bounds(outlines)[:, 0] - near_x) / 360)
                for index in np.flatnonzero(turns):
                    outlines[index] = translate(outlines[index], -360 * turns[index])
            yield ids, outlines

    return fields, batches()


def inside(aoi: Polygons, crs: str | None) -> shapely.STRtree:
    """An area of interest in the results' CRS."""
    shapes = aoi.geometries
    dense = shapely.segmentize(shapes, np.maximum(shapely.length(shapes) / 256, 1e-9))
    return shapely.STRtree(shapely.make_valid(geodesy.moved(dense, aoi.crs or crs, crs)))
