"""Squaring the outlines of buildings."""

import warnings

import numpy as np
import shapely

from geochange._types import Array

_MOST_VERTICES = 5000  # more is no building, and would take minutes
_LEAST_OVERLAP = 0.7  # intersection over union with the traced outline


def regularised(polygons: Array, tolerance: float, extent: shapely.Polygon) -> Array:
    """Each of `polygons`, which are in metres, squared within `extent`; None if that fails."""
    import geopandas
    from buildingregulariser import regularize_geodataframe

    result = np.full(len(polygons), None, object)
    chosen = np.flatnonzero(shapely.get_num_coordinates(polygons) <= _MOST_VERTICES)
    if not len(chosen):
        return result
    frame = geopandas.GeoDataFrame({"source": chosen}, geometry=polygons[chosen])
    with warnings.catch_warnings(action="ignore"):  # it says which polygons it left as they were
        frame = regularize_geodataframe(
            frame, parallel_threshold=tolerance, simplify_tolerance=tolerance, num_cores=1,
            allow_45_degree=False, circle_threshold=0.93,
        )  # fmt: skip
    frame = frame.drop_duplicates("source", keep=False)  # those that fell apart
    frame = frame[frame.is_valid]
    frame = frame.set_geometry(frame.intersection(extent))
    frame = frame[frame.geom_type == "Polygon"]
    source, squared = frame["source"].to_numpy(), frame.geometry.to_numpy()
    common = shapely.area(shapely.intersection(squared, polygons[source]))
    union = shapely.area(squared) + shapely.area(polygons[source]) - common
    faithful = common >= _LEAST_OVERLAP * union
    result[source[faithful]] = squared[faithful]
    return result
