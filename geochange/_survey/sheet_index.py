"""Which sheets lie near which, in whatever CRS each has."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import shapely
from affine import Affine

from geochange._raster.geodesy import WGS84
from geochange._raster.grid import Grid, outline


class SheetIndex:
    """A spatial index of grids, which either all have a CRS or all have none."""

    def __init__(self, grids: Sequence[Grid]) -> None:
        # A plane whose "pixels" are degrees, or map units, with longitudes counted near the survey.
        self._plane = Grid(0, 0, Affine.identity(), WGS84 if grids and grids[0].crs else None)
        if grids:
            longitude = grids[0].locate(
                np.array([[grids[0].width / 2, grids[0].height / 2]]), self._plane
            )[0, 0]
            self._plane = self._plane.shifted(float(longitude), 0)
        self._tree = shapely.STRtree([self._shape(grid) for grid in grids])

    @cached_property
    def outermost(self) -> list[int]:
        """The grids that span the convex hull of all: in any frame, they give its bounds."""
        hull = shapely.convex_hull(shapely.geometrycollections(self._tree.geometries))
        corners = shapely.points(shapely.get_coordinates(hull))
        return sorted(set(self._tree.query(corners, predicate="intersects")[1].tolist()))

    def _shape(self, grid: Grid) -> shapely.Geometry:
        return grid.project(outline(grid.box), self._plane)

    def near(self, grid: Grid, margin: int) -> list[int]:
        """The grids within `margin` pixels of `grid`, in order."""
        shape = self._shape(grid.cut(grid.box.grown(margin)))
        return sorted(self._tree.query(shape, predicate="intersects").tolist())
