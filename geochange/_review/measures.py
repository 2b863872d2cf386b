"""Sizes and places on the ground, for outlines in the layers' CRS."""

import math
from collections.abc import Sequence

import numpy as np
import shapely

from geochange._errors import InputError
from geochange._raster import geodesy
from geochange._review.results import Results
from geochange._types import Array, Doubles


def areas_m2(shapes: Sequence[shapely.Geometry] | Array, results: Results) -> Doubles:
    """NaN where the size of a pixel is unknown."""
    if crs := results.crs:
        flat = shapely.transform(shapes, lambda xy: geodesy.equal_area(xy[:, 0], xy[:, 1], crs))
        return np.asarray(shapely.area(flat))
    part = next(iter(results.parts.values()), None)
    pixel = abs(part.grid.transform.determinant) if part else 1
    return np.asarray(shapely.area(shapes) / pixel * (results.gsd or math.nan) ** 2)


def place_of(shape: shapely.Geometry, crs: str | None) -> str:
    """Latitude and longitude as a web map takes them; else the layer's coordinates."""
    x, y = shape.envelope.centroid.coords[0]
    if crs and geodesy.parse(crs).geodetic_crs:
        try:
            (lon,), (lat,) = geodesy.reproject(np.array([x]), np.array([y]), crs, geodesy.WGS84, 0)
        except InputError:  # another planet's CRS
            return f"x {x:.8g}, y {y:.8g}"
        return f"{lat:.6f}, {lon:.6f}"
    return f"x {x:.8g}, y {y:.8g}"
