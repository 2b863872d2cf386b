"""Finding what a verdict was given on among the polygons that the layer has now."""

import sqlite3
from collections.abc import Container

import numpy as np
import shapely

from geochange._errors import InputError
from geochange._raster import geodesy
from geochange._raster.grid import outline
from geochange._review.layer import Layer, Row
from geochange._review.ledger import Subject
from geochange._review.results import Results, wkt_of
from geochange._types import Doubles
from geochange._vector.index import sound

_SAME_OBJECT = 0.5  # intersection over union, above which `evaluate` too matches two objects


def reprojected(
    shape: shapely.Geometry, source: str | None, target: str | None
) -> shapely.Geometry:
    def move(points: Doubles) -> Doubles:
        return np.column_stack(geodesy.reproject(points[:, 0], points[:, 1], source, target, 0))

    return shape if geodesy.same_crs(source, target) else shapely.transform(shape, move)


def placed(subject: Subject, results: Results) -> shapely.Geometry | None:
    """Its outline in the layers' CRS, if it has a place there."""
    source = wkt_of(subject.crs)
    try:
        shape = reprojected(shapely.from_wkb(subject.geometry), source, results.crs)
    except InputError:  # there is no way between the two
        return None
    return shape if np.isfinite(shape.bounds).all() else None


def best_match(
    subject: Subject,
    results: Results,
    layer: Layer,
    database: sqlite3.Connection,
    taken: Container[int] = (),
) -> Row | None:
    """Of a register's duplicates, one that is not `taken` comes first."""
    if (shape := placed(subject, results)) is None:
        return None
    near = layer.rows(database, layer.touching(database, shape.bounds)).values()
    rows = [row for row in near if _may_lie_in(row.sheet, subject, shape, results)]
    if not rows:
        return None
    shape, *others = sound(np.array([shape, *shapely.from_wkb([row.geometry for row in rows])]))
    common = shapely.area(shapely.intersection(others, shape))
    union = shapely.area(others) + shape.area - common
    shares = np.round(common / np.maximum(union, np.finfo(float).tiny), 6)
    matches = [
        (row, share) for row, share in zip(rows, shares, strict=True) if share > _SAME_OBJECT
    ]
    matches.sort(key=lambda m: (m[0].sheet != subject.sheet, -m[1], m[0].fid in taken))
    return matches[0][0] if matches else None


def _may_lie_in(
    sheet: str | None, subject: Subject, shape: shapely.Geometry, results: Results
) -> bool:
    """Two sheets may show one place at other dates, or share coordinates for lack of a CRS.

    So a verdict goes to another sheet only from one that is gone, or across its border.
    """
    if sheet == subject.sheet or not (sheet and subject.sheet):
        return True
    if (own := results.parts.get(subject.sheet)) is None:
        return results.crs is not None
    pixels = shapely.transform(shape, lambda xy: own.grid.to_pixels(xy, results.crs))
    return own.grid.is_located and not outline(own.grid.box.grown(1)).covers(pixels)


def sheet_under(subject: Subject, results: Results) -> tuple[bool, str | None]:
    """Whether a drawn outline lies on these results, and on which sheet."""
    if (shape := placed(subject, results)) is None:
        return False, None
    point = shapely.get_coordinates(shape.point_on_surface())
    for part in sorted(results.parts.values(), key=lambda part: part.name != subject.sheet):
        if part.grid.is_located or part.name == subject.sheet or not (part.name and subject.sheet):
            ((col, row),) = part.grid.to_pixels(point, results.crs)
            if 0 <= col <= part.grid.width and 0 <= row <= part.grid.height:
                return True, part.name
    return False, None
