"""Squaring the outlines of buildings."""

import warnings

import numpy as np
import shapely

from geochange._types import Array

_MOST_VERTICES = 5000  # more is no building, and would take minutes
_LEAST_OVERLAP = 0.7  # intersection over union with the traced outline
_TRUE_ANGLE = 0.01  # radians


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
    frame = frame[frame.geom_type == "Polygon"]
    straight = [_straightened(p, tolerance) for p in frame.geometry]
    frame = frame.set_geometry(geopandas.GeoSeries(straight, frame.index))
    frame = frame[frame.is_valid]
    frame = frame.set_geometry(frame.intersection(extent))
    frame = frame[frame.geom_type == "Polygon"]
    source, squared = frame["source"].to_numpy(), frame.geometry.to_numpy()
    common = shapely.area(shapely.intersection(squared, polygons[source]))
    union = shapely.area(squared) + shapely.area(polygons[source]) - common
    faithful = common >= _LEAST_OVERLAP * union
    result[source[faithful]] = squared[faithful]
    return result


def _straightened(polygon: shapely.Polygon, least: float) -> shapely.Polygon:
    """The library squares a long wall piece by piece, and leaves slight steps between them."""
    shell, *holes = (_without_steps(ring, least) for ring in shapely.get_rings(polygon))
    return shapely.Polygon(shell, holes)


def _without_steps(ring: shapely.LinearRing, least: float) -> Array:
    """The walls on both sides of each step shorter than `least` become one, at their mean."""
    points = shapely.get_coordinates(ring)[:-1] @ np.array([1, 1j])
    while len(points) > 5:
        sides = np.roll(points, -1) - points
        before, after = np.roll(sides, 1), np.roll(sides, -1)
        parallel = np.abs(np.angle(after * before.conj())) < _TRUE_ANGLE
        square = np.abs(np.abs(np.angle(sides * before.conj())) - np.pi / 2) < _TRUE_ANGLE
        lengths = np.where(parallel & square, np.abs(sides), np.inf)
        if lengths[at := int(lengths.argmin())] >= least:
            break
        share = abs(after[at]) / (abs(before[at]) + abs(after[at]))
        points = np.roll(points, 1 - at)  # the step now runs from point 1 to point 2
        points[0] += share * sides[at]
        points[3] -= (1 - share) * sides[at]
        points = np.delete(points, [1, 2])
    return np.column_stack([points.real, points.imag])
