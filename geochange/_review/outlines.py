"""What lies in a view of a map: the outlines, or how dense they are where they would be specks."""

import math

import numpy as np
import shapely

from geochange._outputs.summary import Record
from geochange._review.book import Key, Mark
from geochange._review.layer import reading
from geochange._review.maps import Map
from geochange._review.session import Session
from geochange._types import Array

_MOST = 2500
_CELL = 12  # pixels of the screen, at least


def describe_view(
    session: Session, layer: str, map_: Map, view: tuple[float, ...], step: float, dense: bool
) -> Record:
    """`view` is left, top, right and bottom, and `step` the map's pixels to one of the screen."""
    catalogue, book = session.catalogue(layer), session.book
    seen = shapely.box(*view).intersection(shapely.box(0, 0, map_.grid.width, map_.grid.height))
    if not seen.area:
        return {"shapes": []}
    edge = seen.segmentize(seen.length / 64)
    bounds, sheets = shapely.transform(edge, map_.to_layer).bounds, {p.name for p in map_.parts}
    with reading(catalogue.layer.path) as database:
        fids = catalogue.layer.touching(database, bounds, _MOST + 1)
    if dense or len(fids) > _MOST:
        inside = catalogue.touching(bounds) & catalogue.in_sheets(sheets)
        if dense or np.count_nonzero(inside) > _MOST:
            boxes = catalogue.bounds[inside & catalogue.notable()].astype(np.float64)
            return _density(map_.to_pixels((boxes[:, :2] + boxes[:, 2:]) / 2), step)
        fids = catalogue.fids[inside].tolist()
    drawn = [k.id for k in book.drawn if k.layer == layer]
    rows = [row for row in book.rows(layer, fids + drawn).values() if row.sheet in sheets]
    shapes = shapely.from_wkb(np.array([row.geometry for row in rows], object))
    shapes = shapely.transform(shapes, map_.to_pixels)
    if step > 1:
        shapes = shapely.simplify(shapes, step / 2)
    return {
        "shapes": [
            {
                "id": row.fid,
                "type": row.type,
                "damage": row.damage,
                "verdict": book.marks.get(Key(layer, row.fid), Mark()).verdict,
                "rings": rings,
            }
            for row, rings in zip(rows, _rings(shapes), strict=True)
        ]
    }


def _rings(shapes: Array) -> list[list[list[float]]]:
    parts, of_part = shapely.get_parts(shapes, return_index=True)
    rings, of_ring = shapely.get_rings(parts, return_index=True)
    values = shapely.get_coordinates(rings).round(2).ravel().tolist()
    ends = (2 * np.cumsum(shapely.get_num_coordinates(rings))).tolist()
    found: list[list[list[float]]] = [[] for _ in shapes]
    for owner, start, end in zip(of_part[of_ring].tolist(), [0, *ends], ends, strict=False):
        found[owner].append(values[start:end])
    return found


def _density(centres: Array, step: float) -> Record:
    """Cells are fixed to the map, so that they stay put as it pans."""
    size = 2 ** math.ceil(math.log2(max(_CELL * step, 1)))
    cells = (centres // size).clip(0).astype(np.int64)
    found, counts = np.unique(cells[:, 0] << 32 | cells[:, 1], return_counts=True)
    listed = np.column_stack([found >> 32, found & 0xFFFFFFFF, counts])
    return {"cell": size, "cells": listed.tolist()}
