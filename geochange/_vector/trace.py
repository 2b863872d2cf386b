"""The regions of one tile, traced along the sides of its changed pixels.

GDAL's polygoniser visits every pixel and hands over one Python object per vertex. Here one
comparison visits the pixels, and all else is array work in proportion to what changed.
"""

from typing import Any, NamedTuple

import numpy as np
import shapely

from geochange._box import Box
from geochange._layers import CHANGE_TYPES, Layers
from geochange._types import Array
from geochange._vector.regions import Regions


class Tile(NamedTuple):
    """A tile's regions, and for each border pixel the index of its region or -1."""

    regions: Regions
    top: Array
    left: Array
    bottom: Array
    right: Array


def trace(layers: Layers, box: Box) -> Tile | None:
    """Pixels form a region if they share a side and a transition. None if nothing changed."""
    changed = layers.change == 1
    where = np.flatnonzero(changed)
    if not len(where):
        return None
    keys = np.ones(len(where), np.int32)
    if layers.before is not None and layers.after is not None:
        keys = 256 * layers.before.take(where).astype(np.int32) + layers.after.take(where)
    width = box.width + 2  # of the tile with an empty frame around it
    framed = (where + 2 * (where // box.width) + width + 1).astype(np.int32)
    labels, count = _label(framed, keys, width, box.height + 2)
    region = labels.take(framed) - 1
    region_keys = np.empty(count, np.int32)
    region_keys[region] = keys
    polygons = _polygons(labels, framed, (box.left, box.top))
    inner = labels[1:-1, 1:-1]
    borders = (inner[0] - 1, inner[:, 0] - 1, inner[-1] - 1, inner[:, -1] - 1)
    return Tile(Regions(polygons, region_keys, _sums(layers, where, region, count)), *borders)


def _graph(size: int, first: Array, second: Array) -> Any:
    from scipy.sparse import coo_array  # here, since SciPy would add a third to the start

    return coo_array((np.ones(len(first)), (first, second)), shape=(size, size))


def _components(size: int, first: Array, second: Array) -> tuple[int, Array]:
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(_graph(size, first, second), directed=False)
    return int(count), labels


def _label(pixels: Array, keys: Array, width: int, height: int) -> tuple[Array, int]:
    """An image that numbers the regions from 1, by joining runs that touch the run above."""
    starts = np.ones(len(pixels), bool)
    starts[1:] = (np.diff(pixels) != 1) | (np.diff(keys) != 0)
    run = np.cumsum(starts, dtype=np.int32)
    image = np.zeros((height, width), np.int32)
    image.put(pixels, run)
    above = image.take(pixels - width)
    starts[1:] |= above[1:] != above[:-1]
    touching = starts & (above > 0)
    lower, upper = run[touching] - 1, above[touching] - 1
    run_keys = np.empty(run[-1], np.int32)
    run_keys[run - 1] = keys
    same = run_keys[lower] == run_keys[upper]
    count, region = _components(len(run_keys), lower[same], upper[same])
    image.put(pixels, region[run - 1] + 1)
    return image, count


def _sums(layers: Layers, where: Array, region: Array, count: int) -> Array:
    percent = None if layers.probability is None else layers.probability.take(where)
    kinds = len(CHANGE_TYPES)
    votes = kinds - 1 if layers.direction is None else layers.direction.take(where) - 1
    by_kind = np.bincount(region * kinds + votes, minlength=count * kinds).reshape(count, kinds)
    pixels = by_kind.sum(1)
    total = 100 * pixels if percent is None else np.bincount(region, percent, count)
    return np.column_stack([pixels, total, by_kind]).astype(np.int64)


def _polygons(labels: Array, pixels: Array, origin: tuple[int, int]) -> Array:
    """One polygon for each label, by following the pixel sides that have it on their right."""
    width = labels.shape[1]
    steps = np.array([1, width, -1, -width], np.int32)  # east, south, west, north
    label = labels.take(pixels)
    sides = np.column_stack([labels.take(pixels + steps[d - 1]) != label for d in range(4)])
    owner, heading = np.nonzero(sides)
    pixel, label = pixels[owner], label[owner]
    ahead = pixel + steps[heading]
    diagonal = ahead + steps[heading - 1]
    # Turning left first keeps a ring from touching itself where its region meets at a corner.
    left = labels.take(diagonal) == label
    straight = ~left & (labels.take(ahead) == label)
    next_pixel = np.select([left, straight], [diagonal, ahead], pixel)
    next_heading = (heading + np.select([left, straight], [3, 0], 1)) % 4
    successor = np.searchsorted(4 * pixel + heading, 4 * next_pixel + next_heading)

    # A region's first side is the top of its first pixel, so its first ring is its shell.
    ring = _components(len(pixel), np.arange(len(pixel)), successor)[1]
    heads = np.unique(ring, return_index=True)[1]
    heads = heads[np.argsort(label[heads], kind="stable")]
    order = _walk(successor, heads)
    corners = order[~straight[order]]
    rows, cols = np.divmod(pixel[corners], width)
    ends = np.array([[0, -1], [0, 0], [-1, 0], [-1, -1]])[heading[corners]]  # less the frame
    points = (np.column_stack([cols, rows]) + ends + origin).astype(np.float64)
    ring_of_point = np.cumsum(np.diff(ring[corners], prepend=ring[corners[0]]) != 0)
    rings = shapely.linearrings(points, indices=ring_of_point)
    return np.asarray(shapely.polygons(rings, indices=label[heads] - 1))


def _walk(successor: Array, heads: Array) -> Array:
    """All nodes, cycle after cycle from each head: the cycles are cut and tied into one path."""
    from scipy.sparse.csgraph import depth_first_order

    size = len(successor)
    predecessor = np.empty(size, np.intp)
    predecessor[successor] = np.arange(size)
    path = successor.copy()
    path[predecessor[heads]] = np.roll(heads, -1)
    graph = _graph(size, np.arange(size), path)
    return np.asarray(depth_first_order(graph, int(heads[0]), return_predecessors=False))
