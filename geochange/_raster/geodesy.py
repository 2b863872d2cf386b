"""Coordinate reference systems, given as WKT, and true sizes on the ground."""

import math
from functools import lru_cache

import numpy as np
import shapely
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from geochange._errors import InputError
from geochange._types import Array, Doubles

WGS84 = CRS.from_epsg(4326).to_wkt()


@lru_cache(maxsize=64)
def parse(wkt: str) -> CRS:
    return CRS.from_wkt(wkt)


def to_wkt(crs: str) -> str:
    """From any spelling that PROJ knows, such as `EPSG:4326`."""
    try:
        return CRS.from_user_input(crs).to_wkt()
    except ProjError as error:
        raise InputError(f"'{crs}' is not a known CRS. Give a code such as EPSG:25832.") from error


@lru_cache(maxsize=64)
def describe(wkt: str) -> str:
    """`EPSG:32633` where there is such a code, else the WKT."""
    code = parse(wkt).to_authority(min_confidence=90)
    return ":".join(code) if code else wkt


@lru_cache(maxsize=256)
def same_crs(first: str | None, second: str | None) -> bool:
    if first is None or second is None or first == second:
        return first == second
    return parse(first).equals(parse(second), ignore_axis_order=True)


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> Transformer:
    try:
        return Transformer.from_crs(parse(source), parse(target), always_xy=True)
    except ProjError as error:
        raise InputError(
            f"There is no transformation from '{parse(source).name}' to '{parse(target).name}'. "
            "Assign the right CRS to each file, for example with gdal_edit.py -a_srs."
        ) from error


def reproject(
    x: Doubles, y: Doubles, source: str | None, target: str | None, near_x: float
) -> tuple[Doubles, Doubles]:
    """Coordinates in `target`. Longitudes take the turn of the globe that is nearest `near_x`."""
    if source and target and not same_crs(source, target):
        x, y = _transformer(source, target).transform(x, y)
        if is_geographic(target):
            with np.errstate(invalid="ignore"):
                x = x - 360 * np.round((x - near_x) / 360)
    elif is_geographic(target) and x.size:
        x = x - 360 * np.round((x.mean() - near_x) / 360)
    return x, y


def moved(geometries: Array, source: str | None, target: str | None, near_x: float = 0) -> Array:
    """Vertex by vertex, with any heights as they are."""
    if same_crs(source, target):
        return geometries
    points = shapely.get_coordinates(geometries, include_z=True)
    points[:, 0], points[:, 1] = reproject(points[:, 0], points[:, 1], source, target, near_x)
    return np.asarray(shapely.set_coordinates(geometries.copy(), points))


@lru_cache(maxsize=64)
def is_geographic(wkt: str | None) -> bool:
    return wkt is not None and parse(wkt).is_geographic


@lru_cache(maxsize=64)
def _globe(wkt: str) -> tuple[Transformer, float, Geod] | None:
    """The way to longitude and latitude, their unit in radians, and the ellipsoid."""
    crs = parse(wkt)
    if crs.geodetic_crs is None or (geod := crs.get_geod()) is None:
        return None
    transformer = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    return transformer, crs.geodetic_crs.axis_info[0].unit_conversion_factor, geod


def _metres_per_unit(wkt: str) -> float:
    return parse(wkt).axis_info[0].unit_conversion_factor


def distances(x: Doubles, y: Doubles, wkt: str) -> Doubles:
    """Metres on the ground from the first point to each of the others."""
    if (globe := _globe(wkt)) is None:  # a local engineering CRS is flat
        return np.asarray(np.hypot(x[1:] - x[0], y[1:] - y[0]) * _metres_per_unit(wkt))
    transformer, unit, geod = globe
    lon, lat = np.array(transformer.transform(x, y)) * unit
    start = np.ones(len(x) - 1)
    return np.asarray(geod.inv(lon[0] * start, lat[0] * start, lon[1:], lat[1:], radians=True)[2])


def equal_area(x: Doubles, y: Doubles, wkt: str) -> Doubles:
    """N x 2 coordinates in which planar area is area on the ellipsoid, in square metres.

    `Geod` would take one ring at a time. Points of a projected CRS are kept on the first one's side
    of the dateline.
    """
    if (globe := _globe(wkt)) is None:
        return np.column_stack([x, y]) * _metres_per_unit(wkt)
    transformer, unit, geod = globe
    lon, lat = np.array(transformer.transform(x, y)) * unit
    if not is_geographic(wkt):
        lon -= math.tau * np.round((lon - lon[:1]) / math.tau)
    sin, major, e = np.sin(lat), geod.a, max(math.sqrt(geod.es), 1e-6)
    authalic = (1 - e**2) * (sin / (1 - (e * sin) ** 2) + np.arctanh(e * sin) / e)
    return np.column_stack([major * lon, major * authalic / 2])
