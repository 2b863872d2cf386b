"""What a polygon that has appeared is to the register: known, an extension, or a new building."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from geochange._types import Array

REACH = 2.5  # metres: eaves, and what a mask lacks at its edge

_MITRED = {"join_style": "mitre", "mitre_limit": 2}
_EAVES, _THINNEST, _LEAST_REST = 1.5, 4.0, 30.0  # metres, and square metres
# An extension is within so many metres, and at most so large a multiple of the building.
_ATTACHED = ((REACH, 0.6), (1.0, 2.0))
_CONTACT = 1.0  # square metres, so that a corner is not enough


class Neighbours(NamedTuple):
    """Pieces of footprints where they stand, and the area of each one's whole."""

    shapes: Array
    area: Array
    is_built: Array
    is_gone: Array


def explain(
    polygon: shapely.Polygon, near: Neighbours
) -> Iterator[tuple[shapely.Polygon, int | None]]:
    """Each part that no footprint has as built, with the neighbour that it extends, if any."""
    built = near.is_built & shapely.intersects(near.shapes, polygon)
    hosts = np.flatnonzero(~near.is_built & ~near.is_gone)
    for part in _rest(polygon, near.shapes[built]) if built.any() else [polygon]:
        host = _host(part, near.shapes[hosts], near.area[hosts]) if len(hosts) else None
        yield part, None if host is None else int(hosts[host])


def _rest(polygon: shapely.Polygon, known: Array) -> Array:
    """Neighbouring houses can share a polygon. Strips along a footprint are its own roof."""
    rest = polygon.difference(shapely.union_all(shapely.buffer(known, _EAVES, **_MITRED)))
    cores = shapely.get_parts(rest.buffer(-_THINNEST / 2, **_MITRED))
    grown = shapely.union_all(shapely.buffer(cores, _THINNEST / 2 + _EAVES, **_MITRED))
    parts = shapely.get_parts(grown.intersection(polygon.difference(shapely.union_all(known))))
    least = max(_LEAST_REST, 0.4 * shapely.area(known).min())
    return np.asarray(parts[shapely.area(parts) >= least])


def _host(part: shapely.Polygon, shapes: Array, area: Array) -> int | None:
    contact = shapely.area(shapely.intersection(shapes, part))
    if contact.max() > part.area / 2:  # the register has it already
        return int(contact.argmax())
    for reach, multiple in _ATTACHED:
        if (fits := part.area <= multiple * area).any():
            contact = shapely.area(shapely.intersection(shapes, part.buffer(reach))) * fits
            if contact.max() >= _CONTACT:
                return int(contact.argmax())
    return None
